"""A solve like the last one, which needs no choices: it starts the same program, and builds the result."""

import math
from typing import Any

import numpy as np

from orthogonalizers.runtime.threads import thread_count
from rkrylov.linear.gmres import Gmres
from rkrylov.linear.preconditioned import PreconditionedMatrix
from rkrylov.linear.recurrences import Recurrences
from rkrylov.result import Reason, SolveResult


class Repeat:
    """Of the solve with this `matrix` that has given the `result`. Its plan may not reach below its `rtol`."""

    def __init__(
        self, matrix: PreconditionedMatrix, method: Gmres | Recurrences, trans: str, rtol: float, result: SolveResult
    ) -> None:
        assert method.program is not None
        self._matrix = matrix
        self._chooser = chooser = matrix.chooser
        self._rtol = rtol
        self._method = method
        self._program = method.program
        self._trans = trans
        self._shape = result.x.shape
        self._dtype = result.x.dtype
        self._threads = thread_count()
        self._preconditioner = result.preconditioner
        self._direct_solver = result.direct_solver
        self._name = result.method
        self._M = None
        self._pause = math.inf if isinstance(method, Gmres) else 2 * result.iterations + 8  # or much could be lost
        if chooser is not None and chooser.current is not None:
            self._M = chooser.current.M
            if chooser.named is None or chooser.current.is_outdated:  # a much slower solve may call for another M
                self._pause = 2 * result.iterations + 8

    def suits(self, matrix: PreconditionedMatrix, b: Any, x0: Any, trans: str, rtol: float) -> bool:
        """The entries need no check, since the program stops short at any that is not finite."""
        for vector in (b,) if x0 is None else (b, x0):
            if type(vector) is not np.ndarray or vector.shape != self._shape or vector.dtype != self._dtype:
                return False
        current = None if self._chooser is None else self._chooser.current
        return (
            matrix is self._matrix
            and (current is None or current.M is self._M)
            and trans == self._trans
            and rtol >= self._rtol
            and self._method.can_repeat
            and thread_count() == self._threads
        )

    def solve(self, b: np.ndarray, x0: np.ndarray | None, rtol: float, atol: float) -> SolveResult | np.ndarray | None:
        """If the program stops short, return its iterate, or None for zero. The method's next `run` goes on from it."""
        program = self._program
        if not (b.flags.c_contiguous and b.flags.aligned):
            b = b.copy()
        x = np.empty(self._shape, self._dtype) if x0 is None else x0.copy()
        if not program.solve(b, x, x0 is not None, rtol, atol, self._pause):
            return None if program.is_at_zero else x
        history = program.history()
        first, last = history.residuals[0, 0], history.residuals[-1, 0]
        steps = history.residuals.shape[0] - 1
        self._method.note_cycle(program.longest_cycle)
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
