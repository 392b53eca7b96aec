"""The other ways to solve a system from Python, timed with their set-up, each in processes that can be stopped."""

import importlib.util
import multiprocessing
import os
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

from benchmarks.ranks import mpiexec, petsc_ranks
from benchmarks.systems import RTOL, true_residual

_MOST_STEPS, _REFINEMENTS = 10_000, 3


def _is_symmetric(A) -> bool:
    return abs(A - A.conj().T).max() <= 1e-12 * abs(A).max()


def _refined(solve, A, B):
    """A direct solver is given the few steps of refinement that it may need to reach the tolerance."""
    X = solve(B)
    for _ in range(_REFINEMENTS):
        if true_residual(A, B, X) <= RTOL:
            break
        X = X + solve(B - A @ X)
    return X


def _superlu(A, B, **options):
    return _refined(splu(A.tocsc(), **options).solve, A, B)


def _pardiso(A, B):
    import pypardiso

    solver, A = pypardiso.PyPardisoSolver(), scipy.sparse.csr_matrix(A)
    solver.factorize(A)
    return _refined(lambda R: solver.solve(A, R), A, B)


def _pyamg(A, B, kind, accelerator):
    import pyamg

    with threadpool_limits(1, "blas"):  # which it is faster with
        hierarchy = getattr(pyamg, kind)(A)
        options = {"tol": RTOL / 2, "accel": accelerator, "maxiter": 500}
        return np.column_stack([hierarchy.solve(b, **options) for b in B.reshape(len(B), -1).T]).reshape(B.shape)


def _serial_rivals(A) -> dict:
    if not scipy.sparse.issparse(A):
        return {"LAPACK": lambda A, B: scipy.linalg.lu_solve(scipy.linalg.lu_factor(A, check_finite=False), B)}
    symmetric = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    accelerator, is_real = "cg" if _is_symmetric(A) else "bicgstab", A.dtype.kind != "c"
    rivals = {"SuperLU, symmetric": lambda A, B: _superlu(A, B, **symmetric), "SuperLU": _superlu}
    if is_real and importlib.util.find_spec("pypardiso"):
        rivals = {"PARDISO": _pardiso} | rivals
    if A.diagonal().all():
        rivals = {"PyAMG, aggregation": lambda A, B: _pyamg(A, B, "smoothed_aggregation_solver", accelerator)} | rivals
    if A.diagonal().all() and is_real:
        rivals = {"PyAMG, classical": lambda A, B: _pyamg(A, B, "ruge_stuben_solver", accelerator)} | rivals
    return rivals


def _time_in_child(solve, A, B, link) -> None:
    warnings.simplefilter("ignore")
    for stream in 1, 2:  # PyAMG's compiled code prints
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    small = scipy.sparse.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(900, 900), format="csr", dtype=A.dtype)
    solve(small if scipy.sparse.issparse(A) else small.toarray(), np.ones(900, A.dtype))  # imports, and starts threads
    link.send(None)
    start = time.perf_counter()
    with suppress(RuntimeError, ValueError, MemoryError):
        X = solve(A, B)
        link.send(time.perf_counter() - start)
        link.send(true_residual(A, B, X))


def _time_serial(solve, A, B, limit: float) -> float | None:
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    child = context.Process(target=_time_in_child, args=(solve, A, B.astype(np.result_type(A.dtype, B)), theirs))
    child.start()
    theirs.close()
    try:
        ours.recv()
        seconds = ours.recv() if ours.poll(limit) else None
        return seconds if seconds and ours.recv() <= 1.01 * RTOL else None
    except EOFError:
        return None
    finally:
        child.kill()
        child.join()


def _petsc_rivals(A) -> Iterator[tuple[str, dict]]:
    if not (mpiexec() and scipy.sparse.issparse(A)) or A.dtype.kind == "c":
        return
    for method, pc in product(["cg"] * int(_is_symmetric(A)) + ["bcgs", "gmres"], ("bjacobi", "gamg")):
        norm = {"ksp_norm_type": "unpreconditioned"} | ({} if method == "cg" else {"ksp_pc_side": "right"})
        options = {"ksp_type": method, "pc_type": pc, "ksp_rtol": RTOL, "ksp_max_it": _MOST_STEPS}
        yield f"PETSc {method}, {pc}", options | norm


def _with_diagonal(A):
    """PETSc's ILU needs it stored, zeros too."""
    A = A.copy()
    with warnings.catch_warnings(action="ignore"):
        A.setdiag(A.diagonal())
    return A.sorted_indices()


def _time_petsc(rivals: list, A, B, seconds: dict, limit) -> None:
    """Work through the `rivals` until one has to be stopped."""
    with suppress(TimeoutError, EOFError), petsc_ranks(2, _with_diagonal(A), B) as ranks:
        ranks.ask("set_up_and_solve", {"pc_type": "none", "ksp_max_it": 1})  # the first messages are slow
        while rivals:
            name, options = rivals.pop(0)
            seconds[name], start = None, time.perf_counter()
            ranks.ask("set_up_and_solve", options, seconds=limit())
            took = time.perf_counter() - start
            seconds[name] = took if true_residual(A, B, ranks.outcome()[0]) <= 1.01 * RTOL else None


def time_rivals(A, B, at_most: float) -> dict[str, float | None]:
    """The seconds of each, or None if it has failed or been stopped: after `at_most`, or once another has won."""
    seconds: dict[str, float | None] = {}

    def limit() -> float:
        return min([at_most, *filter(None, seconds.values())])

    with_petsc = list(_petsc_rivals(A))
    while with_petsc:
        _time_petsc(with_petsc, A, B, seconds, limit)
    for name, solve in _serial_rivals(A).items():
        seconds[name] = _time_serial(solve, A, B, limit())
    return seconds
