"""One solve, from checked arguments: running a method on it with a given preconditioner."""

import math
from dataclasses import dataclass

import numpy as np

from rkrylov.krylov.convergence import Monitor
from rkrylov.krylov.run import Budget, Run
from rkrylov.krylov.system import System
from rkrylov.linear.choosing import Announce
from rkrylov.linear.kept import Kept
from rkrylov.operators.base import Operator
from rkrylov.operators.foreign import FunctionOperator
from rkrylov.operators.scaling import Unscaling
from rkrylov.policy.options import Options


@dataclass(slots=True)
class Task:
    """A X = B in the precision `dtype`. A is the user's matrix, or if `adjoint` its adjoint.

    With `weights`, its rows and those of B have been scaled by them.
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
        recycled = None
        if options.carries_over:
            operators = system.A, system.M
            may_have_changed = any(isinstance(part, FunctionOperator) for part in operators)
            recycled = self.kept.workspace.subspace(self.adjoint, None if may_have_changed else operators)
        run = self.kept.gmres.run(system, self.B, X0, options, self.monitor, budget, recycled)
        if any(column.b_norm == math.inf for column in run.columns):
            raise ValueError("the norm of B overflows: scale it down")
        return run
