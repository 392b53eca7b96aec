"""PETSc as a peer. Its GMRES is held to the same terms as those of `peers`."""

import ctypes
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from problems.benchmark.case import MATRIX, ORTHOGONALIZATION, PRECONDITIONER, Case, Outcome, Run, Unsupported
from problems.benchmark.peers import by_columns, with_serial_blas
from problems.benchmark.probes import Stopwatch
from rkrylov.operators.base import Operator

_PREFIX = "rkrylov_peer_"


def petsc_matrix(A: Any, comm: Any) -> Any:
    """A CSR matrix that every rank holds whole, as a Mat with its rows evenly split."""
    from petsc4py import PETSc

    m = A.shape[0]
    mine = A[m * comm.rank // comm.size : m * (comm.rank + 1) // comm.size].sorted_indices()
    csr = mine.indptr.astype(PETSc.IntType), mine.indices.astype(PETSc.IntType), mine.data
    return PETSc.Mat().createAIJ([(mine.shape[0], m)] * 2, csr=csr, comm=comm)


@contextmanager
def options_for(solver: Any, options: Mapping[str, object], prefix: str | None = _PREFIX) -> Iterator[None]:
    """Give a KSP or a SNES these options, which stay in the database for the ``with`` block. Under our own `prefix`,
    it gets no others."""
    from petsc4py import PETSc

    database = PETSc.Options(prefix)
    for name, value in options.items():
        database[name] = value
    try:
        solver.setOptionsPrefix(prefix)
        solver.setFromOptions()
        yield
    finally:
        for name in options:
            del database[name]


def petsc_solver(A: Any, options: Mapping[str, object]) -> Any:
    """A KSP for the Mat A with these options alone, set up."""
    from petsc4py import PETSc

    ksp = PETSc.KSP().create(A.comm)
    ksp.setOperators(A)
    with options_for(ksp, options):
        ksp.setUp()
        ksp.getPC().setUpOnBlocks()
    return ksp


def _heap_in_use() -> int | None:
    """The bytes that C code has allocated, where the C library is GNU's."""

    class Counters(ctypes.Structure):
        _fields_ = (("values", ctypes.c_size_t * 10),)

    try:
        mallinfo2 = ctypes.CDLL(None).mallinfo2
    except (AttributeError, OSError, TypeError):
        return None
    mallinfo2.restype = Counters
    values = mallinfo2().values
    return values[4] + values[7]  # hblkhd, mapped on their own, and uordblks


class _PetscPreconditioner:
    def __init__(self, M: Operator, watch: Stopwatch) -> None:
        self._M, self._watch = M, watch

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        self._watch.run(PRECONDITIONER, self._M.apply, x.array_r[:, None], y.array[:, None])


_PETSC_EVENTS = {
    MATRIX: ("time", "MatMult"),
    ORTHOGONALIZATION: ("time", "KSPOrthogonalize", "KSPGMRESOrthog", "VecNormalize"),  # the first two by release
    "reductions": ("count", "VecMDot", "VecNorm"),
}


def _petsc_log(PETSc: Any) -> dict[str, Any]:
    return {
        key: sum(PETSc.Log.Event(event).getPerfInfo()[measure] for event in events)
        for key, (measure, *events) in _PETSC_EVENTS.items()
    }


def _petsc_correction(ksp: Any, r: np.ndarray, rtol: float, steps: int) -> tuple[np.ndarray, Any]:
    d, b = ksp.getOperators()[0].createVecs()
    b.array[:] = r
    norms: dict[int, float] = {}
    ksp.setTolerances(rtol=rtol, atol=0, max_it=min(steps, 2**31 - 1))
    ksp.setMonitor(lambda _, step, norm: norms.update({step: norm}))  # a restart reports its step again
    ksp.solve(b, d)
    ksp.monitorCancel()
    return d.array_r.copy(), [norm / norms[0] for norm in list(norms.values())[1:]]


def petsc_gmres(case: Case) -> Run:
    """PETSc's default GMRES on one process. Its own log gives the phases and the reductions."""
    from petsc4py import PETSc

    if np.dtype(PETSc.ScalarType) != case.B.dtype:
        raise Unsupported(f"this PETSc is built for {np.dtype(PETSc.ScalarType)}, and the system is {case.B.dtype}")
    PETSc.Log.begin()
    A, restart = petsc_matrix(case.A, PETSc.COMM_SELF), min(case.settings.restart, case.settings.maxiter, len(case.B))

    def run(watch: Stopwatch, observe: bool) -> Outcome:
        before = _petsc_log(PETSc)
        ksp = petsc_solver(A, {"ksp_gmres_restart": restart, "ksp_pc_side": "right", "pc_type": "none"})
        try:
            if case.M is not None:
                ksp.getPC().setType("python")
                ksp.getPC().setPythonContext(_PetscPreconditioner(case.M, watch))
            outcome = by_columns(case, partial(_petsc_correction, ksp), watch)
            held = _heap_in_use() if observe else None
        except PETSc.Error as error:
            raise (error.__cause__ or error) from None  # an interrupt in a callback must stay one
        finally:
            ksp.destroy()
        spent = {key: value - before[key] for key, value in _petsc_log(PETSc).items()}
        outcome.reductions = spent.pop("reductions")
        outcome.compiled_steps = True
        outcome.foreign_bytes = held and max(held - (_heap_in_use() or 0), 0)  # what the KSP has given back
        for phase, seconds in spent.items():
            watch.seconds[phase] += seconds
        return outcome

    return with_serial_blas(run)
