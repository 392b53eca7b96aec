"""What any method for A X = B is given, beside the system, and what it returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from rkrylov.result import Attempt, Cycle, History, Reason

UNREACHABLE = 1e-17  # no relative residual gets this far below the unit roundoff
_WORST_FIRST = (Reason.CALLBACK, Reason.NOT_FINITE, Reason.STAGNATION, Reason.MAXITER, Reason.CONVERGED)


class Budget(Protocol):
    """The steps that a method may take before it must ask for more."""

    steps: float

    def extend(self, steps: int, needed: float) -> bool:
        """Whether to go on after so many `steps`, given the logarithm of the residual reduction that is `needed`."""


class LaterBudget:
    """What is left of a `budget` for a method that goes on after so many steps of another."""

    def __init__(self, budget: Budget, taken: int) -> None:
        self._budget = budget
        self._taken = taken
        self.steps = max(budget.steps - taken, 0)

    def extend(self, steps: int, needed: float) -> bool:
        may_go_on = self._budget.extend(self._taken + steps, needed)
        self.steps = self._budget.steps - self._taken
        return may_go_on


@dataclass(slots=True)
class Column:
    """One right-hand side. `norm` and `minimised` are those of the `Residual` at its best iterate."""

    index: int
    is_zero: bool  # that iterate
    b_norm: float = 0.0
    tolerance: float = 0.0  # on `norm`
    norm: float = 0.0
    minimised: float = 0.0
    steps: int = 0
    trace: list[float] = field(default_factory=list)  # the relative residual at each step
    cycle_ends: dict[int, float] = field(default_factory=dict)  # the steps where that is true, and the estimates there
    reason: Reason | None = None  # why it has finished

    @property
    def scale(self) -> float:
        """What a relative residual is relative to."""
        return self.b_norm or 1.0

    def set_tolerance(self, rtol: float, atol: float) -> None:
        self.tolerance = max(atol, rtol * self.b_norm if rtol < math.inf else rtol)

    def finish(self, reason: Reason) -> None:
        """The first reason that a column is given stands."""
        self.reason = self.reason or reason


@dataclass(slots=True)
class Run:
    """A method ends when each column has a reason, or else when its budget is spent.

    Attributes
    ----------
    X : ndarray
        Each column's best iterate.
    has_seen_gap : bool
        Whether a recomputed residual has lagged far behind its estimate.
    at_rounding_level : bool
        Whether rounding errors seem to be what keeps the residual from falling.
    suspects, remedies : list of str
        Changes to the method's own options: those that may undo the cause of a failure, and others that may help.
    cautions : list of str
        Sentences that the user should read even if the solve has converged.
    """

    X: np.ndarray
    columns: list[Column]
    cycles: list[Cycle]
    reductions: int
    has_seen_gap: bool = False
    at_rounding_level: bool = False
    suspects: list[str] = field(default_factory=list)
    remedies: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    @property
    def steps(self) -> int:
        return max([column.steps for column in self.columns], default=0)

    @property
    def has_spent_budget(self) -> bool:
        return any(column.reason is None for column in self.columns)

    @property
    def reason(self) -> Reason:
        """The worst of the columns'."""
        reasons = [column.reason or Reason.STAGNATION for column in self.columns]
        return min(reasons, key=_WORST_FIRST.index, default=Reason.CONVERGED)

    def count_from(self, earlier: "Run") -> None:
        """Take in the steps of a run that came before."""
        for column, before in zip(self.columns, earlier.columns, strict=True):
            later_ends = {before.steps + step: estimate for step, estimate in column.cycle_ends.items()}
            column.cycle_ends = before.cycle_ends | later_ends
            column.steps += before.steps
            column.trace[:1] = before.trace
        self.cycles[:0] = earlier.cycles
        self.reductions += earlier.reductions

    def history(self, attempts: Sequence[Attempt] = (), products: Sequence[int | None] = (None, None)) -> History:
        length = max([len(column.trace) for column in self.columns], default=1)
        table = np.array([column.trace + column.trace[-1:] * (length - len(column.trace)) for column in self.columns])
        residuals = table.reshape(len(self.columns), length).T.copy()
        return History(
            residuals=residuals,
            cycles=tuple(self.cycles),
            reductions=self.reductions,
            attempts=tuple(attempts),
            matrix_products=products[0],
            preconditioner_products=products[1],
            _tolerances=tuple(column.tolerance / column.scale for column in self.columns),
            _cycle_ends=tuple(column.cycle_ends for column in self.columns),
        )
