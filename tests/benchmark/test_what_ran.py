"""A row says what has run: its sketch, whether its steps were compiled, and the reductions that it made."""

import itertools
import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from benchmark.commands import command
from matplotlib.colors import to_rgb

import problems
import rkrylov
from orthogonalizers.block import METHODS
from problems.benchmark.profiles import draw_profiles, overview
from problems.benchmark.reductions import SketchCounter
from problems.benchmark.results import new_row
from problems.benchmark.style import looks_of
from rkrylov.krylov.arnoldi import Arnoldi

pytestmark = pytest.mark.slow

TALL = "convection_diffusion:11"  # enough rows for a sketch, and for compiled steps


def rows_of(*words):
    finished = command("bench", *words, "--repeats", 1, "--json")
    assert finished.status == 0, finished.err
    return {row["method"]: row for row in json.loads(finished.out)["results"]}


@pytest.mark.parametrize("name", ["ilu0 with row matching", "ilu0 renumbered split"])
def test_the_preconditioner_is_the_one_that_is_named(name, tmp_path):
    """Each undoes a shuffle of a tridiagonal matrix, whose ILU(0) is then exact."""
    A = scipy.sparse.diags_array([-1.0, 2.5, -1.2], offsets=[-1, 0, 1], shape=(60, 60), format="csr")
    order = 7 * np.arange(60) % 60
    scipy.sparse.save_npz(tmp_path / "A.npz", A[order] if "matching" in name else A[order][:, order])
    words = tmp_path / "A.npz", "--methods", "bcgs2", "--precond"
    assert rows_of(*words, name)["bcgs2"]["steps"] == 1
    refused = command("bench", *words, name, "--ordering", "rcm")
    assert (refused.status, name in refused.err) == (2, True)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        *((method, {}) for method in ("auto", *METHODS)),
        ("rgs", {"sketch": "gaussian"}),
        ("rgs", {"precond": "none"}),
        ("rgs", {"columns": 2}),
    ],
    ids=str,
)
def test_the_mark_agrees_with_the_steps_that_python_takes(method, options, monkeypatch):
    flags = [word for name, value in options.items() for word in (f"--{name}", value)]
    row = rows_of(TALL, "--methods", method, "--no-phases", *flags)[method]

    in_python, step = [], Arnoldi.step
    monkeypatch.setattr(Arnoldi, "step", lambda arnoldi: in_python.append(step(arnoldi)))
    A, B, M = problems.Recipe(TALL, columns=options.get("columns")).prepare()
    M = None if "precond" in options else M
    result = rkrylov.solve(A, B, M=M, restart=30, orthogonalizer=method, sketch=options.get("sketch"))
    assert row["steps"] == result.iterations
    assert row["compiled_steps"] is (len(in_python) < result.iterations / 2)
    assert row["seconds"] > 0
    assert row["seconds_matrix"] is None


def test_the_table_and_the_plot_mark_steps_in_python():
    words = "bench", TALL, "--methods", "rgs,bmgs,scipy", "--repeats", 1, "--plot", "p.svg"
    with_phases, whole = command(*words).out, command(*words, "--no-phases").out
    assert [line.split()[-1] for line in with_phases.splitlines()[3:6]] == ["Python"] * 3
    assert [line.split()[-1] for line in whole.splitlines()[3:6]] == ["compiled", "compiled", "Python"]
    assert ("--no-phases" in with_phases, "--no-phases" in whole) == (True, False)
    texts = re.findall("<!-- (.*?) -->", Path("p.svg").read_text(encoding="utf-8"))
    assert {"block RGS", "BMGS", "SciPy †", "† its steps ran in Python"} <= set(texts)


def test_runs_without_a_sketch_are_named_so_and_compared_apart():
    methods = "rgs,own_classes:Sketched,bcgs2"
    finished = command("bench", "A.npz", TALL, "--methods", methods, "--repeats", 1, "--plot", "p.svg")
    assert "rgs, own_classes:Sketched used no sketch" in finished.out
    sketched, short = finished.out.split("\n\n")[-2:]
    assert (sketched.startswith("1 matrix, sketched"), "no sketch" in sketched) == (True, False)
    assert re.findall(r"^(\S+) †, no sketch", short, re.MULTILINE) == ["rgs", "own_classes:Sketched"]
    plots = [Path(name).read_text(encoding="utf-8") for name in ("p.svg", "p-1.svg", "p-2.svg")]
    assert [plot.count("block RGS †, no sketch") for plot in plots] == [1, 3, 0]


