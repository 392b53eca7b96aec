"""Starting real MPI jobs. Nothing here imports PETSc, so the tests are collected, and skipped, without it."""

import functools
import json
import os
import shutil
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).parents[2]
SECONDS = 600  # for a job that also has to compile its kernels on a busy machine
DESCRIBE_PETSC = """
import json, numpy, petsc4py
from petsc4py import PETSc
is_complex = numpy.dtype(PETSc.ScalarType).kind == "c"
has_hypre = PETSc.Sys.hasExternalPackage("hypre")
print(json.dumps({"is_complex": is_complex, "has_hypre": has_hypre, "prefix": petsc4py.get_config()["PETSC_DIR"]}))
"""


class Mpi:
    def __init__(self, path):
        modules = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
        self.environment = os.environ | {"PATH": path, "PYTHONPATH": modules, "OPENBLAS_NUM_THREADS": "1"}
        is_busy = "PYTEST_XDIST_WORKER" in os.environ or os.getloadavg()[0] > 1.5 * os.cpu_count()
        if is_busy:  # ranks that poll would lose a time slice at each message
            self.environment["MPIR_CVAR_ENABLE_HEAVY_YIELD"] = "1"
        self.environment.pop("OMP_NUM_THREADS", None)

    def run(self, *command, **environment):
        """Return the exit status and the output. At the time-out, every process of the job is ended."""
        with subprocess.Popen(
            [str(word) for word in command],
            env=self.environment | environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        ) as job:
            try:
                output = job.communicate(timeout=SECONDS)[0]
            except subprocess.TimeoutExpired:
                os.killpg(job.pid, signal.SIGTERM)
                output = job.communicate()[0] + f"\ntimed out after {SECONDS} s"
        return job.returncode, output

    def output(self, *command, **environment):
        status, output = self.run(*command, **environment)
        assert status == 0, output
        return output

    @functools.cached_property
    def petsc(self):
        """How it is built, and where it is."""
        return SimpleNamespace(**json.loads(self.output(sys.executable, "-c", DESCRIBE_PETSC)))

    def require_hypre(self):
        if not self.petsc.has_hypre:
            pytest.skip("needs a PETSc with hypre: run 'make test-petsc-conda'")


@pytest.fixture(scope="session")
def mpi():
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    missing = [name for name in ("petsc4py", "mpi4py") if find_spec(name) is None]
    missing += [name for name in ("mpiexec", "mpicc") if shutil.which(name, path=path) is None]
    if missing:
        give_up = pytest.fail if os.environ.get("RKRYLOV_REQUIRE_PETSC") == "1" else pytest.skip
        give_up(f"the PETSc and MPI tests need {', '.join(missing)}: run 'make petsc'")
    return Mpi(path)
