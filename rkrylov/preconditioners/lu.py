"""``M="lu"``: the factors of the direct solver."""

import math
from dataclasses import dataclass

from rkrylov.direct.analysis import Analysis, Purpose
from rkrylov.operators.base import Operator
from rkrylov.operators.costs import Estimate
from rkrylov.operators.survey import Survey
from rkrylov.preconditioners.kind import Kind, SystemMatrix


def analysis_of(A: SystemMatrix) -> Analysis:
    if Lu not in A.kept:
        A.kept[Lu] = Analysis(A.survey, A.memory_limit, A.earlier.pop(Lu, None))
    return A.kept[Lu]


@dataclass(frozen=True)
class Lu(Kind):
    name = "lu"
    is_direct = True

    @classmethod
    def candidates(cls, survey: Survey) -> list[Kind]:
        return [cls()]

    def estimate(self, A: SystemMatrix, within: float = math.inf) -> Estimate:
        return analysis_of(A).estimate(within)

    def build(self, A: SystemMatrix) -> Operator:
        from rkrylov.direct.solver import DirectSolver

        return DirectSolver(analysis_of(A), Purpose(may_round=A.may_round)).factors()
