"""PETSc in processes of its own, which sleep between requests so that their runs can be interleaved with ours."""

import ctypes
import importlib.util
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from multiprocessing.connection import Client, Listener, wait
from pathlib import Path

import numpy as np

from problems.benchmark.petsc import options_for, petsc_matrix, petsc_solver

PLUGIN = {"ksp_type": "python", "ksp_python_type": "rkrylov.petsc.GMRES"}
COLLECTIVES = Path(__file__).with_name("collectives.c")


def mpiexec() -> str | None:
    if importlib.util.find_spec("petsc4py") is None:
        return None
    return shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")]))


class Rank:
    """What each process does on request, for one system. Solvers are known by their names."""

    def __init__(self, A, B) -> None:
        from petsc4py import PETSc

        self.A, self.solvers, self.steps = petsc_matrix(A, PETSc.COMM_WORLD), {}, 0
        mine = np.asfortranarray(B.reshape(len(B), -1)[slice(*self.A.getOwnershipRange())])
        self.B = PETSc.Mat().createDense([self.A.getSizes()[0], (PETSc.DECIDE, mine.shape[1])], array=mine)
        self.X = self.B.duplicate()
        self._ghosts = None
        blocks = self.X.getDenseArray().T, mine.T
        self.pairs = [[PETSc.Vec().createWithArray(column) for column in pair] for pair in zip(*blocks, strict=True)]

    def set_up(self, name: str, options: dict) -> None:
        if name in self.solvers:
            self.solvers.pop(name).destroy()
        self.solvers[name] = petsc_solver(self.A, options)

    def solve(self, name: str) -> None:
        """By `mat_solve` for the plugin's blocks. Else column by column, up to the first that does not converge."""
        ksp, self.steps = self.solvers[name], 0
        if len(self.pairs) > 1 and ksp.getType() == "python":
            from rkrylov.petsc import mat_solve

            mat_solve(ksp, self.B, self.X)
            self.steps = ksp.getIterationNumber()
            return
        for x, b in self.pairs:
            ksp.solve(b, x)
            self.steps = max(self.steps, ksp.getIterationNumber())
            if ksp.getConvergedReason() < 0:
                break

    def solve_anew(self, name: str) -> None:
        """With the PC as it is, but nothing that the method has kept from the last solve."""
        ksp = self.solvers[name]
        kind = ksp.getType()
        ksp.setType("preonly")
        ksp.setType(kind)
        self.solve(name)

    def newton(self, options: dict) -> None:
        """A whole SNES solve of A x + x^3 = b from x = 0, with the set-up of its solver."""
        from petsc4py import PETSc

        x, b = self.pairs[0]

        def residual(snes, x, f) -> None:
            self.A.mult(x, f)
            f.array += x.array_r * x.array_r * x.array_r - b.array_r

        def jacobian(snes, x, J, _) -> None:
            self.A.copy(J, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            J.setDiagonal(3 * x * x, PETSc.InsertMode.ADD_VALUES)

        snes, J = PETSc.SNES().create(), self.A.duplicate()
        snes.setFunction(residual, b.duplicate())
        snes.setJacobian(jacobian, J)
        x.zeroEntries()
        with options_for(snes, options):
            snes.solve(None, x)
        self.steps = snes.getLinearSolveIterations()
        snes.destroy()
        J.destroy()

    def step_in_time(self, name: str, count: int, is_ghosted: bool) -> None:
        """From b, solve so many times with the last solution as the right-hand side."""
        ksp, (result, start) = self.solvers[name], self.pairs[0]
        old = self._ghosted_vector() if is_ghosted else start.duplicate()
        new = old.duplicate()
        start.copy(old)
        self.steps = 0
        for _ in range(count):
            ksp.solve(old, new)
            self.steps += ksp.getIterationNumber()
            old, new = new, old
        old.copy(result)
        old.destroy()
        new.destroy()

    def _ghosted_vector(self):
        """With the other ranks' entries that this one's rows need, as a finite element code has them."""
        from petsc4py import PETSc

        if self._ghosts is None:
            first, end = self.A.getOwnershipRange()
            columns = np.unique(self.A.getValuesCSR()[1])
            self._ghosts = columns[(columns < first) | (columns >= end)]
        return PETSc.Vec().createGhost(self._ghosts, self.A.getSizes()[0])

    def set_up_and_solve(self, options: dict) -> None:
        self.set_up("once", options)
        self.solve("once")

    def messages(self, name: str) -> tuple[int, int]:
        """The reductions of the plugin's last solve, and their bytes."""
        record = self.solvers[name].getPythonContext()._driver.record
        return record.run.reductions, record.reduced_bytes

    def count_reductions(self, name: str) -> int:
        """Solve, in ranks that are profiled."""
        counter = ctypes.c_long.in_dll(ctypes.CDLL(None), "allreduces")
        counter.value = 0
        self.solve(name)
        return counter.value

    def slow_reductions(self, costs: dict[str, float]) -> None:
        """From now on, in ranks that are profiled."""
        for name, value in costs.items():
            ctypes.c_double.in_dll(ctypes.CDLL(None), name).value = value

    def outcome(self) -> tuple:
        return self.A.comm.rank, np.array(self.X.getDenseArray(readonly=True)), self.steps


class Ranks:
    """The caller's side of `Rank`."""

    def __init__(self, links: list, shape: tuple[int, ...]) -> None:
        self._links, self._shape = links, shape

    def ask(self, *request, seconds: float | None = None) -> list:
        """Each rank's answer. After `TimeoutError`, or `EOFError` if one has failed, they are of no further use."""
        for link in self._links:
            link.send(request)
        answers: dict = {}
        while waiting := [link for link in self._links if link not in answers]:
            if not (ready := wait(waiting, seconds)):
                raise TimeoutError
            answers |= {link: link.recv() for link in ready}
        return [answers[link] for link in self._links]

    def outcome(self) -> tuple[np.ndarray, int]:
        """The last solve's X, and the most steps that a column took."""
        _, pieces, steps = zip(*sorted(self.ask("outcome"), key=lambda answer: answer[0]), strict=True)
        return np.vstack(pieces).reshape(self._shape), steps[0]


def _preloading(folder: str) -> list[str]:
    """Compile collectives.c into the `folder`, and return the words that run a command with it."""
    library = f"{folder}/collectives.so"
    compiler = Path(mpiexec()).with_name("mpicc")
    # conda's mpicc calls a compiler in its own folder, which is on the path only in an activated environment.
    environment = os.environ | {"PATH": os.pathsep.join([str(compiler.parent), *os.get_exec_path()])}
    subprocess.run([compiler, "-O2", "-shared", "-fPIC", COLLECTIVES, "-o", library], check=True, env=environment)
    return ["env", f"LD_PRELOAD={library}"]


@contextmanager
def petsc_ranks(count: int, A, B, is_profiled: bool = False):
    """`count` ranks that hold the system A X = B, and divide the cores among their BLAS."""
    with tempfile.TemporaryDirectory() as folder, Listener(f"{folder}/socket") as listener:
        environment = os.environ | {"OPENBLAS_NUM_THREADS": str(max((os.cpu_count() or 1) // count, 1))}
        preloading = _preloading(folder) if is_profiled else []
        command = [mpiexec(), "-n", str(count), *preloading, sys.executable, "-m", __name__, listener.address]
        with subprocess.Popen(
            command, env=environment, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, cwd=Path(__file__).parents[1]
        ):
            links = [listener.accept() for _ in range(count)]
            try:
                ranks = Ranks(links, B.shape)
                identities = ranks.ask(A, B)
                yield ranks
            except (TimeoutError, EOFError):
                for rank in identities:
                    with suppress(ProcessLookupError):
                        os.kill(rank, signal.SIGKILL)
                raise
            finally:
                for link in links:
                    link.close()


def _serve(link) -> None:
    rank, answer = Rank(*link.recv()), os.getpid()
    while True:
        link.send(answer)
        method, *arguments = link.recv()
        answer = getattr(rank, method)(*arguments)


if __name__ == "__main__":
    try:
        _serve(Client(sys.argv[1]))
    except EOFError:
        sys.exit(0)
    except Exception as error:
        print(f"PETSc has failed: {str(error).splitlines()[-1]}", file=sys.stderr)
        os._exit(1)  # an orderly exit would wait for the other ranks
