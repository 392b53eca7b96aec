"""MINRES (Paige and Saunders 1975), for a Hermitian A and a positive definite M."""

from typing import Any

import numpy as np

from orthogonalizers.arrays import epsilon
from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.native import record
from rkrylov.krylov.listing import Listing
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
# For SciPy's tests: ||T||_F^2, which stands for ||A||^2, the extreme pivots, ||A r|| / ||r||, and ||x||^2.
_ESTIMATES = ("rtol", "roundoff", "squared_T", "least_gamma", "largest_gamma", "Ar_over_r", "squared_x")
STATE = np.dtype([*COMMON, *((name, np.float64) for name in (*_LANCZOS, *_ROTATIONS, *_ESTIMATES))])


@kernel
def minres_first_vector() -> Any:
    def run(args: Any, lo: int, hi: int, part: int) -> None:
        s = record(args[0], 0, STATE)
        if not 0 < s.squared_beta < np.inf:
            s.outcome = BREAKDOWN
        s.beta = s.first_beta = s.phi_bar = np.sqrt(s.squared_beta)
        s.over_beta = 1 / s.beta
        s.last_beta = s.last_part = s.sine = s.delta_bar = s.epsilon = s.squared_T = s.largest_gamma = 0
        s.cosine = -1
        s.least_gamma = np.inf

    return run


@kernel
def minres_projection() -> Any:
    def run(args: Any, lo: int, hi: int, part: int) -> None:
        s = record(args[0], 0, STATE)
        s.own_part = s.alpha / s.beta

    return run


@kernel
def minres_rotation() -> Any:
    """Take the new column (beta, alpha, next beta) of the tridiagonal T through the last rotations, and a new one."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        s = record(args[0], 0, STATE)
        if not 0 <= s.squared_beta < np.inf:
            s.outcome = BREAKDOWN
            return
        s.last_beta, s.beta = s.beta, np.sqrt(s.squared_beta)
        s.over_beta = 1 / s.beta if s.beta else 0
        s.last_part = s.beta / s.last_beta
        s.squared_T += s.alpha**2 + s.last_beta**2 + s.beta**2

        epsilon, delta = s.epsilon, s.cosine * s.delta_bar + s.sine * s.alpha
        gamma_bar = s.sine * s.delta_bar - s.cosine * s.alpha
        s.epsilon, s.delta_bar = s.sine * s.beta, -s.cosine * s.beta
        s.Ar_over_r = np.hypot(gamma_bar, s.delta_bar)
        gamma = np.hypot(gamma_bar, s.beta)
        s.least_gamma, s.largest_gamma = min(s.least_gamma, gamma), max(s.largest_gamma, gamma)
        if gamma <= s.roundoff * s.largest_gamma:  # T is singular, and x is a least-squares solution already
            s.phi = s.over_gamma = s.of_w1 = s.of_w2 = s.of_u = 0
            s.of_r = 1
            return
        s.cosine, s.sine = gamma_bar / gamma, s.beta / gamma
        s.phi, s.phi_bar = s.cosine * s.phi_bar, s.sine * s.phi_bar
        s.over_gamma, s.of_w1, s.of_w2 = 1 / gamma, epsilon / gamma, delta / gamma
        s.of_r, s.of_u = s.sine**2, s.phi_bar * s.cosine * s.over_beta

    return run


@kernel
def minres_test() -> Any:
    """With an `rtol`, SciPy's tests set the goal: ||r||_M <= rtol ||A|| ||x||, or ||A r|| <= rtol ||A|| ||r||."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        s = record(args[0], 0, STATE)
        size_of_A, norm = np.sqrt(s.squared_T), np.sqrt(s.squared_norm)
        is_exhausted = s.beta == 0 or s.least_gamma <= 10 * s.roundoff * s.largest_gamma
        if s.rtol < 0:
            s.outcome = STALLED if is_exhausted else s.outcome
            return
        tolerance, reach = max(s.rtol, s.roundoff / 2), size_of_A * np.sqrt(s.squared_x)
        s.goal = norm * tolerance * reach / s.phi_bar if s.phi_bar > 0 else norm
        if is_exhausted or s.Ar_over_r <= tolerance * size_of_A or s.roundoff * reach >= s.first_beta:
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

    def tolerance_after(self, tolerance: float) -> float:
        has_own = self.state["rtol"] >= 0 and self.has_met_goal
        return 1.01 * float(self.state["goal"]) if has_own else tolerance

    def rtol_or(self, rtol: float) -> float:
        return float(self.state["rtol"]) if self.state["rtol"] >= 0 else rtol

    def allocate(self) -> None:
        self.last_u, self.u, self.v, self.y, self.w1, self.w2 = (self.vector() for _ in range(6))
        self.z = self.preconditioned(self.u)
        self.state["rtol"] = -1
        self.state["roundoff"] = epsilon(self.system.dtype)

    def begin(self, do: Listing) -> None:
        s, r = self.numbers, self.r
        do.set(self.u, r)
        do.set(self.last_u, r - r)
        do.set(self.w1, r - r)
        do.set(self.w2, r - r)
        do.apply(self.z, self.M, self.u)
        do.inner(s.squared_beta, self.u, self.z)
        do.compute(minres_first_vector())

    def step(self, do: Listing) -> None:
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
