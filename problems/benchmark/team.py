"""Solves on all ranks of an MPI job, through PETSc. Rank 0 runs the command, and the others do what it asks.

Importing this module imports ``petsc4py.PETSc``.
"""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from mpi4py.util.pkl5 import Intracomm
from petsc4py import PETSc

from problems.benchmark.petsc import options_for
from rkrylov.petsc import mat_solve
from rkrylov.result import History

_REDUCING_EVENTS = (
    "VecMDot",
    "VecNorm",
    "VecDot",
    "VecTDot",
    "VecMTDot",
    "VecDotNorm2",
    "VecReduceComm",
    "VecReduceBegin",
)


class Solved(NamedTuple):
    history: History  # without cycles for PETSc's own methods
    reduced_bytes: float
    reason: int  # the worst KSPConvergedReason


def _reductions_so_far() -> int:
    return sum(PETSc.Log.Event(name).getPerfInfo()["count"] for name in _REDUCING_EVENTS)


def _any_complex(*parts: Any) -> bool:
    return any(part is not None and part.dtype.kind == "c" for part in parts)


class Member:
    """One rank's part. All ranks call each method together."""

    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self.whole: tuple[Any, np.ndarray, np.ndarray | None] | None = None  # A, B and X0, on rank 0 alone
        self._objects: list[Any] = []
        PETSc.Log.begin()

    def _receive_rows(self) -> tuple[Any, np.ndarray, np.ndarray | None]:
        if self.whole is None:
            return self._comm.recv(source=0)
        A, B, X0 = self.whole
        edges = [len(B) * rank // self._comm.size for rank in range(self._comm.size + 1)]
        for rank, (lo, hi) in reversed(list(enumerate(pairwise(edges)))):
            rows = A[lo:hi], B[lo:hi], None if X0 is None else X0[lo:hi]
            if rank:
                self._comm.send(rows, rank)
        return rows

    def load(self) -> str:
        """Share out the `whole` system, and build the PC that PETSc's options ask for. Return its type."""
        while self._objects:
            self._objects.pop().destroy()
        A, B, self._X0 = self._receive_rows()
        self._is_real = not _any_complex(A, B, self._X0)
        A, sizes = A.sorted_indices(), A.shape
        csr = A.indptr.astype(PETSc.IntType), A.indices.astype(PETSc.IntType), A.data.astype(PETSc.ScalarType)
        self._A = PETSc.Mat().createAIJ([sizes] * 2, csr=csr)
        self._B = PETSc.Mat().createDense([sizes, (PETSc.DECIDE, B.shape[1])]).setUp()
        self._B.getDenseArray()[...] = B
        self._B.assemble()
        self._X, self._pc = self._B.duplicate(), PETSc.PC().create()
        self._objects = [self._A, self._B, self._X, self._pc]
        self._pc.setOperators(self._A)
        self._pc.setFromOptions()
        self._pc.setUp()
        self._pc.setUpOnBlocks()
        return self._pc.getType()

    @contextmanager
    def _solver(self, options: Mapping[str, object]) -> Iterator[Any]:
        ksp = PETSc.KSP().create()
        try:
            with options_for(ksp, options, prefix=None):
                ksp.setPC(self._pc)
                ksp.setInitialGuessNonzero(self._X0 is not None)
                yield ksp
        finally:
            ksp.destroy()

    def solve(self, options: Mapping[str, object]) -> Solved:
        self._X.getDenseArray()[...] = 0 if self._X0 is None else self._X0
        with self._solver(options) as ksp:
            if ksp.getType() != "python":
                return self._solve_by_columns(ksp, int(str(options["ksp_gmres_restart"])))
            if self._B.getSize()[1] > 1:
                mat_solve(ksp, self._B, self._X)
            else:
                self._solve_column(ksp, 0)
            record = ksp.getPythonContext()._driver.record
            history = record.run.history()
            return Solved(history, record.reduced_bytes, ksp.getConvergedReason())

    def _solve_column(self, ksp: Any, j: int) -> None:
        x, b = self._A.createVecs()
        x.setArray(self._X.getDenseArray()[:, j])
        b.setArray(self._B.getDenseArray()[:, j])
        ksp.solve(b, x)
        self._X.getDenseArray()[:, j] = x.getArray()
        x.destroy()
        b.destroy()

    def _solve_by_columns(self, ksp: Any, restart: int) -> Solved:
        before, traces, reason = _reductions_so_far(), [], PETSc.KSP.ConvergedReason.CONVERGED_ATOL
        has_basis = "gmres" in ksp.getType()
        for j in range(self._B.getSize()[1]):
            ksp.setConvergenceHistory(min(2 * ksp.getTolerances()[3], 10**6), reset=True)
            self._solve_column(ksp, j)
            norms, reason = ksp.getConvergenceHistory(), min(reason, ksp.getConvergedReason())
            repeats_norms = has_basis and len(norms) > ksp.its + 1  # at each restart
            repeated = range(restart + 1, len(norms), restart + 1) if repeats_norms else []
            traces.append(np.delete(norms, repeated) / (norms[0] or 1) if len(norms) else np.ones(1))
        length, count = max(map(len, traces)), _reductions_so_far() - before
        table = np.column_stack([np.pad(trace, (0, length - len(trace)), "edge") for trace in traces])
        steps = self._B.getSize()[1] * (length - 1) if has_basis else 0  # each sums a number for each basis vector
        return Solved(History(table, (), count), 8 * (count + steps * min(restart, length) / 2), reason)

    def solution(self) -> np.ndarray | None:
        """Gather all of the last X on rank 0. It is real if the system is, whatever PETSc's scalars are."""
        X = self._X.getDenseArray(readonly=True)
        pieces = self._comm.gather(np.array(X.real if self._is_real else X))
        return pieces and np.vstack(pieces)

    def time_reductions(self, count: int, size: float) -> float:
        """The seconds of so many sums, of `size` bytes in all."""
        mine = np.zeros(max(round(size / 8 / max(count, 1)), 1))
        total = np.empty_like(mine)
        self._comm.Barrier()
        start = time.perf_counter()
        for _ in range(count):
            self._comm.Allreduce(mine, total)
        return time.perf_counter() - start


def _one_line(error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    lines = str(error).splitlines() or [type(error).__name__]
    if isinstance(error, PETSc.Error):  # its traceback comes first
        return "PETSc: " + " ".join(line.partition("] ")[2] for line in lines[1:] if "() at " not in line)
    return " ".join(lines)


class Team:
    def __init__(self) -> None:
        self._comm = Intracomm(PETSc.COMM_WORLD.tompi4py())
        self._member = Member(self._comm)
        self.rank, self.size = self._comm.rank, self._comm.size
        self.is_in_step = True  # whether all ranks have finished the last request
        self.preconditioner = ""

    def _carry_out(self, method: str, *arguments: Any) -> Any:
        try:
            answer, failure = getattr(self._member, method)(*arguments), None
        except Exception as error:
            answer, failure = None, _one_line(error)
        return answer, next(filter(None, self._comm.gather(failure) or ()), None)

    def serve(self) -> int:
        """Answer requests on the other ranks, until rank 0 sends an exit status."""
        while not isinstance(request := self._comm.bcast(None), int):
            self._carry_out(*request)
        return request

    def dismiss(self, status: int) -> None:
        if not self.is_in_step:
            self._comm.Abort(status)
        self._comm.bcast(status)

    def ask(self, *request: Any) -> Any:
        """From rank 0, have all ranks call a method of `Member`. Raises `ValueError` if one of them has failed."""
        self.is_in_step = False
        answer, failure = self._carry_out(*self._comm.bcast(request))
        self.is_in_step = True
        if failure is not None:
            raise ValueError(failure)
        return answer

    def load(self, A: Any, B: np.ndarray, X0: np.ndarray | None = None) -> None:
        """From rank 0, hand a CSR matrix and the matrices B and X0 to the ranks."""
        scalar = np.dtype(PETSc.ScalarType)
        if scalar.kind != "c" and _any_complex(A, B, X0):
            raise ValueError(f"this PETSc is built for {scalar}, and the system is complex")
        if max(A.nnz // self.size, len(B)) > np.iinfo(PETSc.IntType).max:
            raise ValueError("the matrix is too large for this PETSc's 32-bit indices")
        self._member.whole = A, B, X0
        try:
            self.preconditioner = f"PETSc's {self.ask('load')}"
        finally:
            self._member.whole = None
