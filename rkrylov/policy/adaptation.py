"""How restart length, recycling and precision follow the convergence."""

from typing import Any

from rkrylov.krylov.plan import Report
from rkrylov.krylov.system import System
from rkrylov.policy.options import Options
from rkrylov.policy.planning import FIRST_RESTART, LONGEST_CYCLE, Planner, is_short
from rkrylov.policy.progress import NEGLIGIBLE, STALLED, cycles_left, has_gap, least_achieved
from rkrylov.policy.recycling import FAIR_CYCLE, FAST_CYCLE, count_to_keep, is_worth_starting

_FEW_CYCLES = 4  # with no more to go, the restart stays
_QUICK_STEPS = 36  # of a whole solve
_SINGLE_CYCLES = 2  # with more long ones to go, single precision is what holds them back
_SETTLING_CYCLES = 3  # that recycled vectors take to become accurate enough to be judged
# The restart doubles while a cycle's residual reduction is under this. With recycling, less is lost at a restart.
_LENGTHEN_BELOW = 1.5
_LENGTHEN_RECYCLED_BELOW = 0.2
# After a cycle that has done nothing, a longer one is tried up to four times the first restart, or while its rows times
# columns times steps squared stay under about a second's work.
_SPECULATIVE_WORK = 2e9


class Adaptation:
    """Starts from the cheapest plan for a system, and changes it after each cycle.

    Attributes
    ----------
    plan : Plan
    keep : int
        The vectors to recycle from the last cycle.
    """

    def __init__(self, options: Options, system: System, columns: int) -> None:
        self._options = options
        self._system = system
        self._planner = Planner(options, system)
        self._settings, self.plan = self._planner.fit(self._planner.first_settings(max(columns, 1)))
        self._may_recycle = self._planner.may_recycle
        self._cycles_recycled = 0
        self.recycles = False  # by its own choice
        self.keep = self.plan.recycled if options.recycle else 0

    @property
    def good_reduction(self) -> float:
        """After a full cycle with this residual reduction, nothing is changed."""
        if self._may_recycle:
            return FAST_CYCLE
        return _LENGTHEN_BELOW if self._options.restart is None else STALLED

    def review(self, report: Report) -> bool:
        """Adapt the plan to a cycle that left columns unfinished. True if the next cycle has a new chance."""
        self._cycles_recycled = self._cycles_recycled + 1 if report.recycled else 0
        is_full = report.length == self.plan.restart
        has_any_gap = any(map(has_gap, report.outcomes))
        is_long = not is_short(report.length, self._planner.share, True)
        was_taken_for_short = (has_any_gap or is_long) and self._try()
        if has_any_gap:
            self.keep = 0  # what this cycle has computed is not to be trusted
            return was_taken_for_short or self._close_gap()
        if self._settings.is_trial:
            return self._review_trial(report)
        if self._settings.selective and self._settings.stays_short:
            if least_achieved(report) > FAIR_CYCLE or cycles_left(report) <= 1:
                return False
            self._leave_selective()
        if self._settings.selective and self._options.restart is None:
            return self._review_long_cycle(report)
        if self._settings.selective and not is_full and cycles_left(report) > _FEW_CYCLES:  # rounding errors end them
            return self._leave_single() or self._leave_selective()
        is_nearly_done = self._settings.selective and cycles_left(report) <= 1  # by steps far cheaper than recycling's
        if is_full and self._may_recycle and not self.recycles and not is_nearly_done:
            roomy = self._planner.plan(self._settings._replace(recycling=True, selective=False, is_short=False))
            if is_worth_starting(roomy, self._system, report, self._options.restart is None):
                self.recycles = roomy == self.plan or self._try(recycling=True, selective=False)
        if 2 * report.waiting <= self.plan.width and cycles_left(report) > 1:
            self._try(width=report.waiting)  # for the sketch and the kernels of a narrower block
        changed = is_full and self._lengthen(report)
        if is_full and least_achieved(report) < STALLED:
            changed |= self._leave_single()
        if self._options.recycle is not None:
            self.keep = self.plan.recycled
        elif self.recycles:
            self.keep = count_to_keep(self.plan, self._system, report)
        return changed or was_taken_for_short

    def _try(self, **changes: Any) -> bool:
        """Change settings, if that changes the plan and the new one is allowed. The solve is then not short."""
        settings = self._settings._replace(is_short=False, **changes)
        if settings == self._settings:
            return False
        plan = self._planner.plan(settings)
        if plan == self.plan or not self._planner.allows(plan):
            return False
        self._settings = settings
        self.plan = plan
        return True

    def _close_gap(self) -> bool:
        """Give up what trades accuracy for speed, one thing at a time. Each cycle draws a new sketch in any case."""
        if self._leave_single() or self._leave_selective():
            return True
        self._may_recycle = False
        self.recycles = False
        return False

    def _review_trial(self, report: Report) -> bool:
        """A block's steps are dearer here, but it saves what each column costs beside its steps."""
        if report.outcomes[0].steps + cycles_left(report) * report.length <= _QUICK_STEPS:
            return False
        self._settings, self.plan = self._planner.fit(self._planner.first_settings(1))
        return True

    def _review_long_cycle(self, report: Report) -> bool:
        """Where several more would be needed, one column does better with short cycles that recycle.

        A block seldom gains from that. It tries longer cycles, and leaves only if those are still slow.
        """
        left = cycles_left(report)
        if 2 * report.waiting <= self.plan.width and left > 1:
            self._try(width=report.waiting)
        if left > _SINGLE_CYCLES and self._leave_single():
            return True
        if left <= _FEW_CYCLES:
            return False
        if self.plan.width == 1:
            return self._leave_selective()
        if report.length == self.plan.restart and self._lengthen(report):
            return True
        return least_achieved(report) < _LENGTHEN_BELOW and self._leave_selective()

    def _leave_selective(self) -> bool:
        if not self._settings.selective:
            return False
        if self.plan.width > 1:
            return self._try(selective=False, single_allowed=False)
        return self._try(selective=False, restart=self._options.restart or FIRST_RESTART)

    def _leave_single(self) -> bool:
        """Return to the working precision for good, even at the price of a smaller basis."""
        is_single = self.plan.dtype != self._system.dtype or self.plan.single_copies
        if self._options.basis_dtype is not None or not is_single:
            return False
        try:
            self._settings, self.plan = self._planner.fit(self._settings._replace(single_allowed=False))
        except MemoryError:
            return False
        return True

    def _lengthen(self, report: Report) -> bool:
        plan, achieved = self.plan, least_achieved(report)
        recycles = self.recycles or bool(self._options.recycle)
        if self._options.restart is not None or cycles_left(report) <= _FEW_CYCLES:
            return False
        if recycles and self._cycles_recycled < _SETTLING_CYCLES and achieved >= NEGLIGIBLE:
            return False
        if achieved >= (_LENGTHEN_RECYCLED_BELOW if recycles else _LENGTHEN_BELOW):
            return False
        longer = min(2 * plan.restart, LONGEST_CYCLE // plan.width)
        is_worth_trying = (
            min(outcome.beyond_best for outcome in report.outcomes) > NEGLIGIBLE
            or longer <= 4 * FIRST_RESTART
            or self._planner.share * plan.width * longer**2 <= _SPECULATIVE_WORK
        )
        if not (longer > plan.restart and is_worth_trying and self._try(restart=longer)):
            return False
        self._cycles_recycled = 0
        return True
