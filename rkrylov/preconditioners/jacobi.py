"""The inverse of the diagonal, and no preconditioner at all."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from rkrylov.operators.base import Operator
from rkrylov.operators.costs import MACHINE, Estimate
from rkrylov.operators.matching import FactorizationError
from rkrylov.operators.sparse import SparseOperator
from rkrylov.operators.survey import Survey
from rkrylov.preconditioners.kind import UNLIKELY, Kind, SystemMatrix, ilu_steps
from rkrylov.preconditioners.level import LevelIlu

_STEPS = 2.8  # for each step with ILU(0)
_DENSE_STEPS = 42
# The relative spread of a diagonal within which Jacobi changes too little to be worth its pass.
_EVEN_AT_MOST = 0.7
_EVEN_ON_AVERAGE = 0.1


def inverse_diagonal(diagonal: np.ndarray, purpose: str) -> np.ndarray:
    inverse = 1 / diagonal
    if not np.isfinite(inverse).all():
        row = np.isfinite(inverse).argmin()
        raise FactorizationError(
            f"{purpose} meets a zero on the diagonal in row {row} (counting from 0): try the preconditioner 'auto'"
        )
    return inverse


def _suits_jacobi(diagonal: np.ndarray) -> bool:
    middle = diagonal[len(diagonal) // 2]
    spread = abs(diagonal - middle) / abs(middle)
    return bool(diagonal.all() and not (spread.max() < _EVEN_AT_MOST and spread.mean() < _EVEN_ON_AVERAGE))


@dataclass(frozen=True)
class Jacobi(Kind):
    """Divides by the diagonal if it `scales`, and is else no preconditioner at all."""

    scales: bool = True

    @property
    def name(self) -> str | None:
        return "jacobi" if self.scales else None

    @classmethod
    def candidates(cls, survey: Survey) -> list[Kind]:
        return [cls(_suits_jacobi(survey.diagonal))]

    def is_weaker_than(self, other: Kind) -> bool:
        return isinstance(other, LevelIlu)

    def estimate(self, A: SystemMatrix, within: float = math.inf) -> Estimate:
        survey = A.survey
        steps: float = _DENSE_STEPS
        if not survey.is_dense:
            steps = _STEPS * ilu_steps(survey) * (UNLIKELY if survey.zero_pivots else 1)
        return Estimate(MACHINE.ilu_call, steps, survey.rows) if self.scales else Estimate(0, steps, 0)

    def build(self, A: SystemMatrix) -> Operator | None:
        if not self.scales:
            return None
        return SparseOperator(scipy.sparse.diags_array(inverse_diagonal(A.survey.diagonal, "Jacobi"), format="csr"))
