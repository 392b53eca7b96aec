"""``rkrylov compile``: small problems that call for the usual kernels, run on all cores."""

import argparse
import multiprocessing
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

import problems
import rkrylov
from orthogonalizers.runtime import compiler
from orthogonalizers.runtime.threads import thread_count

_LARGE = 56  # points along a cube's edge, for which the solver keeps single-precision copies
_SMALL = 24


def _gaussian(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(shape)


def _matrices(n: int, dtype: type, index: type) -> list[Any]:
    """A nonsymmetric one, and a symmetric one."""
    A = problems.convection_diffusion(n)
    matrices = [scipy.sparse.csr_array(matrix, dtype=dtype) for matrix in (A, A + A.T)]
    for matrix in matrices:
        matrix.indices, matrix.indptr = matrix.indices.astype(index), matrix.indptr.astype(index)
    return matrices


def _solve(n: int, columns: int, dtype: type = float, index: type = np.int32) -> None:
    for A in _matrices(n, dtype, index):
        B = _gaussian(A.shape[0], columns)
        for M in None, "ilu0", "amg", "auto":
            rkrylov.solve(A, B, M=M, rtol=1e-10)
            rkrylov.solve(A, B, M=M, rtol=1e-2, basis_dtype=float)
        rkrylov.solve(A, B, M=rkrylov.ilu(A, ordering="rcm"))


def _sequence() -> None:
    A = _matrices(_SMALL, float, np.int32)[0]
    for M in None, "ilu0":
        solver = rkrylov.Solver(A, M=M)
        for rtol in 0.1, 0.1, 1e-10, 1e-10:
            solver.solve(_gaussian(A.shape[0]), rtol=rtol)


def _spsolve() -> None:
    A = problems.convection_diffusion(120, dim=2)
    for matrix in A, A[::-1]:
        rkrylov.spsolve(matrix, _gaussian(A.shape[0]))


def _splu() -> None:
    for dtype in float, complex:
        for A in _matrices(_SMALL - 6, dtype, np.int32):
            lu = rkrylov.splu(A.tocsc())
            for columns in 1, 2, 8, 32:
                lu.solve(_gaussian(A.shape[0], columns))


def _recurrences() -> None:
    A = _matrices(_SMALL, float, np.int32)[1]
    for function in rkrylov.cg, rkrylov.minres, rkrylov.bicgstab:
        function(A, _gaussian(A.shape[0]), M="jacobi")


def _least_squares() -> None:
    A = _matrices(_SMALL, float, np.int32)[0]
    for function in rkrylov.lsqr, rkrylov.lsmr:
        function(A, _gaussian(A.shape[0]), atol=0.1)
    rkrylov.lstsq(A[:, :50], _gaussian(A.shape[0]))


def _exponential() -> None:
    A = _matrices(_SMALL, float, np.int32)[1]
    for time in -1, -100, 1j, 100j:
        rkrylov.expm_multiply(time / A.max() * A, _gaussian(A.shape[0]))


def _nodes() -> None:
    for size in 2, 3:
        A = scipy.sparse.kron(_matrices(_SMALL, float, np.int32)[1], np.eye(size) + 0.1, format="csr")
        rkrylov.solve(A, _gaussian(A.shape[0]), M="amg")


def _eigs() -> None:
    for A in _matrices(_SMALL, float, np.int32):
        rkrylov.eigs(A, tol=1e-4)
        rkrylov.svds(A, tol=1e-2)
    rkrylov.eigsh(A, sigma=0, tol=1e-4)


def _qr() -> None:
    for width in 8, 16, 24, 100:
        X = _gaussian(20_000, width)
        rkrylov.qr(X)
        rkrylov.qr(np.asfortranarray(X))
        rkrylov.lstsq(X, X[:, 0])


PROBLEMS: dict[str, Callable[[], None]] = {
    "one column": partial(_solve, _LARGE, 1),
    "blocks": partial(_solve, _SMALL, 16),
    "64-bit indices": partial(_solve, _LARGE, 1, index=np.int64),
    "complex numbers": partial(_solve, _LARGE, 1, complex),
    "narrow blocks": partial(_solve, _SMALL, 4),
    "wide blocks": partial(_solve, _SMALL, 32),
    "small systems": partial(_solve, _SMALL // 2, 1),
    "short solves": _sequence,
    "several unknowns a node": _nodes,
    "QR": _qr,
    "spsolve": _spsolve,
    "splu": _splu,
    "short recurrences": _recurrences,
    "least squares": _least_squares,
    "the exponential": _exponential,
    "eigs": _eigs,
}


def _compile_for(name: str) -> dict[str, Path | None]:
    compiler.announces = False
    with (
        rkrylov.thread_limit(2),  # so that the kernels which share out work are among them
        warnings.catch_warnings(action="ignore", category=rkrylov.ConvergenceWarning),  # no answer is used
    ):
        PROBLEMS[name]()
    return compiler.compiled


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def run(args: argparse.Namespace) -> int:
    from rich.console import Console
    from rich.progress import track

    console, compiled = Console(stderr=True), dict[str, Path | None]()
    workers = ProcessPoolExecutor(min(thread_count(), len(PROBLEMS)), multiprocessing.get_context("spawn"))
    try:
        finished = as_completed([workers.submit(_compile_for, name) for name in PROBLEMS])
        options: dict[str, Any] = {"console": console, "transient": True, "disable": not console.is_terminal}
        for future in track(finished, "compiling kernels", len(PROBLEMS), **options):
            compiled |= future.result()
    finally:
        workers.shutdown(cancel_futures=True)
    if None in compiled.values():
        raise OSError("there is nowhere to keep the kernels: set NUMBA_CACHE_DIR to a folder that you can write to")
    folders = "".join(f"\n  {folder}" for folder in sorted(map(str, set(compiled.values()))))
    print(f"Compiled {len(compiled)} kernels into{folders}" if compiled else "The usual kernels are compiled already.")
    return 0
