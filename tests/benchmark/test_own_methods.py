"""A user's method in the benchmarks: its inner product, its basis's condition, and its look in every figure."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from benchmark.commands import assert_refused, command

import problems
import rkrylov
from orthogonalizers import Truncated
from orthogonalizers.block import METHODS
from problems.benchmark.conditioning import GrowingQR
from problems.benchmark.style import LOOKS, looks_of
from rkrylov.cli import bench, stability

pytestmark = pytest.mark.usefixtures("without_memory")
STEPS = 26
HOUSEHOLDERS = "--methods", "own_classes:Householder,own_classes:SilentHouseholder", "--sketch-size", 60


def results(*words):
    finished = command("bench", *words, "--repeats", 1, "--json")
    assert finished.status == 0, finished.out
    return json.loads(finished.out)["results"]


def series(*words):
    assert command("stability", "--rows", 100, *words, "-o", "s.json").status == 0
    return problems.load_results("s.json")["series"]


def test_stability_measures_in_the_methods_own_inner_product():
    lines = series("--columns", 8, *HOUSEHOLDERS)
    losses = [max(point["orthogonality"] for point in line["points"]) for line in lines]
    assert max(losses[::2]) < 1e-13
    assert min(losses[1::2]) > 1e-2  # the same factors, under the whole sketch
    assert max(point["error"] for line in lines for point in line["points"]) < 1e-13


def test_so_does_the_benchmark_without_counting_that_as_reductions():
    own, silent = results("convection_diffusion:5", "--restart", 6, "--columns", 2, *HOUSEHOLDERS)
    assert own["status"] == "converged"
    assert own["orthogonality"] < 1e-13 < 1e-2 < silent["orthogonality"]
    assert (own["history"], own["reductions"]) == (silent["history"], silent["reductions"])


def test_the_glued_family_reaches_1e16_for_single_columns():
    lines = series("--methods", "bcgs", "--block-size", 1)
    (glued,) = (line["points"] for line in lines if line["family"] == "glued")
    assert glued[-1]["x"] > 5e15


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
def test_a_growing_factorization_gives_the_condition_of_the_blocks_so_far(dtype):
    X = problems.tall_graded(40, 9, 1e-13, dtype=dtype)
    blocks = np.split(X, [1, 4, 5], axis=1)
    qr = GrowingQR(X.dtype)
    assert qr.condition(blocks[:2]) == pytest.approx(np.linalg.cond(X[:, :4]), rel=1e-6)
    assert qr.condition(blocks) == pytest.approx(1e13, rel=1e-2)
    for spoiler in np.zeros((40, 1)), np.full((40, 1), np.nan), np.eye(40):
        assert GrowingQR(X.dtype).condition([*blocks, spoiler]) == 1e16


def test_the_condition_and_the_reads_of_a_truncated_basis(A):
    np.save("b.npy", b := np.cos(np.arange(A.shape[0])))
    words = "--rhs", "b.npy", "--precond", "none", "--maxiter", STEPS, "--restart", STEPS, "--rtol", 1e-14
    truncated, full = results("A.npz", "--methods", "truncated(k=1),bcgs2", *words)
    Q = rkrylov.arnoldi(A, b, STEPS, Truncated(k=1)).Q
    expected = [np.linalg.cond(Q[:, : step + 2]) for step in range(STEPS)]
    assert expected[-1] > 1e9
    assert truncated["condition_history"] == pytest.approx(expected, rel=1e-2)
    assert (truncated["reads"], full["reads"]) == (1, (STEPS + 1) / 2)
    assert (truncated["needs_sketch"], full["needs_sketch"]) == (True, False)


def test_a_look_does_not_depend_on_the_other_methods():
    alone = looks_of(["mine:Last"])["mine:Last"]
    assert looks_of(["yours:First", *METHODS, "mine:Last"])["mine:Last"] == alone
    first, second = looks_of(["mine:Last(k=1)", "mine:Last(k=8), restart 9"]).values()
    assert (first[1:3], second[1:3], second.label) == (alone[1:3], alone[1:3], "mine:Last(k=8), restart 9")
    assert first.dashes != second.dashes
    assert len({LOOKS[name].marker for name in (*METHODS, "rhqr")}) == len({*METHODS, "rhqr"})


def test_classes_with_one_label_are_told_apart():
    looks = looks_of(["m:A", "m:B", "rgs"], {"m:A": {"plot_label": "block RGS"}, "m:B": {"plot_label": "B"}})
    assert [look.label for look in looks.values()] == ["m:A", "B", "block RGS"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("bench A.npz --methods own_classes:Discoloured", "Discoloured.plot_color must be a colour"),
        ("stability --methods own_classes:Unmarked", "Unmarked.plot_marker must be a marker"),
        ("stability --methods own_classes:Misshapen", "basis_coordinates must return shape (48, 4), got (3,)"),
        ("stability --sketch own_classes:CGS", "not a subclass of orthogonalizers.sketches.Sketch"),
    ],
)
def test_a_mistake_in_a_class(words, cause):
    finished = command(*words.split())
    assert_refused(finished._replace(err=finished.err.removeprefix("imported\n")), cause)


def test_the_manuals_worked_example_has_one_look_in_its_three_figures(monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "bench.md").read_text(encoding="utf-8")
    section = page.partition("## From a class to a paper's figures")[2]
    Path("last.py").write_text(re.findall(r"```python\n(.*?)```", section, re.DOTALL)[0], encoding="utf-8")
    figures = {}
    for module in bench, stability:
        monkeypatch.setattr(module, "save_plot", lambda figure, path: figures.update({path.name: figure}))
    smaller = {"stability": "--rows 60 --columns 8", "bench": "--repeats 1 --seeds 1 --rtol 0.1"}
    for line in re.findall(r"```sh\n(.*?)```", section, re.DOTALL):
        _, name, *words = shlex.split(re.sub(r":\d+", ":5", line.replace("\\\n", "")))
        assert command(name, *words, *smaller[name].split()).status == 0

    pictures = re.findall(r"\]\(figures/(.*?)\)", section)
    assert len(pictures) == 3
    for name in pictures:
        (legend,) = [legend for part in (figures[name], *figures[name].subfigs) for legend in part.legends][:1]
        looks = zip(legend.get_texts(), legend.legend_handles, strict=True)
        own = {(line.get_color(), line.get_marker()) for text, line in looks if text.get_text().startswith("Last(k=")}
        assert own == {("#e69f00", "D")}
