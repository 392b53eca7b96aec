"""A solve like the last one, which needs no choices: it starts the same program again."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from orthogonalizers.runtime.threads import thread_count
from rkrylov.linear.recurrences import Recurrences

if TYPE_CHECKING:
    from rkrylov.linear.gmres import Gmres


class Repeat:
    """Repeats the solve that a `method` has just finished as one program, for up to `most_steps`.

    The front end's `settings` are all that the program depends on, and its plan may not reach below its `rtol`.
    """

    def __init__(self, method: "Gmres | Recurrences", settings: Any, rtol: float, most_steps: float = math.inf) -> None:
        self.program: Any = method.program
        self._method = method
        self._settings = settings, thread_count()
        self._rtol = rtol
        self._most_steps = most_steps

    def suits(self, settings: Any, rtol: float) -> bool:
        return self._method.can_repeat and rtol >= self._rtol and (settings, thread_count()) == self._settings

    def solve(self, b: np.ndarray, x: np.ndarray, has_guess: bool, rtol: float, atol: float) -> bool:
        """False if the program has stopped short. The method's next `run` then goes on from x.

        The entries need no check, since the program stops at any that is not finite.
        """
        if not self.program.solve(b, x, has_guess, rtol, atol, self._most_steps):
            return False
        self._method.note_cycle(self.program.longest_cycle)
        return True
