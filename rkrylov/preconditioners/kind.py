"""What each kind of preconditioner can do: know its names, estimate its cost, and build itself."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from rkrylov.operators import stored_matrix
from rkrylov.operators.base import Operator
from rkrylov.operators.costs import Estimate
from rkrylov.operators.definite import WAVES
from rkrylov.operators.survey import Survey

UNLIKELY = 10  # times the steps, for a method that does not suit the matrix
MASS = 0.1  # the row sum, over the diagonal, beyond which a matrix is taken to be well conditioned


class SystemMatrix:
    """An operator with entries and at least one row, to be preconditioned.

    `may_round` allows factors that compute in single precision. If it `may_be_definite`, CG will be tried.

    Attributes
    ----------
    kept : dict
        What each kind has computed for this matrix, under its class.
    earlier : dict
        The same for the last matrix, if that has had this pattern.
    """

    def __init__(
        self,
        A: Operator,
        memory_limit: int,
        may_round: bool,
        earlier: "SystemMatrix | None" = None,
        may_be_definite: bool = False,
    ) -> None:
        self.may_be_definite = may_be_definite
        self.operator = A
        self.memory_limit = memory_limit
        self.may_round = may_round
        self.survey = Survey(stored_matrix(A, "a named M"))
        self.kept: dict[type, Any] = {}
        self.earlier: dict[type, Any] = {}
        if earlier is not None and self.survey.has_pattern_of(earlier.survey):
            self.survey = Survey(self.survey.stored, earlier.survey)
            self.earlier = earlier.earlier | earlier.kept


@dataclass(frozen=True)
class Kind(ABC):
    """A preconditioner that has not been built. To add one, subclass this and list it in `named.KINDS`."""

    is_direct: ClassVar[bool] = False

    @property
    @abstractmethod
    def name(self) -> str | None:
        """Return the name that a result reports."""

    @classmethod
    def named(cls, name: str) -> "Kind | None":
        return cls() if cls().name == name else None

    @classmethod
    @abstractmethod
    def candidates(cls, survey: Survey) -> list["Kind"]:
        """Return the kinds that ``M="auto"`` should consider."""

    def is_weaker_than(self, other: "Kind") -> bool:
        """Whether it will be slower than expected wherever the `other` is."""
        return False

    @abstractmethod
    def estimate(self, A: SystemMatrix, within: float = math.inf) -> Estimate:
        """It may be too low, if its set-up exceeds the work `within` even so."""

    @abstractmethod
    def build(self, A: SystemMatrix) -> Operator | None:
        """Raises `FactorizationError` or `MemoryError` if it fails."""


def has_waves(survey: Survey) -> bool:
    return survey.row_sum < WAVES


def ilu_steps(survey: Survey) -> float:
    """They grow with the depth of the graph, unless a dominant diagonal or a flow keeps the influence of a node local.
    Saddle points, systems of equations and waves take far more."""
    excess = max(1 - survey.off_diagonal, min(survey.row_sum, 1))  # of the diagonal, as from a mass term
    if survey.zero_pivots or has_waves(survey) or (survey.off_diagonal > 2 and excess < MASS):
        return min(20 * survey.depth, 100) + 4 * survey.depth
    steps = 30 + 0.5 * survey.depth * (1 - survey.asymmetry)
    return min(steps, 15 + 4 / excess**0.5) if excess > 0 else steps
