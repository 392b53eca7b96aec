"""How a front end watches a solve, and says which columns have converged."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from rkrylov.krylov.run import Column


class Step:
    """What a callback is given after each step. Use it before the callback returns.

    Attributes
    ----------
    iteration : int
        Steps so far of the furthest column in the running block.
    residuals : ndarray
        Each column's estimated ``||b - A x|| / ||b||``.

    Examples
    --------
    >>> A = problems.convection_diffusion(8, dim=2)
    >>> rkrylov.solve(A, np.ones(64), callback=lambda step: step.iteration == 3).iterations
    3
    """

    def __init__(
        self, iteration: int, residuals: np.ndarray, minimised: np.ndarray, iterate: Callable[[], np.ndarray]
    ) -> None:
        self.iteration = iteration
        self.residuals = residuals
        self._minimised = minimised
        self._iterate = iterate

    @property
    def x(self) -> np.ndarray:
        """The current iterate, shaped like B. It is formed when asked for, at about the cost of a step."""
        return self._iterate()


class Progress(Protocol):
    """A view of a running method. Nothing is computed until it is asked for."""

    @property
    def iteration(self) -> int:
        """Steps so far of the furthest running column."""

    def step(self) -> Step: ...


class Monitor:
    """A method's link to a front end. This one accepts a column by its tolerance and watches nothing."""

    watches_steps = False
    allows_whole_program = True  # which shows it no step, and lets it `catch_up` afterwards
    earlier_steps = 0  # that the solve has taken before this run of the loop
    lookahead = 1  # steps that may be computed together, before `on_step` sees them one by one
    stops_at_estimate = True  # if not, only `on_step` ends a cycle before its restart
    zero_solves_zero = True  # b = 0 gets x = 0 at once, whatever the initial guess
    prefers_minimised = False  # short of the tolerance, the best iterate has the least ||M r|| for an M on the left

    def catch_up(self, norms: np.ndarray, verdict: int) -> None:
        """Learn of a whole program's residual norms, and of its test's verdict on the last."""

    def follow(self, loop: Any) -> None:
        """See the method's loop before it runs, and None after it has ended."""

    def on_start(self, columns: list[Column]) -> None:
        """See the initial residuals."""

    def accepts(self, column: Column) -> bool:
        """Whether a column has converged, given its recomputed norm."""
        return column.norm <= column.tolerance

    def on_step(self, progress: Progress) -> bool:
        """Return True to end the cycle here."""
        return False

    def on_cycle(self, X: np.ndarray) -> bool:
        """See the best iterates after a cycle, and return True to end the solve."""
        return False
