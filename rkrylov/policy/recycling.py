"""Whether to keep vectors over a restart, where the user has not said."""

import math

from rkrylov.krylov.plan import Plan, Report
from rkrylov.krylov.system import System
from rkrylov.policy.costs import recycling_work, step_work
from rkrylov.policy.signs import cycles_left, least_achieved

# The share of the remaining steps that recycling is expected to save: so much, as much again for each cycle that would
# remain, and at most the second number. A cycle with a residual reduction beyond the third has met no small eigenvalue.
_SAVED, _MOST_SAVED, _FAST_CYCLE = 0.2, 0.6, 12.0
# With no more than so many cycles to go, this share of the vectors saves as many steps as all would.
_FEW_CYCLES, _FEW_VECTORS = 2, 0.4
_ENDLESS = 100  # cycles
# The kept vectors take this many cycles to become accurate enough to be judged.
SETTLING_CYCLES = 3


def count_to_keep(plan: Plan, report: Report) -> int:
    few = max(math.ceil(_FEW_VECTORS * plan.recycled), report.recycled)
    return min(few, plan.recycled) if cycles_left(report) <= _FEW_CYCLES else plan.recycled


def _slowdown(plan: Plan, system: System, cycles: float, count: int) -> float:
    """The work of so many cycles with recycling, over that without."""
    steps = cycles * plan.width * plan.restart
    restarts = max(cycles, 1) * recycling_work(plan, system.workspace.rows.share, count)
    return (steps * step_work(plan, system, count) + restarts) / (steps * step_work(plan, system))


def is_worth_starting(plan: Plan, system: System, report: Report) -> bool:
    """For a plan with room for it, after a cycle without."""
    if not (plan.recycled and 0 < least_achieved(report) < _FAST_CYCLE):
        return False
    left = min(cycles_left(report), _ENDLESS)
    share = 1 - min(_SAVED * (1 + left), _MOST_SAVED)
    return left > 0 and share * _slowdown(plan, system, share * left, count_to_keep(plan, report)) < 1


def is_worth_continuing(plan: Plan, system: System, report: Report, cycles: int) -> bool:
    """After so many `cycles` with recycling.

    Removing eigenvalues up to s times the smallest speeds up convergence by about sqrt(s), as it would that of
    conjugate gradients. The last few steps of a solve are not worth one more renewal.
    """
    speedup = 1 / (1 - _MOST_SAVED) if cycles < SETTLING_CYCLES else report.spread**0.5
    left = min(cycles_left(report), _ENDLESS)
    return bool(plan.recycled and left > 0 and _slowdown(plan, system, left, count_to_keep(plan, report)) < speedup)
