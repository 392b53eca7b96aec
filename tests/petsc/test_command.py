"""``rkrylov solve --mpi`` and ``rkrylov bench --mpi``."""

import json
import sys

import numpy as np
import pytest
import scipy.sparse
from solver.systems import run_python

import problems
from problems.benchmark import load_results
from rkrylov.cli.mpi import split_options

pytestmark = pytest.mark.slow

A = problems.convection_diffusion(12)
MAIN = "import sys; from rkrylov.cli import main; sys.exit(main())"


@pytest.fixture
def command(mpi, tmp_path):
    scipy.sparse.save_npz(tmp_path / "A.npz", A)
    return lambda ranks, verb, *words: mpi.run(
        "mpiexec", "-n", ranks, sys.executable, "-c", MAIN, verb, tmp_path / "A.npz", "--mpi", *words
    )


@pytest.mark.parametrize(("ranks", "columns"), [(1, 1), (2, 3), (3, 1)])
def test_solve(command, tmp_path, ranks, columns):
    B = np.random.default_rng(0).standard_normal((A.shape[0], columns))
    np.save(tmp_path / "B.npy", B)
    words = "--rhs", tmp_path / "B.npy", "--x0", tmp_path / "B.npy", "-pc_type", "asm", "-o", tmp_path / "X.npy"
    status, output = command(ranks, "solve", *words, "--json")
    assert (status, json.loads(output)["preconditioner"]) == (0, "PETSc's asm")  # so one rank has printed
    assert (np.linalg.norm(B - A @ np.load(tmp_path / "X.npy"), axis=0) <= 1e-8 * np.linalg.norm(B, axis=0)).all()
    assert np.load(tmp_path / "X.npy").dtype == np.float64  # on a complex PETSc too


@pytest.mark.parametrize("pc", ["-pc_type hypre", "-pc_type asm -sub_pc_type hypre"])
def test_columns_with_boomeramg(mpi, command, tmp_path, pc):
    mpi.require_hypre()
    scipy.sparse.save_npz(tmp_path / "A.npz", problems.convection_diffusion(12, velocity=5.0))  # an M-matrix
    status, output = command(2, "solve", "--columns", 3, "--json", *pc.split())
    assert status == 0, output
    assert json.loads(output)["iterations"] < 25


@pytest.mark.parametrize("part", ["A", "b"])
def test_a_complex_system_needs_a_complex_petsc(mpi, command, tmp_path, part):
    shift = 1j if part == "A" else 0
    b = np.full(A.shape[0], 1 + 2j if part == "b" else 1.0)
    np.save(tmp_path / "b.npy", b)
    status, output = command(2, "solve", "--shift", shift, "--rhs", tmp_path / "b.npy", "-o", tmp_path / "x.npy")
    if not mpi.petsc.is_complex:
        assert (status, output.count("complex")) == (2, 1), output
        return
    assert status == 0, output
    x = np.load(tmp_path / "x.npy")
    assert np.linalg.norm(b - A @ x - shift * x) <= 1e-8 * np.linalg.norm(b)


@pytest.mark.parametrize(
    ("words", "status", "said"),
    [
        (("--maxiter", 3), 1, "maxiter was reached after 3 steps"),
        (("-pc_type", "nonesuch"), 2, "PC type nonesuch"),
        (("--precond", "ilu0"), 2, "-pc_type"),
        (("--restart", "x"), 2, "--restart"),
    ],
)
def test_a_failure_is_told_once(command, words, status, said):
    ended, output = command(2, "solve", *words)
    assert (ended, output.count(said)) == (status, 1), output


def test_bench(command, tmp_path):
    outputs = "-o", tmp_path / "r.json", "--plot", tmp_path / "r.png"
    status, output = command(2, "bench", "--repeats", 1, "--rtol", 1e-6, *outputs, "-pc_type", "jacobi")
    assert (status, output.count("2 MPI ranks")) == (0, 1), output
    rows = {row["method"]: row for row in load_results(tmp_path / "r.json")["results"]}
    assert {"auto", "rgs", "bcgs2", "gmres", "pgmres"} <= rows.keys()
    assert all(row["residual"] <= 1e-6 and row["seconds_reductions"] > 0 for row in rows.values())
    assert [rows[name]["compiled_steps"] for name in ("gmres", "bmgs", "rgs")] == [True, None, None]
    assert rows["gmres"]["steps"] == rows["bcgs2"]["steps"]
    assert rows["gmres"]["reductions"] > 2 * rows["gmres"]["steps"] > 1.5 * rows["pgmres"]["reductions"]


def test_bench_takes_any_ksp_type(command, tmp_path):
    scipy.sparse.save_npz(tmp_path / "A.npz", A + A.T)
    methods = "--methods", "bcgs,petsc-bcgs,lgmres,cg"
    status, output = command(2, "bench", *methods, "--repeats", 1, "-o", tmp_path / "r.json", "-pc_type", "jacobi")
    assert status == 0, output
    rows = {row["method"]: row for row in load_results(tmp_path / "r.json")["results"]}
    assert all(row["residual"] <= 1e-8 for row in rows.values())
    each_step = {name: round(row["reductions"] / row["steps"]) for name, row in rows.items()}
    assert each_step == {"bcgs": 2, "petsc-bcgs": 4, "lgmres": 2, "cg": 3}
    status, output = command(1, "bench", "--methods", "petsc-nonesuch")
    assert (status, output.count("KSP type such as")) == (2, 1)


def test_petscs_options_are_told_from_ours():
    words = "solve", "-o", "x_1.npy", "A.mtx", "-pc_type", "sor", "-ksp_view", "--shift", "-1", "-pc_sor_omega", "-.5"
    ours, petscs = split_options(words)
    assert ours == ["solve", "-o", "x_1.npy", "A.mtx", "--shift", "-1"]
    assert petscs == ["-pc_type", "sor", "-ksp_view", "-pc_sor_omega", "-.5"]


def test_without_petsc_the_flag_gets_a_clear_error():
    script = """
import sys
sys.modules["petsc4py"], sys.stderr = None, sys.stdout
from rkrylov.cli import main
print(main(["solve", "A.mtx", "--mpi"]))
"""
    error, status = run_python(script).splitlines()
    assert ("--mpi needs petsc4py" in error, status) == (True, "2")
