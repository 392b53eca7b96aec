"""Randomized Cholesky QR: R comes from a sketch, and one pass of m n^2 flops gives a well-conditioned Q."""

import functools
import math
from collections.abc import Callable

import numpy as np

from orthogonalizers.arrays import FLOAT64, adjoint, column_norms, unit_scales
from orthogonalizers.factorizations.cholesky import (
    NEARLY_ORTHONORMAL,
    WELL_CONDITIONED,
    cholesky,
    condition,
    require_condition,
)
from orthogonalizers.factorizations.request import QRRequest
from orthogonalizers.factorizations.result import Breakdown, Factors
from orthogonalizers.factorizations.sketched import Sketched, draw
from orthogonalizers.factorizations.strong import column_rule, frobenius_rule, strong_rrqr
from orthogonalizers.small import require_finite, thin_qr, triangular_factor

_MOST_REDRAWS = 3
_LARGEST_CANCELLATION = 30.0


def redrawing(method: Callable[[QRRequest], Factors]) -> Callable[[QRRequest], Factors]:
    """Where the sketch may be to blame for a breakdown and X is still there, start again with one twice as large."""

    @functools.wraps(method)
    def run(request: QRRequest) -> Factors:
        while True:
            try:
                return method(request)
            except Breakdown:
                if not (request.maybe_unlucky and request.tall.intact and request.redraws < _MOST_REDRAWS):
                    raise
            request.redraws += 1
            request.tall.rewind()

    return run


def _sketch(request: QRRequest, dimension: int, witnessed: bool, nonzeros: int = 8) -> tuple[Sketched, np.ndarray]:
    tall, source = request.tall, request.sketches
    sketch = draw(source, dimension, tall.X, nonzeros, growth=2**request.redraws)
    sketched = Sketched(sketch, source, dimension, witnessed and request.check)
    request.maybe_unlucky = source.fixed is None and not sketched.reliable
    return sketched, sketched.split(tall.rows.sum(sketched.apply(tall.X, tall.rows.start)))


def _leading(factors: Factors) -> tuple[np.ndarray, np.ndarray | None]:
    """The triangle and the columns of X that define Q."""
    r = len(factors.R)
    return factors.R[:, :r], None if factors.perm is None else factors.perm[:r]


def _well_conditioned(request: QRRequest, sketched: Sketched, factors: Factors) -> Factors:
    """Q = X R^-1. Only if X is nearly singular does checking Q cost a second reduction."""
    R, columns = _leading(factors)
    if not len(R):
        request.tall.empty()
    elif request.check and sketched.is_doubtful(R, request.tall.dtype):
        require_condition(request.tall.divide_and_gram(R, columns), WELL_CONDITIONED)
    else:
        request.tall.divide(R, columns)
    return factors


def orthonormal(request: QRRequest, factors: Factors) -> Factors:
    """Q = X R^-1, then a Cholesky QR of Q, whose Gram matrix shows whether all went well."""
    tall, R = request.tall, factors.R
    if not len(R):
        tall.empty()
        return Factors(R, factors.perm, sketch=factors.sketch)
    G = tall.divide_and_gram(*_leading(factors))
    last = cholesky(G)
    if request.check:
        # Column j of X = Q R holds to u sum_i ||q_i|| |r_ij|, and no later pass takes that error back.
        terms = column_norms(np.sqrt(G.diagonal().real)[:, None] * (R / _LARGEST_CANCELLATION))
        if not (terms <= column_norms(last @ R)).all():
            raise Breakdown("the sketch has distorted X")
        if not condition(G) < NEARLY_ORTHONORMAL:  # as after a small sketch: one pass is not enough
            G, R = tall.divide_and_gram(last), last @ R
            require_condition(G, NEARLY_ORTHONORMAL)
            last = cholesky(G)
    if not request.implicit:
        tall.divide(last)
    return Factors(last @ R, factors.perm, sketch=factors.sketch, last=last)


