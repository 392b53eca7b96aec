"""The loop around a method with short recurrences: steps, a recomputed residual, and a new start while that helps.

`solve`, a repeated solve and the drop-ins for SciPy all run it, each with its own `RecurrenceMonitor`.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from orthogonalizers.arrays import as_real, epsilon, unit_scales
from rkrylov.policy.methods import MOST_BREAKDOWNS
from rkrylov.result import Reason

if TYPE_CHECKING:  # it loads kernels
    from rkrylov.krylov.recurrence import Recurrence


class RecurrenceMonitor:
    """A front end's stopping rules, and its view of the steps. This one has those of `solve`, and watches nothing.

    Norms are in the units of the `Driver`.
    """

    judges_at_maxiter = True  # if not, steps that are cut short fail without a recomputed residual

    def accepts(self, driver: "Driver") -> bool:
        """Judge the residual that has just been recomputed, and is finite."""
        return driver.norm <= driver.tolerance

    def goal(self, driver: "Driver") -> float:
        """Return the residual norm, by the recurrence, at which the next cycle is to end."""
        goal = driver.tolerance / 2 if driver.cycles else driver.tolerance
        return max(goal, epsilon(driver.b.dtype) * driver.norm)

    def next_steps(self, driver: "Driver") -> float:
        """Return how many steps may pass before `on_steps`, or 0 to interrupt the solve."""
        return math.inf

    def on_steps(self, driver: "Driver") -> bool:
        """Return True to interrupt the solve."""
        return False

    def on_cycle(self, driver: "Driver") -> bool:
        """See x once its residual has been recomputed, and return True to interrupt the solve."""
        return False


class CycleEnd(NamedTuple):
    steps: int
    norm: float  # recomputed
    estimate: float  # by the recurrence
    breakdown: str | None


class Driver:
    """Solves for one contiguous column b of the system's type, from the guess x0, where None is zero.

    If squares of b's size would come near the ends of the range of numbers, the method works on `scale` times b and x.
    All norms here are in those units.

    Attributes
    ----------
    norm : float
        That of the residual that was last recomputed. It is NaN unless x is finite.
    norms : list of float
        The residual norm at the start and after each step. All but the last of a cycle come from the recurrence.
    """

    def __init__(
        self, method: "Recurrence", b: np.ndarray, x0: np.ndarray | None, rtol: float, atol: float, maxiter: int
    ) -> None:
        self.method = method
        self.b = b
        self.scale = 1.0
        self.steps = 0
        self.cycles: list[CycleEnd] = []
        self._maxiter = maxiter
        self._breakdowns = 0
        if x0 is not None:
            method.x.array[...] = x0
        self.norm, self.b_norm = method.measure(b, x0 is None)
        if not method.has_range_for(self.b_norm):
            self._rescale(x0)
        self.norms = [self.norm]
        self.tolerance = max(atol * self.scale, rtol * self.b_norm)

    def _rescale(self, x0: np.ndarray | None) -> None:
        largest = abs(as_real(self.b)).max()
        self.scale = unit_scales(np.array(largest, np.float64)).item()
        self.b = _times(self.b, self.scale)
        is_zero = x0 is None or largest == 0  # b = 0 has the solution 0, whatever the guess
        if x0 is not None:
            self.method.x.array[...] = _times(x0, self.scale)
        self.norm, self.b_norm = self.method.measure(self.b, is_zero)

    def x(self) -> np.ndarray:
        """Return the iterate in the caller's units. Later steps may change that array."""
        x = self.method.x.array[:, 0]
        return x if self.scale == 1 else _times(x, 1 / self.scale)

    def run(self, monitor: RecurrenceMonitor) -> Reason | None:
        """Return why the solve has ended, or None if the monitor has interrupted it."""
        method = self.method
        reason = self.verdict(monitor)
        while reason is None:
            norm_before = self.norm
            steps_before = self.steps
            method.start(self.norm, monitor.goal(self))
            is_interrupted = self._take_steps(monitor)
            if self.steps >= self._maxiter and method.is_running and not monitor.judges_at_maxiter:
                return Reason.MAXITER
            self._end_cycle(self.steps - steps_before)
            is_interrupted |= monitor.on_cycle(self)
            reason = self.verdict(monitor)
            if is_interrupted:
                break
            if reason is None and not self._may_restart(norm_before):
                reason = Reason.STAGNATION
        return reason

    def _take_steps(self, monitor: RecurrenceMonitor) -> bool:
        """Go on until the method or `maxiter` ends the cycle. Return True if the monitor interrupts it first."""
        while self.method.is_running and self.steps < self._maxiter:
            most = monitor.next_steps(self)
            if most <= 0:
                return True
            norms = self.method.advance(min(most, self._maxiter - self.steps))
            self.steps += len(norms)
            self.norms += norms
            if norms and monitor.on_steps(self):
                return True
        return False

    def _end_cycle(self, steps: int) -> None:
        method = self.method
        if self.scale != 1:  # judge the x that the caller gets, which may have overflowed or underflowed
            method.x.array[:, 0] = _times(self.x(), self.scale)
        self.norm = method.measure(self.b)[0]
        estimate = self.norms[-1]
        if steps:
            self.norms[-1] = self.norm if math.isfinite(self.norm) else self.norms[-2]
        self.cycles.append(CycleEnd(steps, self.norm, estimate, method.breakdown))

    def verdict(self, monitor: RecurrenceMonitor) -> Reason | None:
        """Return why the solve must end at the residual that was last recomputed, if it must."""
        if not math.isfinite(self.norm):
            return Reason.NOT_FINITE
        if self.norm == 0 or monitor.accepts(self):
            return Reason.CONVERGED
        return Reason.MAXITER if self.steps >= self._maxiter else None

    def _may_restart(self, norm_before: float) -> bool:
        """A new start must be earned by halving the residual, except after the first few breakdowns that it mends."""
        method = self.method
        has_halved = self.norm < norm_before / 2
        if not method.needs_restart:
            return has_halved and method.has_met_goal
        if not has_halved:
            self._breakdowns += 1
        return self.cycles[-1].steps > 0 and self._breakdowns <= MOST_BREAKDOWNS


def _times(x: np.ndarray, power_of_two: float) -> np.ndarray:
    """The factor may lie beyond the range of x's type, and so may the product."""
    with np.errstate(all="ignore"):
        return (x * np.float64(power_of_two)).astype(x.dtype, copy=False)
