"""``rkrylov solve``."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from kernels.tall import gaussian
from solver.systems import SMALL, banded, relative_residuals

from rkrylov.cli import main

A, B = banded(SMALL), gaussian((SMALL, 2))


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.mmwrite("A.mtx", A)
    np.save("B.npy", B)


@pytest.fixture
def command(capsys):
    def run(line):
        try:
            status = main(["solve", *line.split()])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def report(command):
    def run(line, expected_status=0):
        status, out, err = command(f"{line} --json")
        assert (status, err) == (expected_status, "")
        return json.loads(out)

    return run


def test_the_summary_says_what_was_solved_and_how(command):
    status, out, err = command("A.mtx")
    assert (status, err) == (0, "")
    for words in ("150 rows", "1 column, random", "Converged", " with lu"):
        assert words in out


@pytest.mark.parametrize(("name", "read"), [("X.npy", np.load), ("X.mtx", scipy.io.mmread)])
@pytest.mark.parametrize("shift", [0, 0.5, -0.1, 1 + 2j])
def test_the_written_solution_solves_the_shifted_system(report, name, read, shift):
    summary = report(f"A.mtx --rhs B.npy --shift {str(shift).strip('()')} --rtol 1e-11 -o {name}")
    residuals = relative_residuals(A + shift * scipy.sparse.eye_array(SMALL), read(name), B)
    assert residuals.max() <= 1e-11
    np.testing.assert_allclose(summary["residuals"], residuals, rtol=0, atol=1e-15)


@pytest.mark.parametrize("count", [0, 1])
def test_recycle_reaches_the_solver(report, count):
    cycles = report(f"A.mtx --precond none --restart 4 --recycle {count}")["cycles"]
    assert max(cycle["recycled"] for cycle in cycles) == count


@pytest.mark.parametrize("shift", ["-1e-2", "-1+2j"])
def test_negative_shifts_in_any_notation(report, shift):
    assert complex(*report(f"A.mtx --shift {shift}")["shift"]) == complex(shift)


def test_a_vector_gives_a_vector(report):
    np.save("b.npy", B[:, 0])
    report("A.mtx --rhs b.npy -o x.npy")
    assert np.load("x.npy").shape == (SMALL,)


def test_the_right_hand_side_of_the_file_is_the_default(report):
    scipy.io.savemat("own.mat", {"Problem": {"A": A.tocsc(), "b": B}})
    assert "own" in report("own.mat -o X.npy")["rhs"]
    assert relative_residuals(A, np.load("X.npy"), B).max() <= 1e-8
    assert "random" in report("own.mat --columns 3")["rhs"]


def test_random_columns_follow_the_seed(report):
    for name, seed in [("first", 0), ("again", 0), ("other", 1)]:
        assert report(f"A.mtx --columns 5 --seed {seed} -o {name}.npy")["columns"] == 5
    assert Path("first.npy").read_bytes() == Path("again.npy").read_bytes()
    assert abs(np.load("first.npy") - np.load("other.npy")).max() > 0.1


@pytest.mark.parametrize("name", ["ilu0", "ilu2", "ilut", "jacobi", "amg", "none"])
def test_preconditioners(report, name):
    assert report(f"A.mtx --precond {name}")["preconditioner"] == (None if name == "none" else name)


def test_ordering(report):
    order = np.random.default_rng(0).permutation(SMALL)
    scipy.io.mmwrite("T.mtx", scipy.sparse.tril(scipy.sparse.triu(A, -1), 1).tocsr()[order][:, order])
    assert report("T.mtx --precond ilu0 --ordering rcm")["iterations"] == 1
    assert report("T.mtx --precond ilu0")["iterations"] > 1


def test_options_are_obeyed_and_a_failure_exits_with_1(report, orthogonalizer):
    flags = f"--precond none --orthogonalizer {orthogonalizer} --restart 3 --maxiter 6 --block-size 1"
    summary = report(f"A.mtx --columns 2 {flags} -o X.npy", expected_status=1)
    assert (summary["converged"], summary["reason"], summary["iterations"]) == (False, "maxiter", 6)
    assert {(c["orthogonalizer"], c["restart"], c["block_size"]) for c in summary["cycles"]} == {(orthogonalizer, 3, 1)}
    assert np.isfinite(np.load("X.npy")).all()


@pytest.mark.parametrize(("name", "start"), [("plot.png", b"\x89PNG"), ("plot.svg", b"<?xml")])
def test_plot(report, name, start):
    report(f"A.mtx --plot {name}")
    assert Path(name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("missing.mtx", "missing.mtx"),
        ("junk.mtx", "junk.mtx"),
        ("wide.mtx", "square"),
        ("nan.mtx", "finite"),
        ("swap.mtx --precond ilu0", "zero pivot"),
        ("swap.mtx --rhs B.npy", "rows"),
        ("A.mtx --rhs missing.npy", "missing.npy"),
        ("A.mtx --rhs B.npy --columns 2", "--columns"),
        ("A.mtx --columns 0", "columns"),
        ("A.mtx --columns 1000000000000", "1000000000000"),
        ("A.mtx --restart 0", "restart"),
        ("A.mtx --rtol -1", "rtol"),
        ("A.mtx --maxiter many", "'many'"),
        ("A.mtx --shift nan", "shift"),
        ("A.mtx --seed -1", "seed"),
        ("A.mtx --precond sor", "'sor'"),
        ("A.mtx --recycle -2", "-2"),
        ("A.mtx --precond amg --ordering rcm", "--ordering"),
        ("A.mtx --orthogonalizer mgs", "'mgs'"),
        ("A.mtx -o X.txt", "X.txt"),
        ("A.mtx -o nowhere/X.npy", "nowhere"),
        ("A.mtx -o A.mtx", "overwrite"),
        ("A.mtx --rhs B.npy -o B.npy", "overwrite"),
        ("A.mtx --plot plot.gif", "plot.gif"),
    ],
)
def test_bad_input_gets_one_line_and_harms_no_file(command, line, cause):
    Path("X.npy").write_text("an earlier result")
    Path("junk.mtx").write_text("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1\n")
    for name, matrix in {"wide": np.ones((2, 3)), "nan": np.diag([1, np.nan]), "swap": np.eye(2)[::-1]}.items():
        scipy.io.mmwrite(f"{name}.mtx", scipy.sparse.coo_array(matrix))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = command(f"-o X.npy {line}")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    "line",
    [
        "PARSEC/Si10H16 --shift 0.2 --columns 32 --precond ilu0 --restart 30",
        *(
            f"Wang/wang4 --columns 16 --precond ilu0 --orthogonalizer {name}"
            for name in ("rgs", "rcholqr", "bcgs2", "bmgs")
        ),
    ],
)
def test_real_matrices_by_name(report, shared, monkeypatch, line):
    monkeypatch.setenv("RKRYLOV_DATA", str(shared / "matrices"))
    summary = report(line)
    assert f"--columns {len(summary['residuals'])} " in line
    assert max(summary["residuals"]) <= 1e-8
