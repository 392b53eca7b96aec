"""MINRES (Paige and Saunders 1975), for a Hermitian A and a positive definite M."""

from typing import Any

import numpy as np

from orthogonalizers.arrays import epsilon
from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.signature import Record
from rkrylov.krylov.listing import MethodListing
from rkrylov.krylov.recurrence import BREAKDOWN, COMMON, STALLED, Recurrence

_LANCZOS = ("alpha", "beta", "squared_beta", "first_beta", "last_beta", "over_beta", "last_part", "own_part")
_ROTATIONS = (
    "cosine",
    "sine",
    "delta_bar",
    "epsilon",
    "phi",
    "phi_bar",
    "over_gamma",
    "of_w1",
    "of_w2",
    "of_r",
    "of_u",
)
# For SciPy's tests: ||T||_F, which stands for ||A||, the extreme pivots, ||A r|| / ||r||, and ||x||^2.
_ESTIMATES = ("rtol", "roundoff", "norm_T", "least_gamma", "largest_gamma", "Ar_over_r", "squared_x")
_DIRECTIONS = ("w1_w1", "w1_w2", "w2_w2")  # inner products of the last two, in the norm of M's inverse
STATE = np.dtype([*COMMON, *((name, np.float64) for name in (*_LANCZOS, *_ROTATIONS, *_ESTIMATES, *_DIRECTIONS))])
_STEP_ERROR = 10 * 2.0**-52  # by which each step's rounding may move an eigenvalue of T, relative to its norm


@kernel
def minres_first_vector() -> Any:
    def run(s: Record[STATE]) -> None:
        s.products_with_M += 1
        if not 0 < s.squared_beta < np.inf:
            s.outcome = BREAKDOWN
        s.beta = np.sqrt(s.squared_beta)
        s.first_beta = s.beta
        s.phi_bar = s.beta
        s.over_beta = 1 / s.beta
        s.last_part = 0
        s.cosine = -1
        s.sine = 0
        s.delta_bar = 0
        s.epsilon = 0
        s.w1_w1 = s.w1_w2 = s.w2_w2 = 0
        s.norm_T = 0
        s.largest_gamma = 0
        s.least_gamma = np.inf

    return run


@kernel
def minres_projection() -> Any:
    def run(s: Record[STATE]) -> None:
        s.products_with_A += 1
        s.own_part = s.alpha / s.beta

    return run


@kernel
def minres_rotation() -> Any:
    """Take the new column (beta, alpha, next beta) of the tridiagonal T through the last rotations, and a new one."""

    def run(s: Record[STATE]) -> None:
        s.products_with_M += 1
        if not 0 <= s.squared_beta < np.inf:
            s.outcome = BREAKDOWN
            return
        s.last_beta = s.beta
        s.beta = np.sqrt(s.squared_beta)
        s.over_beta = 1 / s.beta if s.beta else 0
        s.last_part = s.beta / s.last_beta
        above = s.last_beta if s.steps else 0.0  # the first beta is the size of b, and no entry of T
        s.norm_T = np.hypot(np.hypot(s.norm_T, above), np.hypot(s.alpha, s.beta))

        epsilon = s.epsilon
        delta = s.cosine * s.delta_bar + s.sine * s.alpha
        gamma_bar = s.sine * s.delta_bar - s.cosine * s.alpha
        s.epsilon = s.sine * s.beta
        s.delta_bar = -s.cosine * s.beta
        s.Ar_over_r = np.hypot(gamma_bar, s.delta_bar)
        gamma = np.hypot(gamma_bar, s.beta)
        s.least_gamma = min(s.least_gamma, gamma)
        s.largest_gamma = max(s.largest_gamma, gamma)
        # The new direction is (v - epsilon w1 - delta w2) / gamma, with v orthogonal to the others. Its length
        # estimates the norm of T's inverse, which the pivots alone can miss by orders of magnitude.
        overlap = epsilon * s.w1_w2 + delta * s.w2_w2
        length = np.sqrt(max(1 + epsilon * (epsilon * s.w1_w1 + delta * s.w1_w2) + delta * overlap, 1.0))
        is_last_step = s.Ar_over_r <= s.rtol * s.norm_T and s.rtol >= 0
        would_blow_up = is_last_step and gamma <= length * (s.steps + 1) * _STEP_ERROR * s.norm_T
        if would_blow_up or gamma <= s.roundoff * s.largest_gamma:  # T is singular, and x a least-squares solution
            s.phi = s.over_gamma = s.of_w1 = s.of_w2 = s.of_u = 0
            s.of_r = 1
            return

        s.w1_w1 = s.w2_w2
        s.w1_w2 = -overlap / gamma
        s.w2_w2 = (length / gamma) ** 2
        s.cosine = gamma_bar / gamma
        s.sine = s.beta / gamma
        s.phi = s.cosine * s.phi_bar
        s.phi_bar = s.sine * s.phi_bar
        s.over_gamma = 1 / gamma
        s.of_w1 = epsilon / gamma
        s.of_w2 = delta / gamma
        s.of_r = s.sine**2
        s.of_u = s.phi_bar * s.cosine * s.over_beta

    return run


