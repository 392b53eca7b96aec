"""Gu and Eisenstat's strong rank-revealing QR of a small matrix."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from orthogonalizers.arrays import column_norms
from orthogonalizers.small import triangular_factor

F = 1.5

# The least rank at which a triangular factor's trailing block may be dropped.
RankRule = Callable[[np.ndarray], int]


def frobenius_rule(tol: float) -> RankRule:
    """The paper's: ||R[r:, r:]||_F <= tol ||R||_2."""
    largest: list[float] = []  # no exchange of columns changes it

    def rank(R: np.ndarray) -> int:
        largest[:] = largest or [float(np.linalg.norm(R, 2))]
        tails = np.cumsum((abs(R) ** 2).sum(axis=1)[::-1])[::-1]
        return int((np.sqrt(tails) > tol * largest[0]).sum())

    return rank


def column_rule(noise: float) -> RankRule:
    """Each column of R[r:, r:] has a norm of at most `noise`."""
    return lambda R: int((np.cumsum((abs(R) ** 2)[::-1], axis=0).max(axis=1) > noise**2).sum())


def _make_strong(R: np.ndarray, order: np.ndarray, r: int) -> tuple[np.ndarray, np.ndarray]:
    """Exchange columns across r while that multiplies |det R[:r, :r]| by more than F."""
    n = R.shape[1]
    for _ in range(10 * n if 0 < r < n else 0):  # the bound only matters if rounding errors make the gains imaginary
        inverse, singular = scipy.linalg.get_lapack_funcs("trtri", (R,))(R[:r, :r])
        coefficients = scipy.linalg.solve_triangular(R[:r, :r], R[:r, r:], check_finite=False) if not singular else 0
        gains = np.hypot(abs(coefficients), np.outer(column_norms(inverse.T), column_norms(R[r:, r:])))
        i, j = np.unravel_index(np.nan_to_num(gains).argmax(), gains.shape)
        if singular or not gains[i, j] > F:
            break
        moved = np.r_[:i, i + 1 : r, r + j, r : r + j, i, r + j + 1 : n]
        R, order = R[:, moved], order[moved]
        R[i:, i:] = triangular_factor(R[i:, i:])
    return R, order


def _with_unlike_rows(P: np.ndarray) -> np.ndarray:
    """P with its rows rotated in pairs, each by another angle, which changes no triangular factor.

    A sketch of constant columns holds few distinct numbers. In a QR their rounding errors would add up instead of
    cancelling, and pass for further directions.
    """
    half = len(P) // 2
    top, bottom, odd = np.split(P, [half, 2 * half])
    angles = np.arange(1, half + 1)[:, None]
    cos, sin = np.cos(angles), np.sin(angles)
    return np.vstack([cos * top + sin * bottom, cos * bottom - sin * top, odd])


def strong_rrqr(P: np.ndarray, rule: RankRule, most: int) -> tuple[np.ndarray, int]:
    """A column order and a rank r <= `most` at which `rule` holds, with |R11^-1 R12| <= F in every entry, and with the
    singular values of R11 and R22 within sqrt(1 + F^2 r (n - r)) of P's.

    Column pivoting gives the first guess. It can hide a small singular value, as on Kahan's matrix, so the rank is
    lowered for as long as the strong factorization one rank below also meets the rule.
    """
    T = triangular_factor(_with_unlike_rows(P)) if len(P) > P.shape[1] else P
    R, order = scipy.linalg.qr(T, mode="r", pivoting=True, check_finite=False)
    r, too_low = min(rule(R), most), -1
    while True:
        R, order = _make_strong(R, order, r)
        if r < most and rule(R) > r:
            too_low, r = r, r + 1
            continue
        if r - 1 <= too_low:
            return order, r
        lower, lower_order = _make_strong(R, order, r - 1)
        if rule(lower) >= r:
            return (lower_order if r == len(order) else order), r
        R, order, r = lower, lower_order, max(rule(lower), too_low + 1)
