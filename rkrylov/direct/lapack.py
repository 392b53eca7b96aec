"""LU with partial pivoting by LAPACK, of a dense matrix or a band."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from orthogonalizers.arrays import column_norms, double, unit_scales
from orthogonalizers.runtime.blas import serial_blas
from rkrylov.direct.factors import Factors, Side
from rkrylov.operators.matching import SingularError
from rkrylov.operators.scaling import row_sizes

LARGE = 500  # rows from which a dense factorization gains from BLAS's threads, and from single precision
_FAST_ROWS = 200  # from which LAPACK's speed shows. Below, SuperLU's way saves a conversion


def suits(rows: int, is_dense: bool) -> bool:
    return is_dense and rows > _FAST_ROWS


def _check_pivots(zero_pivot: int) -> None:
    if zero_pivot:
        raise SingularError("A is singular: LU meets a zero pivot")


def _solve_dense(lu: np.ndarray, pivots: np.ndarray, B: np.ndarray, adjoint: bool) -> np.ndarray:
    """The factors are those of the transpose, which is what C order gives LAPACK."""
    getrs, scales = get_lapack_funcs("getrs", (lu,)), unit_scales(column_norms(B))
    B = (B * scales).astype(lu.dtype, copy=False)  # within the range of single precision
    pivots = pivots.copy()  # SciPy renumbers them in place during the call, so threads must not share them
    with serial_blas(B.shape[1] == 1):
        X = getrs(lu, pivots, B.conj())[0].conj() if adjoint else getrs(lu, pivots, B, trans=1)[0]
    return X / scales


def factor_dense(A: Any, dtype: np.dtype) -> Factors:
    A = A if isinstance(A, np.ndarray) else A.toarray()
    scales = unit_scales(np.maximum(A.real.max(axis=1), -A.real.min(axis=1)) + abs(A.diagonal()))
    scaled = np.multiply(A, scales[:, None], out=np.empty(A.shape, dtype), casting="same_kind")
    with serial_blas(len(A) < LARGE):
        lu, pivots, zero_pivot = get_lapack_funcs("getrf", (scaled,))(scaled.T, overwrite_a=True)
    _check_pivots(zero_pivot)
    factors = Factors("lapack", partial(_solve_dense, lu, pivots), A, lu.size, Side(scales=scales), has_pivoted=True)
    factors.is_linear = dtype == double(dtype)
    return factors


class Band(NamedTuple):
    """The diagonals that hold a matrix's entries, once its rows and columns are in the given `order`."""

    below: int
    above: int
    order: np.ndarray | None

    @property
    def stored(self) -> int:
        """The diagonals of the factors. Pivoting widens the upper one."""
        return 2 * self.below + self.above + 1


def coordinates(A: Any, order: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each entry of a CSR matrix, in the new order."""
    places, columns = Side(order).places(), A.indices[: A.nnz]
    if places is None:
        return np.repeat(np.arange(A.shape[0], dtype=columns.dtype), np.diff(A.indptr)), columns
    return np.repeat(places, np.diff(A.indptr)), places.take(columns)


def band_of(A: Any, order: np.ndarray | None = None) -> Band:
    offsets = np.subtract(*coordinates(A, order))
    return Band(int(offsets.max(initial=0)), -int(offsets.min(initial=0)), order)


def _solve_band(lu: np.ndarray, band: Band, pivots: np.ndarray, B: np.ndarray, adjoint: bool) -> np.ndarray:
    gbtrs = get_lapack_funcs("gbtrs", (lu,))
    return gbtrs(lu, band.below, band.above, B, pivots.copy(), trans=2 if adjoint else 0)[0]


def _solve_tridiagonal(lu: list[np.ndarray], B: np.ndarray, adjoint: bool) -> np.ndarray:
    return get_lapack_funcs("gttrs", lu[:1])(*lu, B, trans="C" if adjoint else "N")[0]


def factor_band(A: Any, band: Band) -> Factors:
    """Factor a CSR matrix without repeated entries, as a band."""
    m, scales = A.shape[0], unit_scales(row_sizes(A))
    rows, columns = coordinates(A, band.order)
    values = A.data[: A.nnz] * np.repeat(scales, np.diff(A.indptr))
    if band.below == band.above == 1 and m > 2:  # its own routine takes a third of the time
        diagonals = np.zeros((3, m), values.dtype)
        diagonals.ravel()[(rows - columns + 1) * np.intp(m) + columns] = values
        upper, middle, lower = diagonals
        *lu, zero_pivot = get_lapack_funcs("gttrf", (values,))(lower[:-1], middle, upper[1:], True, True, True)
        solve = partial(_solve_tridiagonal, lu)
    else:
        stored = np.zeros((m, band.stored), values.dtype)
        stored.ravel()[columns * np.intp(band.stored - 1) + (rows + band.below + band.above)] = values
        gbtrf = get_lapack_funcs("gbtrf", (values,))
        lu, pivots, zero_pivot = gbtrf(stored.T, band.below, band.above, overwrite_ab=True)
        solve = partial(_solve_band, lu, band, pivots)
    _check_pivots(zero_pivot)
    return Factors("lapack", solve, A, m * band.stored, Side(band.order, scales), Side(band.order), has_pivoted=True)
