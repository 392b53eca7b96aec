"""Cholesky's factors of a band. A solve reads under half as much as with LU."""

from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

from rkrylov.direct.factors import Factors, Side
from rkrylov.direct.lapack import Band, coordinates
from rkrylov.operators.matching import FactorizationError


def _solve_band(factor: np.ndarray, B: np.ndarray, adjoint: bool) -> np.ndarray:
    return get_lapack_funcs("pbtrs", (factor,))(factor, B, lower=1)[0]


def band_cholesky(A: Any, band: Band) -> Factors:
    """Factor a CSR matrix without repeated entries. Raises `FactorizationError` unless it is positive definite."""
    rows, columns = coordinates(A, band.order)
    is_lower = rows >= columns
    stored = np.zeros((A.shape[0], band.below + 1), A.dtype)
    stored.ravel()[(columns * np.intp(band.below) + rows)[is_lower]] = A.data[: A.nnz][is_lower]
    factor, failed = get_lapack_funcs("pbtrf", (stored,))(stored.T, lower=1, overwrite_ab=True)
    if failed:
        raise FactorizationError("A is not positive definite")
    return Factors("lapack", partial(_solve_band, factor), A, 2 * factor.size, Side(band.order), Side(band.order))
