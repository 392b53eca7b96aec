"""Factorizations of small matrices, in double precision."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np
import scipy.linalg

from orthogonalizers.arrays import column_norms, epsilon, unit_scales

# What is left of a column after projection is rounding error, below this many machine epsilons of its norm.
DEPENDENT = 16
_drops_columns = ContextVar("drops_columns", default=True)


@contextmanager
def dropping_columns(wanted: bool) -> Iterator[None]:
    """If not `wanted`, orthogonalizers normalise whatever a projection leaves of a column, unless that is zero."""
    token = _drops_columns.set(wanted)
    try:
        yield
    finally:
        _drops_columns.reset(token)


def dependence_tolerance(dtype: np.dtype) -> float:
    """The share of a column's norm that must be left after projection, for it to be kept."""
    return DEPENDENT * epsilon(dtype) if _drops_columns.get() else 0.0


def require_finite(small: np.ndarray) -> np.ndarray:
    """Sums over rows carry any NaN or inf of the tall data, and every process sees the same sums."""
    if not np.isfinite(small).all():
        raise FloatingPointError("the block holds NaN or inf")
    return small


def with_positive_diagonal(S: np.ndarray, R: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same product S R, with a diagonal of R that is not negative. LAPACK leaves it real."""
    signs = np.where(R.diagonal().real < 0, -1, 1).astype(R.real.dtype)
    if S.size:
        S *= signs
    return S, R * signs[:, None]


def thin_qr(P: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Householder QR with a diagonal that is not negative."""
    if P.shape[1] == 1 and (norm := column_norms(P))[0] > 1e-280:
        return P / norm, norm.astype(P.dtype)[None]
    return with_positive_diagonal(*np.linalg.qr(P))


def triangular_factor(P: np.ndarray) -> np.ndarray:
    """The R of `thin_qr` alone."""
    rank = min(P.shape)
    packed = scipy.linalg.get_lapack_funcs("geqrt", (P,))(min(rank, 32), P)[0]
    return with_positive_diagonal(P[:0], np.triu(packed[:rank]))[1]


def has_pythagorean_factor(left: np.ndarray, whole: np.ndarray, share: float, dtype: np.dtype) -> bool:
    """Whether a Gram matrix that is `left` of the `whole` after projection has kept that `share` in every direction.

    Sums of squares of this type must also be far from underflow.
    """
    squares = whole.diagonal().real
    least = np.finfo(dtype).tiny / epsilon(dtype) ** 2
    if not (np.isfinite(left).all() and squares.min() > least):
        return False
    scales = squares**-0.5
    return bool(np.linalg.eigvalsh(left * scales * scales[:, None])[0] > share)


def scaled_condition(R: np.ndarray) -> float:
    """The condition number of the square triangular R with normalised columns, estimated in the 1-norm."""
    if not R.diagonal().all():
        return np.inf
    reciprocal = scipy.linalg.get_lapack_funcs("trcon", (R,))(R * unit_scales(column_norms(R)))[0]
    return 1 / reciprocal if reciprocal > 0 else np.inf


def assemble(columns: list[np.ndarray], height: int, dtype: np.dtype) -> np.ndarray:
    """A block triangular or Hessenberg matrix from its block columns, which leave out their zeros at the bottom."""
    H, left = np.zeros((height, sum(h.shape[1] for h in columns)), dtype), 0
    for h in columns:
        H[: len(h), left : left + h.shape[1]] = h
        left += h.shape[1]
    return H


class Independent(NamedTuple):
    """``T = rotation @ R`` but for negligible directions, where ``R[:, columns]`` is upper triangular."""

    rotation: np.ndarray | None  # None if nothing was dropped: then R is T
    R: np.ndarray
    columns: np.ndarray | slice


def drop_dependent(T: np.ndarray, norms: np.ndarray, dtype: np.dtype, room: int) -> Independent:
    """Keep at most `room` directions of a block that stand out from the rounding errors of its projection.

    T is the triangular factor of the projected block, and `norms` are the block's column norms before projection.
    """
    tolerance = dependence_tolerance(dtype)
    norms = np.where(norms > 0, norms, 1)
    relative = T / norms
    if T.shape[0] == T.shape[1] <= room:
        smallest = abs(relative[0, 0]) if len(T) == 1 else np.linalg.svd(relative, compute_uv=False)[-1]
        if smallest > tolerance:
            return Independent(None, T, slice(None))
    rotation, R, order = scipy.linalg.qr(relative, mode="economic", pivoting=True, check_finite=False)
    rotation, R = with_positive_diagonal(rotation, R)
    rank = min(int((R.diagonal().real > tolerance).sum()), room)
    return Independent(rotation[:, :rank], R[:rank, np.argsort(order)] * norms, order[:rank])
