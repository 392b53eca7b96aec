"""Householder QR, and ``method="auto"``, which falls back on it."""

from dataclasses import replace

import scipy.linalg

from orthogonalizers.arrays import column_norms, unit_scales
from orthogonalizers.block.householder import HouseholderTree
from orthogonalizers.factorizations.randomized import orthonormal, redrawing, sketched_triangle
from orthogonalizers.factorizations.request import QRRequest
from orthogonalizers.factorizations.result import Breakdown, Factors
from orthogonalizers.factorizations.tall import Tall
from orthogonalizers.runtime.blas import serial_blas
from orthogonalizers.small import require_finite, with_positive_diagonal

# The fast route pays once X has this many entries, and this many rows for each column.
_LEAST_ENTRIES = 200_000
_LEAST_ASPECT = 8


def is_tall(m: int, n: int) -> bool:
    return m >= _LEAST_ASPECT * n and m * n >= _LEAST_ENTRIES


def _householder(tall: Tall, as_tree: bool) -> Factors:
    norms = require_finite(column_norms(tall.X, tall.rows))
    W, scales = tall.own(None if as_tree else "F"), unit_scales(norms, tall.dtype)
    if 1e-20 < scales.min() <= scales.max() < 1e20:
        scales[:] = 1
    else:  # a reflector overflows before R does, and then spoils Q alone
        W *= scales.astype(W.real.dtype)
    if as_tree:
        tree = HouseholderTree(W, tall.rows)
        tree.expand()
        tall.data, R = W[:, : len(tree.R)], tree.R
    else:
        with serial_blas(False):
            Q, R = scipy.linalg.qr(W, mode="economic", overwrite_a=True, check_finite=False)
        tall.data, R = with_positive_diagonal(Q, R)
    return Factors(R * (1 / scales), method="householder")


def householder(request: QRRequest) -> Factors:
    """LAPACK's, or a tree of them over processes. Q is orthonormal for any X, for 4 m n^2 flops."""
    return _householder(request.tall, as_tree=request.tall.rows.shares > 1)


@redrawing
def _fast_route(request: QRRequest) -> Factors:
    sketched, factors = sketched_triangle(request)
    # Without X there is no way back, so overwrite it only if nothing can go wrong.
    if request.tall.overwrite and (not sketched.reliable or sketched.is_doubtful(factors.R, request.tall.dtype)):
        return _householder(request.tall, as_tree=True)
    return replace(orthonormal(request, factors), method="rcholqr2")


def auto(request: QRRequest) -> Factors:
    """`rcholqr2` where it is faster and its own Gram matrix shows that it worked, else Householder QR."""
    tall, n = request.tall, request.tall.X.shape[1]
    if not is_tall(tall.rows.total, n):
        return householder(request)
    try:
        return _fast_route(request)
    except (Breakdown, FloatingPointError):
        if not tall.intact:
            raise
    tall.rewind()
    return _householder(tall, as_tree=True)
