"""What ``rkrylov solve`` and ``rkrylov bench`` do with the files that they are given."""

import json
import os
import threading
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import problems
import rkrylov
from rkrylov.cli import main

A = np.array([[4.0, 1, 0], [2, 5, 1], [0, 1, 3]])
b = np.array([1.5, -2.75, 3.5])
MINE = """import rkrylov
from orthogonalizers.block import METHODS

class Talks(METHODS["bmgs"]):
    def extend(self, W):
        print("extending")
        return super().extend(W)

class Fails(rkrylov.Orthogonalizer):
    def extend(self, W):
        return {}["R"]
"""


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.syspath_prepend(tmp_path)
    scipy.io.mmwrite("A.mtx", sparse.coo_array(A))
    np.savetxt("b.txt", b)


@pytest.fixture
def solve(capsys):
    def solve(line):
        assert main(["solve", *line.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return solve


@pytest.fixture
def error(capsys):
    def error(line):
        assert main(line.split()) == 2
        out, err = capsys.readouterr()
        assert (out, err.count("\n")) == ("", 1)
        return err

    return error


@pytest.mark.parametrize("text", ["1.5,-2.75,3.5\n", "0\n1.5\n-2.75\n3.5\n", ",f\nu,1.5\nv,-2.75\nw,3.5\n"])
def test_both_commands_read_by_the_height(solve, capsys, text):
    Path("f.csv").write_text(text)
    solve("A.mtx --rhs f.csv -o x.npy")
    np.testing.assert_allclose(np.load("x.npy"), np.linalg.solve(A, b)[:, None])
    assert main(["bench", "A.mtx", "--rhs", "f.csv", "--methods", "bmgs", "--repeats", "1", "--json"]) == 0
    assert [row["columns"] for row in json.loads(capsys.readouterr().out)["results"]] == [1]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize(("line", "source"), [("A.mtx --rhs pipe", "b.npy"), ("pipe --rhs b.npy", "A.mtx")])
def test_a_pipe_is_read_once(solve, line, source):
    np.save("b.npy", b)
    os.mkfifo("pipe")
    threading.Thread(target=Path("pipe").write_bytes, args=[Path(source).read_bytes()], daemon=True).start()
    solve(f"{line} -o x.npy")
    np.testing.assert_allclose(np.load("x.npy"), np.linalg.solve(A, b), strict=True)


def test_every_path_may_start_at_home(solve):
    solve("~/A.mtx --rhs ~/b.txt --x0 ~/b.txt -o ~/x.npy --plot ~/plot.svg")
    np.testing.assert_allclose(np.load("x.npy")[:, 0], np.linalg.solve(A, b))
    assert Path("plot.svg").exists()


@pytest.mark.parametrize(
    "line",
    [
        "solve A.mtx -o A_b.mtx",
        "solve ~/A.mtx --columns 2 -o ~/A_b.mtx",
        "solve A.mtx -o soft.csv",
        "solve A.mtx --plot hard.png",
        "solve A.mtx --x0 ~/x.mtx -o x.mtx",
        "solve A.mtx --rhs ~/x.mtx -o x.mtx",
        "solve Lab/beam -o Lab/beam/beam.mtx",
        "solve beam -o Lab/beam/beam_rhs1.mtx",
        "solve ./Lab/beam -o Lab/beam/beam_rhs1.mtx",
        "bench A.mtx -o soft.csv",
    ],
)
def test_no_input_is_overwritten(error, monkeypatch, tmp_path, line):
    monkeypatch.setenv("RKRYLOV_DATA", str(tmp_path))
    os.makedirs("Lab/beam")
    scipy.io.mmwrite("Lab/beam/beam.mtx", A)
    for name in "A_b.mtx", "x.mtx", "Lab/beam/beam_rhs1.mtx":
        scipy.io.mmwrite(name, b[:, None])
    os.symlink("A_b.mtx", "soft.csv")
    os.link("A_b.mtx", "hard.png")
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    assert "would overwrite an input" in error(line)
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


def read_csv(name):
    return np.loadtxt(name, complex, delimiter=",", skiprows=1, ndmin=2)


@pytest.mark.parametrize(("name", "read"), [("x.csv", read_csv), ("x.mat", lambda name: scipy.io.loadmat(name)["x"])])
@pytest.mark.parametrize("options", ["--columns 1", "--columns 3", "--columns 2 --shift 1+2j"])
def test_solutions_read_back_exactly(solve, name, read, options):
    solve(f"A.mtx {options} -o x.npy")
    solve(f"A.mtx {options} -o {name}")
    X = np.load("x.npy")
    np.testing.assert_array_equal(read(name), X)
    np.testing.assert_array_equal(problems.load_rhs(name), X, strict=True)
    report = solve(f"A.mtx {options} --x0 {name}")
    assert (report["iterations"], report["x0"], report["format_version"]) == (0, name, 1)
    solve(f"A.mtx --rhs {name} -o y.npy")
    np.testing.assert_allclose(A @ np.load("y.npy"), X, atol=1e-7)


def test_the_guess_in_a_file_of_variables_is_not_its_right_hand_side(solve):
    scipy.io.savemat("system.mat", {"A": A, "b": b, "x0": np.linalg.solve(A, b)})
    assert solve("system.mat --x0 system.mat")["iterations"] == 0


def test_a_guess_of_the_wrong_shape(error):
    assert "2 in all, but has 1" in error("solve A.mtx --columns 2 --x0 b.txt")


def test_atol(solve, error):
    steps = [solve(f"A.mtx --rhs b.txt --precond none --atol {atol}")["iterations"] for atol in (4.8, 4.6)]
    assert steps == [0, 1]  # the norm of b is 4.7
    assert "atol" in error("solve A.mtx --atol -1")


def test_a_users_orthogonalizer(solve, error):
    Path("own_methods.py").write_text(MINE)
    assert solve("A.mtx --orthogonalizer own_methods:Talks")["cycles"][0]["orthogonalizer"] == "Talks"
    message = error("solve A.mtx --orthogonalizer own_methods:Fails")
    assert "KeyError: 'R'" in message
    assert "own_methods.py, line 11" in message


@pytest.mark.parametrize(("module", "source"), [("divides", "\n1 / 0\n"), ("unparsed", "\nclass\n")])
def test_a_module_that_cannot_be_imported(error, module, source):
    Path(f"{module}.py").write_text(source)
    assert f"{module}.py, line 2" in error(f"solve A.mtx --orthogonalizer {module}:Mine")


def test_a_lack_of_memory_is_put_in_words(error, monkeypatch):
    def exhausted(*args, **options):
        raise MemoryError

    monkeypatch.setattr(rkrylov, "solve", exhausted)
    assert "not enough memory" in error("solve A.mtx")
