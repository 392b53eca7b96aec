"""``make comparison`` on a few small matrices, and the README's plot."""

import json
import re
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import problems
from benchmarks import comparison, comparison_page, jobs, plot
from orthogonalizers.block import METHODS
from problems.benchmark.results import new_row
from problems.benchmark.stability.results import Setup

PAGE = Path(__file__).parents[2] / "docs" / "comparison.md"


class Stuck(METHODS["bcgs2"]):
    def extend(self, W):
        if self.basis.size:
            raise np.linalg.LinAlgError("stuck")
        return super().extend(W)


def test_the_page_is_redrawn_from_what_ran_even_where_bcgs2_fails(monkeypatch, folder, A):
    for name in "Group", "results", "docs/figures":
        Path(name).mkdir(parents=True)
    scipy.io.mmwrite("Group/short.mtx", A)
    scipy.io.mmwrite("Group/hard.mtx", problems.helmholtz(20, dim=2, wavenumber=30))
    monkeypatch.setenv("RKRYLOV_DATA", str(folder))
    monkeypatch.setenv("RKRYLOV_CACHE", str(folder / "cache"))
    monkeypatch.setitem(METHODS, "bcgs2", Stuck)
    monkeypatch.setattr(comparison, "GENERATED", {"tall": (partial(jobs.poisson, 11, 3), 1)})
    monkeypatch.setattr(comparison, "COLUMNS", (1, 2))
    monkeypatch.setattr(comparison, "MOST_STEPS", 28)
    monkeypatch.setattr(comparison, "STABILITY", Setup(rows=20, columns=4))

    runs = json.loads(json.dumps(comparison.measure(1)))
    comparison.draw(runs, Path("results"))
    assert "1 matrix, 2 columns, too short to sketch" in comparison.describe(runs)
    shutil.copy(PAGE, "docs")
    for _ in range(2):
        comparison_page.install(Path("results"), Path("docs"))

    before, page = PAGE.read_text(encoding="utf-8"), Path("docs/comparison.md").read_text(encoding="utf-8")
    assert page.startswith(before.partition(comparison_page.BEGIN)[0])
    assert page.endswith(before.partition(comparison_page.END)[2])
    assert page.count("Some method solves 3 of the 5 cases") == 1
    assert re.search(r'^\| `"rgs"` \| [\d.]+ \| 1 \|$', page, re.MULTILINE)
    assert re.search(r'^\| `"rgs"`, no sketch \| [\d.]+ \| [\d.]+ † \| 2 \|$', page, re.MULTILINE)
    assert '| `"bcgs2"` | - † | 0 |' in page
    pictures = re.findall(r"\]\((figures/.*?)\)", page)
    assert [Path("docs", name).read_bytes()[:4] for name in pictures] == [b"\x89PNG"] * 3


def test_a_table_holds_geometric_means_and_the_tall_matrices_have_their_own():
    seconds = {("small", 5000): 2.0, ("tall", 100_000): 8.0}
    rows = [
        new_row(matrix=name, rows=size, method=method, status="converged", seconds=slow if method == "bmgs" else 1.0)
        for (name, size), slow in seconds.items()
        for method in METHODS
    ]
    runs = {"8 columns": rows}
    lines = comparison_page.measured_part(runs, {"sketched": runs}).splitlines()
    assert [line for line in lines if "bmgs" in line] == ['| `"bmgs"` | 4.00 | 2 |', '| `"bmgs"` | 8.00 | 1 |']


@pytest.mark.parametrize("name", comparison.GENERATED)
def test_the_generated_matrices_are_tall_and_get_two_cycles(name):
    generator, most_columns = comparison.GENERATED[name]
    rows = generator().shape[0]
    assert rows >= 100_000
    assert comparison.step_limit(rows, most_columns) >= 2 * comparison.RESTART


def test_speed_has_a_logarithmic_axis_on_which_bars_start_at_one():
    rows = [{"name": f"job {ratio}", "ratio": ratio, "fastest": "PETSc"} for ratio in (40, 0.5, 2)]
    (ax,) = plot.speed_figure(rows).axes
    slower, faster, fastest = (bar.get_window_extent().width for bar in ax.patches)
    assert abs(slower) == pytest.approx(faster)
    assert fastest / faster == pytest.approx(np.log2(40))
    assert ax.get_xlim()[0] < 0.5 < 40 < ax.get_xlim()[1]
