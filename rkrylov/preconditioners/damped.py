"""``M="amg damped"``: multigrid for waves, on the same problem in an absorbing medium.

This is the shifted Laplacian preconditioner. For A = K - k^2 M, the cycle is that of K - (1 + i) k^2 M. K annihilates
constants, so A's row sums give k^2 M, lumped.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from rkrylov.operators.base import Operator
from rkrylov.operators.costs import USUAL_REDUCTION
from rkrylov.operators.matching import FactorizationError
from rkrylov.operators.survey import Survey
from rkrylov.preconditioners.kind import Kind, SystemMatrix, has_waves
from rkrylov.preconditioners.multigrid import Amg, Hierarchy

# A damped wave falls by a factor of e over so many levels of the graph, divided by the root of a row's relative sum.
_DECAY_LEVELS = 4


def _mass_and_absorption(survey: Survey) -> tuple[np.ndarray, float]:
    """Return k^2 M for each row, and the sum of A's imaginary parts. Its sign is A's convention for time."""
    sums = survey.A @ np.ones(survey.rows)
    return np.maximum(-sums.real * np.sign(survey.diagonal.real), 0), float(sums.imag.sum())


@dataclass(frozen=True)
class DampedAmg(Amg):
    name = "amg damped"

    @classmethod
    def candidates(cls, survey: Survey) -> list[Kind]:
        """Where nothing absorbs the waves, as with a real A, it takes about as many steps as ILU, at more work."""
        return super().candidates(survey) if survey.dtype.kind == "c" and has_waves(survey) else []

    def _steps(self, A: SystemMatrix) -> float:
        """The eigenvalues of A M come as close to 0 as A's own absorption is small beside the damping. And however
        well a boundary absorbs, each step brings a wave only a part of the way there."""
        survey = A.survey
        mass, absorption = _mass_and_absorption(survey)
        weakness = mass.sum() / abs(absorption) if absorption else math.inf
        distance = survey.depth * math.sqrt(max(-survey.row_sum, 0)) / _DECAY_LEVELS
        return min(USUAL_REDUCTION * max(weakness, distance, 1), survey.rows)

    def build(self, A: SystemMatrix) -> Operator:
        survey = A.survey
        if survey.dtype.kind != "c":
            raise FactorizationError("'amg damped' needs a complex A, whose waves are absorbed: try 'auto'")
        mass, absorption = _mass_and_absorption(survey)
        damping = scipy.sparse.diags_array(math.copysign(1, absorption) * 1j * mass, dtype=survey.dtype)
        return Hierarchy().build(Survey((survey.A + damping).tocsr()))