@kernel
def minres_test() -> Any:
    """With an `rtol`, SciPy's tests set the goal: ||r||_M <= rtol ||A|| ||x||, or ||A r|| <= rtol ||A|| ||r||."""

    def run(s: Record[STATE]) -> None:
        is_exhausted = s.beta == 0 or s.least_gamma <= 10 * s.roundoff * s.largest_gamma
        if s.rtol < 0:
            if is_exhausted:
                s.outcome = STALLED
            return
        norm = np.sqrt(s.squared_norm)
        tolerance = max(s.rtol, s.roundoff / 2)
        to_2_norm = norm / s.phi_bar if s.phi_bar > 0 else 0.0  # ||r|| / ||r||_M
        # T stands for the preconditioned A, so x belongs in the norm of M's inverse, which is about `to_2_norm` times
        # its 2-norm. With the 2-norm alone, an M in large units would pass any x.
        reach = s.norm_T * np.sqrt(s.squared_x) * min(to_2_norm, 1.0)
        if not 0 < reach < np.inf:  # the square of x is out of range
            reach = s.first_beta
        s.goal = tolerance * reach * to_2_norm
        if is_exhausted or s.Ar_over_r <= tolerance * s.norm_T:
            s.goal = max(s.goal, norm)

    return run


class Minres(Recurrence):
    """A step takes a product with A and one with M. It keeps x, r, six more vectors and, with an M, z.

    The Lanczos vectors are u / beta, and v = M u / beta. Set the state's ``rtol`` for SciPy's tests.
    """

    name = "minres"
    STATE = STATE
    SUMS_A_STEP = 3
    BREAKDOWN = "M is not positive definite"

    def allocate(self) -> None:
        self.last_u, self.u, self.v, self.y, self.w1, self.w2 = (self.vector() for _ in range(6))
        self.z = self.preconditioned(self.u)
        self.state["rtol"] = -1
        self.state["roundoff"] = epsilon(self.system.dtype)

    def begin(self, do: MethodListing) -> None:
        s, r = self.numbers, self.r
        do.set(self.u, r)
        do.set(self.last_u, r - r)
        do.set(self.w1, r - r)
        do.set(self.w2, r - r)
        do.apply(self.z, self.M, self.u)
        do.inner(s.squared_beta, self.u, self.z)
        do.compute(minres_first_vector())

    def step(self, do: MethodListing) -> None:
        s, x, r, z = self.numbers, self.x, self.r, self.z
        last_u, u, v, y, w1, w2 = self.last_u, self.u, self.v, self.y, self.w1, self.w2
        do.set(v, s.over_beta * z)
        do.apply(y, self.A, v)
        do.set(y, y - s.last_part * last_u)
        do.inner(s.alpha, v, y)
        do.compute(minres_projection())  # alpha / beta
        do.set(last_u, u)
        do.set(u, y - s.own_part * u)
        do.apply(z, self.M, u)
        do.inner(s.squared_beta, u, z)
        do.compute(minres_rotation())

        do.set(y, s.over_gamma * v - s.of_w1 * w1 - s.of_w2 * w2)  # the new direction
        do.set(w1, w2)
        do.set(w2, y)
        do.set(x, x + s.phi * y)
        do.set(r, s.of_r * r - s.of_u * u)
        do.inner(s.squared_norm, r, r)
        do.inner(s.squared_x, x, x)
        do.compute(minres_test())
        self.end_step(do)
