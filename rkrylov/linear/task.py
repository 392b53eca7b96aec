"""One solve, from checked arguments: running a method on it with a given preconditioner."""

import math
from dataclasses import dataclass

import numpy as np

from rkrylov.krylov.convergence import Monitor
from rkrylov.krylov.run import Budget, LaterBudget, Run
from rkrylov.krylov.system import System
from rkrylov.linear.choosing import Announce
from rkrylov.linear.kept import Kept
from rkrylov.linear.recurrences import recurrence_named
from rkrylov.operators.base import Operator
from rkrylov.operators.foreign import FunctionOperator
from rkrylov.operators.scaling import Unscaling
from rkrylov.policy.methods import is_cg_cheaper, repays_kernels
from rkrylov.policy.options import Options
from rkrylov.result import Reason


@dataclass(slots=True)
class Task:
    """A X = B in the precision `dtype`. A is the user's matrix, or if `adjoint` its adjoint.

    With `weights`, its rows and those of B have been scaled by them. If it `may_be_definite`, CG is worth a try.
    """

    A: Operator
    B: np.ndarray
    X0: np.ndarray | None
    dtype: np.dtype
    is_vector: bool  # the user's B
    adjoint: bool
    options: Options
    monitor: Monitor
    announce: Announce
    kept: Kept
    weights: np.ndarray | None = None
    may_be_definite: bool = False

    def system(self, M: Operator | None, name: str | None) -> System:
        """With a preconditioner for the user's matrix."""
        if M is not None:
            M = (M.adjoint() if self.adjoint else M).bound_to(self.dtype, self.is_vector)
            if self.weights is not None:
                M = Unscaling(M, self.weights)
        A = self.A.bound_to(self.dtype, self.is_vector)
        return System(A, M, self.dtype, self.kept.workspace, self.options.side == "left", preconditioner=name)

    def run(self, system: System, X0: np.ndarray | None, budget: Budget | None, earlier: Run | None = None) -> Run:
        """From X0, with the steps and cycles that an `earlier` run has left."""
        options = self.options
        if earlier is not None:
            options = options.after(len(self.B), earlier.steps, len(earlier.cycles))
            self.monitor.earlier_steps = earlier.steps
        if X0 is not None:
            X0 = X0.astype(self.dtype, order="C")
            if not np.isfinite(X0).all():
                raise ValueError(f"x0 overflows {self.dtype}, the precision of A and B")
        if options.method not in (None, "gmres") and self.weights is None and self.B.size:
            run = self._by_recurrence(options.method, system, X0, options, budget)
        elif self._suits_cg(system):
            run = self._by_cg_then_gmres(system, X0, options, budget)
        else:
            run = self._by_gmres(system, X0, options, budget)
        if any(column.b_norm == math.inf for column in run.columns):
            raise ValueError("the norm of B overflows: scale it down")
        return run

    def _suits_cg(self, system: System) -> bool:
        A, M = system.A, system.M
        if not (self.may_be_definite and self.weights is None and self.B.size) or self.kept.has_failed_by_cg(system):
            return False
        if M is not None and not (M.keeps_symmetry or M.weights is not None):
            return False
        if not repays_kernels(M, self.B.size, self.kept.has_solved):
            return False
        rows, columns = self.B.shape
        return is_cg_cheaper(A.entries or 0, 0 if M is None else M.entries or 0, rows, columns, self.dtype)

    def _by_recurrence(
        self, name: str, system: System, X0: np.ndarray | None, options: Options, budget: Budget | None
    ) -> Run:
        kind = recurrence_named(name, is_guarded=options.method is None)
        return self.kept.for_recurrence().run(kind, system, self.B, X0, options, self.monitor, budget)

    def _by_cg_then_gmres(self, system: System, X0: np.ndarray | None, options: Options, budget: Budget | None) -> Run:
        """After a breakdown or a stall, GMRES goes on from the best x."""
        first = self._by_recurrence("cg", system, X0, options, budget)
        if not any(column.reason in (Reason.STAGNATION, Reason.NOT_FINITE) for column in first.columns):
            return first
        if not first.at_rounding_level:
            self.kept.note_failure_of_cg(system)
        self.monitor.earlier_steps += first.steps
        X = None if all(column.is_zero for column in first.columns) else first.X
        later = None if budget is None else LaterBudget(budget, first.steps)
        run = self._by_gmres(system, X, options.after(len(self.B), first.steps, 0), later)
        run.count_from(first)
        return run

    def _by_gmres(self, system: System, X0: np.ndarray | None, options: Options, budget: Budget | None) -> Run:
        recycled = None
        if options.carries_over:
            operators = system.A, system.M
            may_have_changed = any(isinstance(part, FunctionOperator) for part in operators)
            recycled = self.kept.workspace.subspace(self.adjoint, None if may_have_changed else operators)
        return self.kept.for_gmres().run(system, self.B, X0, options, self.monitor, budget, recycled)
