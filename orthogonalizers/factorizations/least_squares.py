"""`lstsq`, with the signature of ``numpy.linalg.lstsq``."""

from contextlib import suppress
from typing import Any

import numpy as np
import scipy.linalg

from orthogonalizers.arrays import FLOAT64, as_real, column_norms, double, epsilon, floating
from orthogonalizers.factorizations.automatic import is_tall
from orthogonalizers.factorizations.front import factor
from orthogonalizers.factorizations.request import QRRequest
from orthogonalizers.factorizations.tall import StreamedTall
from orthogonalizers.runtime.blas import serial_blas
from orthogonalizers.runtime.threads import parallel_map, thread_count
from orthogonalizers.sketches.source import SketchSource


def _require_finite(array: np.ndarray, name: str) -> None:
    if not np.isfinite(array).all():
        raise np.linalg.LinAlgError(f"{name} must be finite, but it holds NaN or inf")


def _reduce(X: np.ndarray, B: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """R and Q^H B for X = Q R, with an orthonormal Q that is never formed. None if X is for LAPACK."""
    for method in ("rcholqr2", "rrrcholqr2") if is_tall(*X.shape) else ():
        tall = StreamedTall(X, B)
        with suppress(ValueError), serial_blas(), np.errstate(all="ignore"):
            f = factor(QRRequest(tall, SketchSource(None, None, tall.rows, 0), None, None, True, True), method)
            if f.last is None:
                return None
            R = f.R if f.perm is None else f.R[:, np.argsort(f.perm)]
            return R, scipy.linalg.solve_triangular(f.last, tall.inner, trans="C")
    return None


def _squared_residuals(X: np.ndarray, Y: np.ndarray, B: np.ndarray) -> np.ndarray:
    shares = zip(*(np.array_split(Z, thread_count()) for Z in (X, B)), strict=True)
    with serial_blas():
        return np.sum(parallel_map(lambda pair: column_norms(pair[1] - pair[0] @ Y) ** 2, shares), axis=0)


def lstsq(a: Any, b: Any, rcond: float | None = None) -> tuple[np.ndarray, np.ndarray, Any, np.ndarray]:
    """`rkrylov.lstsq` for dense arrays."""
    X, B = np.asarray(a), np.asarray(b)
    types = floating(X.dtype, "a"), floating(B.dtype, "b")
    _require_finite(B, "b")
    dtype, reduced = np.promote_types(*types), None
    if X.ndim == 2 and B.ndim in (1, 2) and len(B) == len(X) and B.size:
        columns = np.ascontiguousarray(B.reshape(len(B), -1), double(dtype))
        columns = columns if X.dtype.kind == "c" else as_real(columns)  # so that a real X is not made complex
        reduced = _reduce(matrix := X.astype(double(types[0]), copy=False), columns)
    if reduced is None:
        _require_finite(X, "a")
        return np.linalg.lstsq(X, b if isinstance(b, np.matrix) else B, rcond)

    (m, n), real = X.shape, np.finfo(dtype).dtype
    Y, _, rank, s = np.linalg.lstsq(*reduced, epsilon(FLOAT64) * m if rcond is None else rcond)
    squares = _squared_residuals(matrix, Y, columns).reshape(B.size // m, -1).sum(axis=1) if rank == n else np.empty(0)
    x = np.ascontiguousarray(Y).view(double(dtype)).reshape(n, *B.shape[1:])
    wrap = np.asmatrix if isinstance(b, np.matrix) else np.asarray
    return wrap(x.astype(dtype)), wrap(squares.astype(real)), rank, np.pad(s, (0, n - len(s))).astype(real)
