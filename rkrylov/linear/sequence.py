"""A `Solver`'s way to a `Repeat`: from its arguments to the program, and from that to a result."""

import math
from typing import Any

import numpy as np

from rkrylov.linear.preconditioned import PreconditionedMatrix
from rkrylov.linear.recurrences import Recurrences
from rkrylov.linear.repeat import Repeat
from rkrylov.linear.reusable import Reusable
from rkrylov.policy.progress import steps_before_review
from rkrylov.result import Reason, SolveResult


def _settings(matrix: PreconditionedMatrix, trans: str) -> tuple[Any, ...]:
    current = matrix.chooser and matrix.chooser.current
    return matrix, current and id(current.M), trans


class LastSolve:
    """The one with this `matrix` that has given the `result`, and that the next may be like."""

    def __init__(
        self, matrix: PreconditionedMatrix, kept: Reusable, trans: str, rtol: float, result: SolveResult
    ) -> None:
        method = kept.method
        self._products = kept.products
        self._chooser = chooser = matrix.chooser
        current = chooser and chooser.current
        self._M = current and current.M  # kept alive, since the settings know it by its id
        may_change_M = chooser and current and (chooser.named is None or current.is_outdated)
        is_limited = may_change_M or isinstance(method, Recurrences)  # a recurrence that stops short keeps nothing
        most_steps = steps_before_review(result.iterations) if is_limited else math.inf
        self._repeat = Repeat(method, _settings(matrix, trans), rtol, most_steps)
        self._shape = result.x.shape
        self._dtype = result.x.dtype
        self._preconditioner = result.preconditioner
        self._direct_solver = result.direct_solver
        self._name = result.method

    def is_like(self, matrix: PreconditionedMatrix, b: Any, x0: Any, trans: str, rtol: float) -> bool:
        for vector in (b,) if x0 is None else (b, x0):
            if type(vector) is not np.ndarray or vector.shape != self._shape or vector.dtype != self._dtype:
                return False
        return self._repeat.suits(_settings(matrix, trans), rtol)

    def repeat(self, b: np.ndarray, x0: np.ndarray | None, rtol: float, atol: float) -> SolveResult | np.ndarray | None:
        """If the program stops short, return its iterate, or None for zero."""
        program = self._repeat.program
        if not (b.flags.c_contiguous and b.flags.aligned):
            b = b.copy()
        x = np.empty(self._shape, self._dtype) if x0 is None else x0.copy()
        if not self._repeat.solve(b, x, x0 is not None, rtol, atol):
            return None if program.is_at_zero else x
        history = program.history(self._products.take())
        first, last = history.residuals[0, 0], history.residuals[-1, 0]
        steps = history.residuals.shape[0] - 1
        if self._chooser is not None:
            self._chooser.count_solve(steps, first, last, 1)
        return SolveResult(
            x=x,
            converged=True,
            reason=Reason.CONVERGED,
            residuals=np.array([last]),
            iterations=steps,
            history=history,
            preconditioner=self._preconditioner,
            direct_solver=self._direct_solver,
            method=self._name,
        )
