"""Scalar types, memory layouts, and norms that neither overflow nor underflow."""

import math
from collections.abc import Sequence

import numpy as np

from orthogonalizers.rows import Rows
from orthogonalizers.runtime.memory import CACHE_LINE

FLOAT32, FLOAT64, COMPLEX64, COMPLEX128 = (np.dtype(code) for code in "fdFD")
_DOUBLE = {"f": FLOAT64, "d": FLOAT64, "F": COMPLEX128, "D": COMPLEX128}
_SINGLE = {"f": FLOAT32, "d": FLOAT32, "F": COMPLEX64, "D": COMPLEX64}
_EPSILON = {code: float(np.finfo(code).eps) for code in "fdFD"}

# Blocks with fewer entries stay with NumPy: kernels would gain less than loading them costs.
KERNEL_ENTRIES = 12_000


def double(dtype: np.dtype) -> np.dtype:
    return _DOUBLE[dtype.char]


def single(dtype: np.dtype) -> np.dtype:
    return _SINGLE[dtype.char]


def epsilon(dtype: np.dtype) -> float:
    return _EPSILON[dtype.char]


def floating(dtype: np.dtype, name: str) -> np.dtype:
    """The one of our four scalar types that computes on data of type `dtype`."""
    if dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, got dtype {dtype}")
    if dtype.kind == "c":
        return COMPLEX64 if dtype.itemsize == 8 else COMPLEX128
    return FLOAT32 if dtype.kind == "f" and dtype.itemsize <= 4 else FLOAT64


def adjoint(X: np.ndarray) -> np.ndarray:
    return X.conj().T if X.dtype.kind == "c" else X.T


def column_pitch(rows: int, dtype: np.dtype) -> int:
    """Entries to set aside for a column. An odd number of cache lines keeps a row's entries in different cache sets."""
    line = CACHE_LINE // dtype.itemsize
    return (-(-rows // line) | 1) * line


def has_contiguous_rows(X: np.ndarray) -> bool:
    """Whether kernels can walk the matrix X: each row in one piece, at a whole number of entries from the next."""
    return X.flags.aligned and (
        X.flags.c_contiguous or (X.strides[1] == X.itemsize and X.strides[0] > 0 and X.strides[0] % X.itemsize == 0)
    )


def has_contiguous_columns(X: np.ndarray) -> bool:
    """Whether each column of X is in one piece."""
    return X.flags.aligned and X.strides[0] == X.itemsize


def as_real(X: np.ndarray) -> np.ndarray:
    """A view of a matrix with contiguous rows in which each complex column is two real ones."""
    return X.view(X.real.dtype) if X.dtype.kind == "c" else X


def unit_scales(sizes: np.ndarray, dtype: np.dtype = FLOAT64) -> np.ndarray:
    """Powers of two, representable in `dtype`, that bring `sizes` near 1. Scaling by them is exact."""
    limit = 1020 if epsilon(dtype) < 1e-10 else 125
    return np.ldexp(1.0, np.clip(-np.frexp(sizes)[1], -limit, limit))


def divide_columns(X: np.ndarray, sizes: Sequence[float] | np.ndarray, out: np.ndarray) -> None:
    """out = X / sizes, leaving alone the columns of size zero."""
    divisors = np.array([size or 1.0 for size in sizes])
    if X.dtype.kind == "c":  # complex division goes through 1 / size, which overflows for a subnormal one
        np.divide(X.real, divisors, out=out.real)
        np.divide(X.imag, divisors, out=out.imag)
    else:
        np.divide(X, divisors, out=out)


def all_finite(X: np.ndarray) -> bool:
    """``np.isfinite(X).all()``, for which a finite sum of squares is a quicker proof. It calls BLAS."""
    return (X.flags.c_contiguous and math.isfinite(np.vdot(X, X).real)) or bool(np.isfinite(X).all())


def _squares(X: np.ndarray) -> np.ndarray:
    if X.dtype.kind == "c":
        return _squares(X.real) + _squares(X.imag)
    if X.shape[1] == 1 and X.dtype == FLOAT64:
        return X[:, 0].dot(X)
    return np.einsum("ij,ij->j", X, X, dtype=FLOAT64)


def column_norms(X: np.ndarray, rows: Rows | None = None) -> np.ndarray:
    """The 2-norm of each column in float64, at any scale. It is NaN or inf only for a column that holds one."""
    squares = _squares(X) if rows is None else rows.sum(_squares(X))
    if all(1e-280 < square < math.inf for square in squares.tolist()):
        return np.sqrt(squares)
    extreme = (squares <= 1e-280) | (squares == math.inf)
    scales = np.where(squares[extreme] < 1, 2.0**600, 2.0**-600)
    rescaled = _squares(X[:, extreme] * scales)
    norms = np.sqrt(squares)
    norms[extreme] = np.sqrt(rescaled if rows is None else rows.sum(rescaled)) / scales
    return norms