def test_a_method_that_has_run_in_two_ways_says_how_often():
    rows = [
        new_row(matrix=name, method="rgs", status="converged", needs_sketch=True, sketch=sketch, compiled_steps=fast)
        for name, sketch, fast in [("a", "none", False), ("b", "none", True), ("c", "srht", True)]
    ]
    assert "rgs † in 1 of 3, no sketch in 2 of 3 " in overview(rows)


def test_profiles_keep_each_matrix_that_any_method_solves_and_no_other():
    solvers = {"both": {"bcgs2", "rgs"}, "one": {"rgs"}, "other": {"bcgs2"}, "again": {"rgs"}, "neither": set()}
    rows = [
        new_row(matrix=matrix, method=method, seconds=1.0, status="converged" if method in able else "not converged")
        for matrix, able in solvers.items()
        for method in ("bcgs2", "rgs")
    ]
    ax = draw_profiles({"": rows}).axes[0]
    assert [line.get_ydata()[-1] for line in ax.lines] == [2 / 4, 3 / 4]
    assert ax.get_ylabel() == "share of 4 matrices"


def test_matrices_that_no_method_solves_are_counted():
    words = "A.npz", TALL, "--methods", "bcgs2", "--maxiter", 1, "--repeats", 1, "--plot", "p.svg"
    finished = command("bench", *words)
    assert (finished.status, finished.out.splitlines()[-1]) == (0, "No method has solved 2 of the 2 matrices.")


@pytest.mark.parametrize("matrix", ["A.npz", TALL, "convection_diffusion:19"])
@pytest.mark.parametrize("name", ["Sketched", "SketchedWhileAppending"])
def test_a_sketch_is_a_reduction_whether_or_not_it_is_summed(matrix, name):
    words = "--columns", 2, "--restart", 5, "--maxiter", 12
    rows = rows_of(matrix, "--methods", f"own_classes:{name},own_classes:Summed{name}", *words)
    unsummed, summed = rows.values()
    kind = getattr(sys.modules["own_classes"], f"Summed{name}")
    A, B, M = problems.Recipe(matrix, columns=2).prepare()
    with pytest.warns(rkrylov.ConvergenceWarning):
        result = rkrylov.solve(A, B, M=M, orthogonalizer=kind, block_size=2, restart=5, maxiter=12)
    assert unsummed["reductions"] == summed["reductions"] == result.history.reductions > 2 * 12


@pytest.mark.parametrize("columns", [1, 3])
@pytest.mark.parametrize("method", METHODS)
def test_our_methods_sum_every_sketch(method, columns):
    A, B, M = problems.Recipe("convection_diffusion:17", columns=columns).prepare()
    counter = SketchCounter()
    assert rkrylov.solve(A, B, M=M, orthogonalizer=counter.attach(METHODS[method]), restart=10).converged
    assert counter.reductions == 0


def test_the_manuals_classes_run_and_the_sketched_one_makes_a_reduction_a_block():
    page = (Path(__file__).parents[2] / "docs" / "bench.md").read_text(encoding="utf-8")
    examples = re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    Path("from_manual.py").write_text("\n".join(code for code in examples if "class " in code), encoding="utf-8")
    rows = rows_of(TALL, "--methods", "from_manual:CGS,from_manual:SketchedCGS,rcholqr", "--columns", 2)
    assert [row["status"] for row in rows.values()] == ["converged"] * 3
    own, ours = rows["from_manual:SketchedCGS"], rows["rcholqr"]
    assert own["sketch_size"] == ours["sketch_size"] > 0
    assert own["reductions"] - own["steps"] == ours["reductions"] - ours["steps"]


@pytest.mark.parametrize("ours", [(), ("auto", *METHODS, "scipy", "pyamg", "petsc"), ("petsc", "gmres", "pgmres")])
def test_no_two_methods_get_one_colour(ours):
    looks = looks_of([*(f"mine:Class{i}" for i in range(20)), *ours])
    colours = [np.array(to_rgb(look.colour)) for look in looks.values()]
    assert len(colours) == 20 + len(ours)
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(colours, 2)) > 0.1
