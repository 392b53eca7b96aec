"""The rules of one run of GMRES. After a cycle, one `Report` goes in and one `Decision` comes out.

`planning` turns sizes into a plan, `adaptation` changes it as cycles go, and `stopping` gives up.
"""

import math

from rkrylov.krylov.plan import Decision, Report
from rkrylov.krylov.system import System
from rkrylov.policy.adaptation import Adaptation
from rkrylov.policy.options import Options
from rkrylov.policy.progress import STALLED, has_gap, least_achieved
from rkrylov.policy.stopping import Stopping
from rkrylov.result import Reason

_LOWEST_AIM = 0.25  # of the last, after an estimate has wrongly said "converged"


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
        """That of a full cycle after which the plan would stay, as far as is known."""
        return min(self._adaptation.good_reduction, max(self._least_achieved / 2, STALLED))

    @property
    def has_recycled(self) -> bool:
        return self._adaptation.recycles

    def count_cycles(self, count: int) -> None:
        self._stopping.count_cycles(0, count)

    def review(self, report: Report) -> Decision:
        """Change the plan, or give up the columns that nothing more can help."""
        aims = self.decision.aims
        for outcome in report.outcomes:
            if outcome.met_goal:
                aims[outcome.column] *= max(_LOWEST_AIM, 0.8 * math.exp(-outcome.needed))  # lower by what it has missed
            if has_gap(outcome) or outcome.achieved < -STALLED:
                self.has_seen_gap = True
        self._least_achieved = min(self._least_achieved, least_achieved(report))
        spent = self._stopping.out_of_steps(report)
        if self._adaptation.review(report):
            self._stopping.renew()
            verdicts = {}
        else:
            verdicts = self._stopping.verdicts(report, full=report.length == self.decision.plan.restart)
        verdicts |= {j: Reason.MAXITER for j in spent if verdicts.get(j) is not Reason.NOT_FINITE}
        self.decision = Decision(self._adaptation.plan, aims, verdicts, self._adaptation.keep)
        return self.decision
