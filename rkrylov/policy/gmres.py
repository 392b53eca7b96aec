"""The rules of one run of GMRES. After a cycle, one `Report` goes in and one `Decision` comes out.

`planning` turns sizes into a plan, `adaptation` changes it as cycles go, and `stopping` gives up.
"""

import math

from rkrylov.krylov.plan import CycleRules, Decision, Report
from rkrylov.krylov.system import System
from rkrylov.policy.adaptation import Adaptation
from rkrylov.policy.options import Options
from rkrylov.policy.progress import CREDIBLE, LEAST_SHARE, SKETCH_NOISE, STALLED, has_gap, least_achieved
from rkrylov.policy.stopping import Stopping
from rkrylov.result import Reason

# After an estimate has wrongly said "converged", the aim falls by what was missed and this margin,
_AIM_MARGIN = 0.8
# but to no less than this share of the last.
_LOWEST_AIM = 0.25


class GmresPolicy:
    def __init__(self, options: Options, system: System, columns: int) -> None:
        self.maxiter = options.most_steps(system.workspace.rows.total)
        self.has_seen_gap = False
        self._least_achieved = math.inf  # in any cycle so far
        self._stopping = Stopping(self.maxiter, options.max_cycles)
        self._adaptation = Adaptation(options._replace(maxiter=self.maxiter), system, columns)
        self.decision = Decision(self._adaptation.plan, [1.0] * columns, {}, self._adaptation.keep)

    @property
    def at_rounding_level(self) -> bool:
        return self._stopping.at_rounding_level

    @property
    def good_reduction(self) -> float:
        """After a full cycle with this residual reduction the plan would stay, as far as is known."""
        return min(self._adaptation.good_reduction, max(self._least_achieved / 2, STALLED))

    def rules(self, good_reduction: float) -> CycleRules:
        """For a compiled solve, given the `good_reduction` of an earlier one."""
        good_reduction = min(good_reduction, self.good_reduction)
        return CycleRules(good_reduction, LEAST_SHARE, CREDIBLE, SKETCH_NOISE, _LOWEST_AIM, _AIM_MARGIN)

    @property
    def has_recycled(self) -> bool:
        return self._adaptation.recycles

    def count_cycles(self, count: int) -> None:
        self._stopping.count_cycles(0, count)

    def note_reduction(self, achieved: float) -> None:
        """That of a cycle, also of one at which a whole program has stopped, so that the next program goes on there."""
        self._least_achieved = min(self._least_achieved, achieved)

    def review(self, report: Report) -> Decision:
        """Change the plan, or give up the columns that nothing more can help."""
        aims = self.decision.aims
        for outcome in report.outcomes:
            if outcome.met_goal:
                aims[outcome.column] *= max(_LOWEST_AIM, _AIM_MARGIN * math.exp(-outcome.needed))
            if has_gap(outcome) or outcome.achieved < -STALLED:
                self.has_seen_gap = True
        self.note_reduction(least_achieved(report))
        spent = self._stopping.out_of_steps(report)
        if self._adaptation.review(report):
            self._stopping.renew()
            verdicts = {}
        else:
            verdicts = self._stopping.verdicts(report, full=report.length == self.decision.plan.restart)
        verdicts |= {j: Reason.MAXITER for j in spent if verdicts.get(j) is not Reason.NOT_FINITE}
        self.decision = Decision(self._adaptation.plan, aims, verdicts, self._adaptation.keep)
        return self.decision
