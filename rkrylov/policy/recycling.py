"""Whether to keep vectors over a restart, and how many, where the user has not said."""

import math

from rkrylov.krylov.plan import Plan, Report
from rkrylov.krylov.system import System
from rkrylov.policy.progress import cycles_left, least_achieved
from rkrylov.policy.work import recycling_work, step_work

FAST_CYCLE = 12.0  # a cycle with a larger residual reduction has met no small eigenvalue
FAIR_CYCLE = 0.7  # and beyond this one, restarts lose little
_LEAST_PROGRESS = 1e-6  # a cycle with less has learnt nothing, whatever the noise of its sketch shows
_FEW_CYCLES = 2  # that remain
_ENDLESS = 100
# The share of the remaining steps that recycling is expected to save: so much, and as much again for each cycle that
# remains, up to the last number. With fair cycles of a fixed restart it is at most twice the first, and in a long
# solve just that.
_SAVED = 0.2
_MOST_SAVED = 0.8
# This share of the vectors does nearly as well as all, near the end or in fair cycles. In those it is preferred if all
# would raise the work of a step by the second number.
_FEW_VECTORS = 0.4
_DEAR = 1.45


def _left(report: Report) -> float:
    return min(cycles_left(report), _ENDLESS)


def _slowdown(plan: Plan, system: System, cycles: float, count: int) -> float:
    """The work of so many cycles with `count` recycled vectors, over that with none."""
    steps = cycles * plan.width * plan.restart
    restarts = (cycles + 1) * recycling_work(plan, system.workspace.rows.share, count)
    return (steps * step_work(plan, system, count) + restarts) / (steps * step_work(plan, system))


def count_to_keep(plan: Plan, system: System, report: Report) -> int:
    """All that there is room for, unless few will do. A subspace never shrinks."""
    left = _left(report)
    if not (plan.recycled and left > 0):
        return 0
    is_fair = least_achieved(report) > FAIR_CYCLE
    few_will_do = left <= _FEW_CYCLES or (is_fair and _slowdown(plan, system, left, plan.recycled) > _DEAR)
    few = max(math.ceil(_FEW_VECTORS * plan.recycled), report.recycled)
    return min(few, plan.recycled) if few_will_do else plan.recycled


def is_worth_starting(plan: Plan, system: System, report: Report, may_lengthen: bool) -> bool:
    """For a plan with room for it, after a cycle without. If the restart `may_lengthen`, it spares that cost too."""
    left, achieved = _left(report), least_achieved(report)
    has_progress = min(outcome.beyond_best for outcome in report.outcomes) > _LEAST_PROGRESS
    if not (plan.recycled and has_progress and 0 < achieved < FAST_CYCLE and left > 0):
        return False
    is_long = left + report.outcomes[0].steps / plan.restart > 1 + _FEW_CYCLES
    most_saved = _MOST_SAVED
    if achieved > FAIR_CYCLE and not may_lengthen:
        most_saved = _SAVED if is_long else 2 * _SAVED
    share = 1 - min(_SAVED * (1 + left), most_saved)
    return share * _slowdown(plan, system, share * left, count_to_keep(plan, system, report)) < 1
