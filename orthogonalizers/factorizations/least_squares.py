"""`lstsq`, with the signature of ``numpy.linalg.lstsq``."""

from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from orthogonalizers.arrays import FLOAT64, adjoint, as_real, column_norms, double, epsilon, floating, unit_scales
from orthogonalizers.factorizations.automatic import is_tall
from orthogonalizers.factorizations.front import factor
from orthogonalizers.factorizations.request import QRRequest
from orthogonalizers.factorizations.tall import StreamedTall, row_chunks
from orthogonalizers.runtime.blas import serial_blas
from orthogonalizers.runtime.threads import parallel_map, thread_count
from orthogonalizers.sketches.source import SketchSource

_CHUNK_ENTRIES = 1 << 15  # of X, which stay in the cache from one product to the next


def _require_finite(array: np.ndarray, name: str) -> None:
    if not np.isfinite(array).all():
        raise np.linalg.LinAlgError(f"{name} must be finite, but it holds NaN or inf")


class _Reduced(NamedTuple):
    """X[:, order] = Q R, for an orthonormal Q that is never formed. R is wide if X has lost rank."""

    R: np.ndarray
    order: np.ndarray
    projection: np.ndarray  # Q^H B


def _reduce(X: np.ndarray, B: np.ndarray) -> _Reduced | None:
    """Factor X. Return None if it is for LAPACK."""
    for method in ("rcholqr2", "rrrcholqr2") if is_tall(*X.shape) else ():
        tall = StreamedTall(X, B)
        with suppress(ValueError), serial_blas(), np.errstate(all="ignore"):
            f = factor(QRRequest(tall, SketchSource(None, None, tall.rows, 0), None, None, True, True), method)
            if f.last is None:
                return None
            order = np.arange(X.shape[1]) if f.perm is None else f.perm
            return _Reduced(f.R, order, scipy.linalg.solve_triangular(f.last, tall.inner, trans="C"))
    return None


def _residual_pass(X: np.ndarray, Y: np.ndarray, B: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return X^H E and the norms of E's columns, for the residual E = (B - X Y) * scales, in one pass over X."""

    def of_share(share: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        X_share, B_share = share
        inner, squares = np.zeros_like(Y), np.zeros(B.shape[1])
        for rows in row_chunks(X_share, _CHUNK_ENTRIES):
            chunk = X_share[rows]
            E = (B_share[rows] - chunk @ Y) * scales
            inner += adjoint(adjoint(E) @ chunk)
            squares += column_norms(E) ** 2
        return inner, squares

    shares = zip(*(np.array_split(Z, thread_count()) for Z in (X, B)), strict=True)
    with serial_blas():
        inners, squares = zip(*parallel_map(of_share, shares), strict=True)
    return np.sum(inners, axis=0), np.sqrt(np.sum(squares, axis=0))


def _solve(
    X: np.ndarray, B: np.ndarray, reduced: _Reduced, rcond: float
) -> tuple[np.ndarray, np.ndarray, Any, np.ndarray]:
    """Return the solution, the norms of its residuals, the rank, and R's singular values.

    Q^H B comes from a Gram matrix, whose rounding errors would leave the solution a hundred times less accurate than
    Householder's. One step of refinement removes them (Björck's corrected seminormal equations).
    """
    R, order, projection = reduced
    back = np.argsort(order)
    Y, _, rank, s = np.linalg.lstsq(R, projection, rcond)

    scales = unit_scales(column_norms(B))  # so that X^H E neither overflows nor underflows
    inner, norms = _residual_pass(X, Y[back], B, scales)
    solve_triangular = partial(scipy.linalg.solve_triangular, R[:, : len(R)], check_finite=False)
    remainder = solve_triangular(inner[order[: len(R)]], trans="C") / scales  # Q^H (B - X Y)
    if np.isfinite(remainder).all():  # it is not if Y has overflowed
        Y += solve_triangular(remainder) if rank == len(Y) else np.linalg.lstsq(R, remainder, rcond)[0]
    return Y[back], norms / scales, rank, s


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
    with np.errstate(all="ignore"):  # as in LAPACK, what is too large becomes inf without a warning
        Y, norms, rank, s = _solve(matrix, columns, reduced, epsilon(FLOAT64) * m if rcond is None else rcond)
        squares = (norms**2).reshape(B.size // m, -1).sum(axis=1) if rank == n else np.empty(0)
    x = np.ascontiguousarray(Y).view(double(dtype)).reshape(n, *B.shape[1:])
    wrap = np.asmatrix if isinstance(b, np.matrix) else np.asarray
    return wrap(x.astype(dtype)), wrap(squares.astype(real)), rank, np.pad(s, (0, n - len(s))).astype(real)
