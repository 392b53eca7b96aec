"""BiCGStab (van der Vorst 1992), with M on the right."""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.native import call
from orthogonalizers.runtime.signature import Record, Words
from rkrylov.krylov.listing import MethodListing
from rkrylov.krylov.recurrence import BREAKDOWN, COMMON, STALLED, Recurrence

_NUMBERS = ("rho", "last_rho", "shadow_v", "tr", "alpha", "beta", "omega", "beta_omega")
STATE = np.dtype([*COMMON, *((name, np.complex128) for name in _NUMBERS), ("tt", np.float64), ("is_half", np.int64)])


@kernel
def bicgstab_direction() -> Any:
    def run(s: Record[STATE]) -> None:
        s.is_half = 0
        if s.rho == 0 or (s.steps and s.omega == 0):
            s.outcome = BREAKDOWN
            return
        s.beta = s.rho / s.last_rho * (s.alpha / s.omega) if s.steps else 0
        s.beta_omega = s.beta * s.omega if s.steps else 0
        s.last_rho = s.rho

    return run


@kernel
def bicgstab_step_length() -> Any:
    def run(s: Record[STATE]) -> None:
        s.products_with_M += 1
        s.products_with_A += 1
        if 0 < abs(s.shadow_v) < np.inf:
            s.alpha = s.rho / s.shadow_v
        else:
            s.outcome = BREAKDOWN

    return run


@kernel
def bicgstab_half_step() -> Any:
    """It counts as a whole one if it meets the goal."""

    def run(lo: int, hi: int, part: int, s: Record[STATE], count_step: int, operands: Words) -> None:
        s.is_half = np.sqrt(s.squared_norm) <= s.goal
        if s.is_half:
            call(count_step, (operands, lo, hi, part))

    return run


@kernel
def bicgstab_smoothing() -> Any:
    def run(s: Record[STATE]) -> None:
        s.products_with_M += 1
        s.products_with_A += 1
        s.omega = s.tr * (1 / s.tt) if s.tt > 0 else 0

    return run


class Bicgstab(Recurrence):
    """A step takes two products with A and two with M. It keeps x, r, its shadow, p, v, t and, with an M, z."""

    name = "bicgstab"
    STATE = STATE
    SUMS_A_STEP = 4
    BREAKDOWN = "an inner product that it divides by is zero"

    @property
    def has_ended_within_step(self) -> bool:
        return bool(self.state["is_half"])

    @property
    def needs_restart(self) -> bool:
        """A new shadow residual gets past a breakdown. Where rounding hides one, the residual stalls or jumps."""
        return bool(self.state["outcome"] in (BREAKDOWN, STALLED))

    def allocate(self) -> None:
        self.shadow = self.vector()
        self.p = self.vector()
        self.v = self.vector()
        self.t = self.vector()
        self.z = None if self.M is None else self.vector()

    def begin(self, do: MethodListing) -> None:
        do.set(self.shadow, self.r)
        do.set(self.p, self.r)  # any finite numbers, since beta is 0
        do.set(self.v, self.r)
        do.inner(self.numbers.rho, self.shadow, self.r)

    def step(self, do: MethodListing) -> None:
        s, x, r, shadow, p, v, t = self.numbers, self.x, self.r, self.shadow, self.p, self.v, self.t
        Mp = self.z or p
        Mr = self.z or r
        do.compute(bicgstab_direction())  # beta = (rho / last rho) (alpha / omega)
        do.set(p, r + s.beta * p - s.beta_omega * v)
        do.apply(Mp, self.M, p)
        do.apply(v, self.A, Mp)
        do.inner(s.shadow_v, shadow, v)
        do.compute(bicgstab_step_length())  # alpha = rho / shadow^H v
        do.set(x, x + s.alpha * Mp)
        do.set(r, r - s.alpha * v)
        do.inner(s.squared_norm, r, r)
        do.compute(bicgstab_half_step(), *self.counting_stage)

        do.apply(Mr, self.M, r)
        do.apply(t, self.A, Mr)
        do.inner(s.tr, t, r)
        do.inner(s.tt, t, t)
        do.compute(bicgstab_smoothing())  # omega = t^H r / t^H t
        do.set(x, x + s.omega * Mr)
        do.set(r, r - s.omega * t)
        do.inner(s.squared_norm, r, r)
        do.inner(s.rho, shadow, r)
        self.end_step(do)
