"""Cholesky QR: plain, repeated and shifted. Each pass costs 2 m n^2 flops and one reduction."""

import math

import numpy as np

from orthogonalizers.arrays import column_norms, epsilon
from orthogonalizers.factorizations.request import QRRequest
from orthogonalizers.factorizations.result import Breakdown, Factors
from orthogonalizers.factorizations.tall import Tall
from orthogonalizers.small import require_finite

WELL_CONDITIONED = 100.0
# One more Cholesky QR loses orthogonality as the square of the condition number that it starts from.
NEARLY_ORTHONORMAL = 10.0


def _finite(G: np.ndarray) -> np.ndarray:
    if not np.isfinite(G).all():
        raise Breakdown("Q has overflowed")
    return G


def cholesky(G: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.cholesky(_finite(G), upper=True)
    except np.linalg.LinAlgError:
        raise Breakdown("a Gram matrix is not numerically positive definite") from None


def condition(G: np.ndarray) -> float:
    """The condition number of a matrix whose Gram matrix is G."""
    squares = np.linalg.eigvalsh(_finite(G))
    return math.sqrt(squares[-1] / squares[0]) if squares[0] > 0 else math.inf


def require_condition(G: np.ndarray, limit: float) -> None:
    if not (found := condition(G)) < limit:
        raise Breakdown(f"Q has the condition number {found:.3g}")


def _normalised_gram(tall: Tall) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Gram matrix of X's normalised columns, then the column norms of the data now, and of X over those."""
    G, removed, safe = tall.gram(), np.ones(tall.X.shape[1]), float(np.finfo(tall.dtype).max) ** 0.6
    if not ((G.diagonal().real > 1 / safe) & (G.diagonal().real < safe)).all():
        removed = require_finite(column_norms(tall.data, tall.rows))
        if not removed.all():
            raise Breakdown(f"column {removed.argmin()} is zero")
        G = tall.divide_and_gram(np.diag(removed))
    norms = np.sqrt(G.diagonal().real)
    return G / norms / norms[:, None], norms, removed


def _shifted_cholesky(G: np.ndarray, shift: float, roundoff: float) -> np.ndarray:
    """Factor G + s I, for the first s that works among `shift` and the powers of ten above it."""
    while shift < len(G):
        try:
            return cholesky(G + shift * np.eye(len(G)))
        except Breakdown:
            shift = 10.0 ** (math.floor(math.log10(max(shift, roundoff / 10)) + 1e-9) + 1)
    raise Breakdown("no shift makes the Gram matrix positive definite")


def _cholesky_qr(request: QRRequest, passes: int, shifted: bool) -> Factors:
    tall, roundoff = request.tall, epsilon(request.tall.dtype) / 2
    G, norms, removed = _normalised_gram(tall)
    shifts = [roundoff * len(G) ** 1.5, 0.0] if shifted else []  # the paper's u sqrt(n) ||X||_F^2, then none if it can
    R = np.diag(removed)
    for i in range(passes):
        step = _shifted_cholesky(G, shifts[i], roundoff) if i < len(shifts) else cholesky(G)
        step, last = step * norms if i == 0 else step, i == passes - 1
        R = step @ R
        if not last:
            G = tall.divide_and_gram(step)
        elif passes - shifted > 1:  # the pass that must leave Q orthonormal
            if request.check:
                require_condition(G, NEARLY_ORTHONORMAL)
            tall.divide(step)
        elif request.check and roundoff * condition(G) ** 2 > 1e-5:
            require_condition(tall.divide_and_gram(step), WELL_CONDITIONED if shifted else 1.01)
        else:
            tall.divide(step)
    return Factors(R)


def cholqr(request: QRRequest) -> Factors:
    """Q loses orthogonality as u cond(X)^2."""
    return _cholesky_qr(request, 1, shifted=False)


def cholqr2(request: QRRequest) -> Factors:
    """Orthonormal while cond(X) is below u^-1/2."""
    return _cholesky_qr(request, 2, shifted=False)


def scholqr2(request: QRRequest) -> Factors:
    """Well conditioned while X is numerically of full rank."""
    return _cholesky_qr(request, 2, shifted=True)


def scholqr3(request: QRRequest) -> Factors:
    """Orthonormal while X is numerically of full rank."""
    return _cholesky_qr(request, 3, shifted=True)
