"""When more cycles are of no use to a column."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from rkrylov.krylov.plan import Outcome, Report
from rkrylov.policy.progress import NEGLIGIBLE, STALLED, has_gap
from rkrylov.result import Reason

# Cycles with a residual gap after which rounding is the likely limit, and after which the column is given up.
_GAPS_AT_ROUNDING_LEVEL, _MOST_GAPS = 2, 4
# A stalled column is judged after this many cycles,
_MOST_CYCLES = 10
# or after fewer if they took many steps, or were unsketched and achieved next to nothing.
_FEWEST_CYCLES, _MANY_STEPS, _NEXT_TO_NOTHING = 3, 1000, 1e-4
_ROUNDING = 1e-13  # an unsketched cycle that changes the residual by less will repeat itself
# Noise explains a residual up to this many times its size. But the solution of a singular, inconsistent system can grow
# until rounding errors hide the inconsistency, so ||A|| ||x|| / ||b|| must stay under the second number, and the
# residual under this share of b.
_NOISE_FACTOR, _LARGEST_GROWTH, _LARGEST_NOISE = 10, 1e10, 0.05


def is_noise(residual: float, b_norm: float, noise: float, reach: Callable[[], float]) -> bool:
    """Tell whether a residual is noise, given `System.noise` and a function for `System.reach`."""
    return residual <= min(_NOISE_FACTOR * noise, _LARGEST_NOISE * b_norm) and reach() <= _LARGEST_GROWTH * b_norm


@dataclass
class _Stall:
    """A column's cycles since its last real progress, or since the plan last changed."""

    cycles: int = 0
    gaps: int = 0
    steps: int = 0
    net: float = 0.0  # residual reduction
    best: float = 0.0

    def add(self, outcome: Outcome, steps: int) -> None:
        self.cycles, self.gaps, self.steps = self.cycles + 1, self.gaps + has_gap(outcome), self.steps + steps
        self.net += outcome.achieved
        self.best = max(self.best, self.net)


class Stopping:
    """`max_cycles` is SciPy's limit. Its contract is to go on while a cycle can take all of its steps."""

    def __init__(self, maxiter: int, max_cycles: int | None) -> None:
        self._maxiter, self._max_cycles = maxiter, max_cycles
        self._cycles: defaultdict[int, int] = defaultdict(int)
        self._stalls: defaultdict[int, _Stall] = defaultdict(_Stall)
        self.at_rounding_level = False

    def renew(self) -> None:
        self._stalls.clear()

    def count_cycles(self, column: int, count: int) -> None:
        self._cycles[column] += count

    def out_of_steps(self, report: Report) -> list[int]:
        """Count the cycle, and return the columns that may not take another."""
        most = self._max_cycles or math.inf
        for outcome in report.outcomes:
            self._cycles[outcome.column] += 1
        return [o.column for o in report.outcomes if o.steps >= self._maxiter or self._cycles[o.column] >= most]

    def verdicts(self, report: Report, full: bool) -> dict[int, Reason]:
        """The columns to give up, after a cycle that no change of plan can improve on. `full` if it ran all steps."""
        verdicts = {}
        for outcome in report.outcomes:
            stall = self._stalls[outcome.column]
            stall.add(outcome, report.length)
            if math.isnan(outcome.achieved):
                verdicts[outcome.column] = Reason.NOT_FINITE
            elif stall.best >= STALLED:
                del self._stalls[outcome.column]
            elif self._is_hopeless(outcome, not report.sketched, full):
                verdicts[outcome.column] = Reason.STAGNATION
        return verdicts

    def _is_hopeless(self, outcome: Outcome, exact: bool, full: bool) -> bool:
        stall = self._stalls[outcome.column]
        self.at_rounding_level = stall.gaps >= _GAPS_AT_ROUNDING_LEVEL
        if stall.gaps >= _MOST_GAPS:
            return True
        if self._max_cycles is not None:
            return stall.cycles >= _MOST_CYCLES and not full
        if exact and not has_gap(outcome) and abs(outcome.achieved) < _ROUNDING:
            return True
        is_clear = stall.steps >= _MANY_STEPS or (exact and stall.best < _NEXT_TO_NOTHING)
        if stall.cycles < (_FEWEST_CYCLES if is_clear else _MOST_CYCLES):
            return False
        del self._stalls[outcome.column]
        in_reach = stall.best / max(stall.steps, 1) * (self._maxiter - outcome.steps) >= outcome.needed
        return stall.best < NEGLIGIBLE or not in_reach