@redrawing
def rcholqr(request: QRRequest) -> Factors:
    """Algorithm 2. Q is well conditioned while X is numerically of full rank."""
    sketched, P = _sketch(request, request.tall.X.shape[1], witnessed=True)
    S, R = map(require_finite, thin_qr(P))
    sketched.witness(R)
    return _well_conditioned(request, sketched, Factors(R, S=S, sketch=sketched.sketch))


def sketched_triangle(request: QRRequest) -> tuple[Sketched, Factors]:
    """R for `orthonormal`. While X is kept, that notices a bad draw in time, so a cheaper sketch is worth a try."""
    kept = not request.tall.overwrite
    nonzeros = 4 if kept and request.check and not request.redraws else 8
    sketched, P = _sketch(request, request.tall.X.shape[1], witnessed=not kept, nonzeros=nonzeros)
    R = require_finite(triangular_factor(P))
    sketched.witness(R)
    return sketched, Factors(R, sketch=sketched.sketch)


@redrawing
def rcholqr2(request: QRRequest) -> Factors:
    """Algorithm 3. Q is orthonormal while X is numerically of full rank, for 3 m n^2 flops."""
    return orthonormal(request, sketched_triangle(request)[1])


def _reveal_rank(request: QRRequest) -> tuple[Sketched, Factors]:
    """Steps 1 to 3 of Algorithm 7. The sketch's own column norms stand in for those of X."""
    m, n = request.tall.rows.total, request.tall.X.shape[1]
    most = min(m, n, n if request.rank is None else request.rank)
    sketched, P = _sketch(request, min(most + 1, n), witnessed=True)
    noise = sketched.noise(request.tall.dtype, most)
    norms = np.maximum(require_finite(column_norms(P)), sketched.underflow / sketched.noise(FLOAT64, most))
    scales = unit_scales(norms)  # first, since a complex division by a tiny norm overflows
    unit = P * scales / (norms * scales)
    order, r = strong_rrqr(unit, column_rule(noise) if request.tol is None else frobenius_rule(request.tol), most)
    S, R = thin_qr(unit[:, order[:r]])
    rest, norms = unit[:, order[r:]], norms[order]
    R = np.hstack([R, adjoint(S) @ rest])
    left_out = column_norms(rest - S @ R[:, r:])
    R *= norms
    sketched.witness(R, order, 10 * (left_out + noise * math.sqrt(r + 1)) * norms[r:])
    return sketched, Factors(R, order.astype(np.intp), S, sketched.sketch)


@redrawing
def rrrcholqr(request: QRRequest) -> Factors:
    """Algorithm 7. Q is well conditioned for any X, and costs m r^2 flops at rank r."""
    return _well_conditioned(request, *_reveal_rank(request))


@redrawing
def rrrcholqr2(request: QRRequest) -> Factors:
    """Q is orthonormal for any X, and costs 3 m r^2 flops at rank r."""
    return orthonormal(request, _reveal_rank(request)[1])


@redrawing
def sketched_svd(request: QRRequest) -> Factors:
    """With Theta X = S Sigma V^H, Q = X V Sigma^-1 for 2 m n^2 flops. Errors are relative to ||X||, not each column."""
    tall, n = request.tall, request.tall.X.shape[1]
    sketched, P = _sketch(request, n, witnessed=tall.overwrite)
    sketched.witness(require_finite(triangular_factor(P)))
    S, sigma, Vh = np.linalg.svd(P, full_matrices=False)
    # Sigma^-1 alone could overflow, so X takes the scale of the largest singular value.
    scale = float(unit_scales(sigma[0], tall.dtype))
    tall.multiply(adjoint(Vh) / (scale * sigma), scale)
    trusted = sketched.reliable and sigma[0] > 1e-290 and sketched.noise(tall.dtype, n) * sigma[0] < 0.1 * sigma[-1]
    if request.check and not trusted:
        require_condition(tall.gram(), WELL_CONDITIONED)
    return Factors(sigma[:, None] * Vh, S=S, sketch=sketched.sketch)
