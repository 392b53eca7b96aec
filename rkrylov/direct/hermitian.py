"""Factors of a Hermitian matrix that keep one triangle. A solve reads half as much as with LU, or less."""

from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

from orthogonalizers.runtime.program import run, serial
from rkrylov.direct.factors import Factors, Side
from rkrylov.direct.lapack import Band, coordinates
from rkrylov.operators.matching import FactorizationError


def _solve_band(factor: np.ndarray, B: np.ndarray, adjoint: bool) -> np.ndarray:
    return get_lapack_funcs("pbtrs", (factor,))(factor, B, lower=1)[0]


def band_cholesky(A: Any, band: Band) -> Factors:
    """For a CSR matrix without repeated entries. Raises `FactorizationError` unless it is positive definite."""
    rows, columns = coordinates(A, band.order)
    is_lower = rows >= columns
    stored = np.zeros((A.shape[0], band.below + 1), A.dtype)
    stored.ravel()[(columns * np.intp(band.below) + rows)[is_lower]] = A.data[: A.nnz][is_lower]
    factor, failed = get_lapack_funcs("pbtrf", (stored,))(stored.T, lower=1, overwrite_ab=True)
    if failed:
        raise FactorizationError("A is not positive definite")
    return Factors("lapack", partial(_solve_band, factor), A, 2 * factor.size, Side(band.order), Side(band.order))


def _solve_sparse(L: Any, pivots: np.ndarray, B: np.ndarray, adjoint: bool) -> np.ndarray:
    from rkrylov.kernels import ldl

    code, X = ldl.substitute(L.dtype.type), np.array(B.T, L.dtype, order="C")
    for x in X:
        run(serial(code, L.indptr, L.indices, L.data, pivots, x, len(x)))
    return X.T


def from_superlu(A: Any, lu: Any, order: np.ndarray) -> Factors | None:
    """From SuperLU's factors of ``A[order][:, order]``, whose U is D L^H. None if it has had to pivot."""
    if not np.array_equal(lu.perm_r, lu.perm_c):
        return None
    side, L = Side(order[np.argsort(lu.perm_c)]), lu.L
    solve = partial(_solve_sparse, L, np.ascontiguousarray(lu.U.diagonal().real))
    return Factors("superlu", solve, A, 2 * L.nnz, side, side)
