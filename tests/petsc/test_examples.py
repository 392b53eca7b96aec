import re
import sys
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import pytest
import scipy.io

import problems
from benchmarks import jobs, latency, plugin, stepping, switching
from benchmarks.core import CoreJob
from benchmarks.systems import System

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples" / "petsc"
PLUGIN = "-ksp_type", "python", "-ksp_python_type", "rkrylov.petsc.GMRES"
BLOCK = "-ksp_type", "preonly", "-pc_type", "python", "-pc_python_type", "rkrylov.petsc.BlockPC"


def numbers(pattern, output):
    return [float(text) for text in re.findall(pattern, output)]


def test_dmda_with_gamg(mpi):
    output = mpi.output("mpiexec", "-n", 2, sys.executable, EXAMPLES / "dmda_gamg.py", *PLUGIN, "-ksp_view")
    assert "Python: rkrylov.petsc.GMRES" in output
    assert "type: gamg" in output
    assert numbers(r"relative residual (\S+)", output)[0] < 1e-7


def test_help_log_and_unused_options(mpi):
    asked = "-help", "-log_view", "-options_left", "-ksp_gmres_haptol", 1e-20, "-ksp_rkrylov_seed", 7, "-n", 40
    command = "mpiexec", "-n", 2, sys.executable, EXAMPLES / "bratu_snes.py", *PLUGIN, *asked
    output = mpi.output(*command, "-ksp_rkrylov_orthogonalizer", "bcgs", "-ksp_gmres_restart", 30)
    assert output.count("-ksp_rkrylov_seed: <now 7>") == 1
    assert re.findall(r"Option left: name:(\S+)", output) == ["-ksp_gmres_haptol"]
    count, _, seconds, _, flops = map(float, re.search(r"RKrylovOrthog(.*)", output)[1].split()[:5])
    steps = numbers(r"(\d+) linear steps", output)[0]
    assert steps <= count < 1.2 * steps  # at most with the first vector of each cycle
    assert 0 < seconds < numbers(r"KSPSolve +\S+ +\S+ +(\S+)", output)[0]
    assert 5 < flops / (4 * 40**2 / 2 * steps) < 30  # the vectors that a step reads


def test_bratu_with_snes(mpi):
    command = "mpiexec", "-n", 2, sys.executable, EXAMPLES / "bratu_snes.py", "-n", 100
    ours, theirs = mpi.output(*command, *PLUGIN, "-snes_mf_operator", "-snes_view"), mpi.output(*command)
    assert "Python: rkrylov.petsc.GMRES" in ours
    assert numbers(r"reason (-?\d+)", ours)[0] > 0
    assert numbers(r"(\d+) Newton", ours)[0] <= numbers(r"(\d+) Newton", theirs)[0] + 1
    assert numbers(r"max u = (\S+)", ours) == pytest.approx(numbers(r"max u = (\S+)", theirs), abs=2e-6)


@pytest.mark.parametrize("ranks", [1, 2])
def test_dolfinx(mpi, ranks):
    if find_spec("dolfinx") is None:
        pytest.skip("needs DOLFINx: run 'make test-petsc-conda'")
    mpi.require_hypre()
    output = mpi.output("mpiexec", "-n", ranks, sys.executable, EXAMPLES / "dolfinx_convection.py")
    assert "products: by address" in output
    assert numbers(r"L2 error (\S+)", output)[0] < 1 / 64**2  # linear elements are of second order


@pytest.fixture(scope="module")
def c_program(mpi, tmp_path_factory):
    prefix = mpi.petsc.prefix
    program = tmp_path_factory.mktemp("c") / "tridiagonal"
    flags = f"-I{prefix}/include", f"-L{prefix}/lib", f"-Wl,-rpath,{prefix}/lib", "-lpetsc"
    mpi.output("mpicc", EXAMPLES / "tridiagonal.c", "-o", program, *flags)
    return lambda *options: mpi.output("mpiexec", "-n", 2, program, "-python", *options, PETSC_DIR=prefix)


@pytest.mark.parametrize(
    ("options", "block_size"), [(PLUGIN, 1), ((*BLOCK, "-ksp_rtol", 1e-10), 4)], ids=["KSP", "BlockPC"]
)
def test_c_program(c_program, options, block_size):
    output = c_program(*options, "-ksp_view")
    assert numbers(r"last cycle:.* block_size=(\d+)", output)[-1] == block_size
    errors = numbers(r"Solve error (\S+)", output)
    assert len(errors) == 2
    assert all(error < 1e-7 for error in errors)


@pytest.mark.usefixtures("mpi")
@pytest.mark.parametrize("columns", [1, 2])
def test_the_benchmark_runs(columns, tmp_path):
    scipy.io.mmwrite(tmp_path / "A.mtx", problems.convection_diffusion(8))
    row = plugin.compare(System(str(tmp_path / "A.mtx"), 0, columns, 10, True), 2, plugin.BJACOBI, 1)
    assert set(row["seconds"]) == {"PETSc", "plugin"}  # only those whose true residual passes are timed
    assert row["steps"]["plugin"] <= row["steps"]["PETSc"] + 2 < row["reductions"]


@pytest.mark.usefixtures("mpi")
def test_the_benchmark_of_time_steps_runs():
    row = stepping.compare(12, 0.1, True, 2, 1)  # which raises if the two solvers' last states differ
    assert stepping.TIME_STEPS <= row["steps"]["plugin"] <= 1.1 * row["steps"]["PETSc"]
    assert "ghosted" in stepping.describe([row])


@pytest.mark.usefixtures("mpi")
def test_the_race_runs():
    row = switching.race(CoreJob("saddle point", partial(jobs.stokes, 5, 3), 1), 2, 1)
    assert set(row["seconds"]) == set(switching.SOLVERS)
    assert "the best of the five" in switching.describe([row])


@pytest.mark.usefixtures("mpi")
def test_every_reduction_of_the_simulation_waits():
    """A wait can only be longer than asked for, however busy the machine is."""
    machine = latency.Machine(4, 10, latency=2e-4)
    row = latency.simulate(CoreJob("small", partial(jobs.convection, 11, 3, 50), 1, ilu=False), (machine,), 1)
    for name, reductions in row["reductions"].items():
        assert reductions > row["steps"][name]
        assert row["seconds"][machine.name][name] > reductions * 2 * machine.latency
    assert machine.name in latency.describe([row])


@pytest.mark.usefixtures("mpi")
def test_the_benchmark_of_newtons_method_runs(monkeypatch):
    monkeypatch.setattr(switching, "NEWTON_GRID", 20)
    assert {"plugin", "gmres"} <= set(switching.race_newton(2, 1)["seconds"])
