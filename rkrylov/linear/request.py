"""The checked arguments of one solve."""

from dataclasses import dataclass

import numpy as np

from rkrylov.krylov.convergence import Monitor
from rkrylov.krylov.run import Run
from rkrylov.krylov.system import System
from rkrylov.linear.choosing import Announce
from rkrylov.linear.reusable import Reusable
from rkrylov.operators.base import Operator
from rkrylov.operators.scaling import Unscaling
from rkrylov.policy.options import Options


@dataclass(slots=True)
class SolveRequest:
    """Asks for the solution of A X = B in the precision `dtype`. A is the user's matrix, or if `adjoint` its adjoint.

    With `weights`, its rows and those of B have been scaled by them. If it `may_be_definite`, CG is worth a try.
    If X0 comes from an `earlier` run, the result tells of that too.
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
    kept: Reusable
    weights: np.ndarray | None = None
    may_be_definite: bool = False
    earlier: Run | None = None

    def system(self, M: Operator | None, name: str | None) -> System:
        """Pair A with M, which is a preconditioner for the user's matrix."""
        if M is not None:
            if self.adjoint:
                M = M.adjoint()
            M = M.bound_to(self.dtype, self.is_vector)
            if self.weights is not None:
                M = Unscaling(M, self.weights)
        A = self.A.bound_to(self.dtype, self.is_vector)
        left = self.options.side == "left"
        return System(A, M, self.dtype, self.kept.workspace, left, preconditioner=name, products=self.kept.products)
