"""What a solve returns."""

import enum
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

import numpy as np

from rkrylov.plotting import plot_convergence


class ConvergenceWarning(RuntimeWarning):
    """A solve has returned without meeting its tolerance.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=rkrylov.ConvergenceWarning):
    ...     rkrylov.solve(problems.convection_diffusion(8, dim=2), np.ones(64), maxiter=1).converged
    False
    """


class Reason(enum.Enum):
    """Why a solve ended.

    Examples
    --------
    >>> rkrylov.solve(np.diag([1.0, 2.0]), np.ones(2)).reason
    <Reason.CONVERGED: 'converged'>
    """

    CONVERGED = "converged"
    MAXITER = "maxiter"
    STAGNATION = "stagnation"
    NOT_FINITE = "not_finite"
    CALLBACK = "callback"


@dataclass(frozen=True)
class Cycle:
    """The choices that one restart cycle ran with, and the worst true relative residual that it left.

    `breakdown` says why the orthogonalizer has ended the cycle early, if it has. For a `method` other than GMRES, a
    cycle is the steps between two recomputed residuals, with a `restart` of 0 and the `orthogonalizer` ``"none"``.
    """

    columns: int
    block_size: int
    restart: int
    steps: int
    s_step: int
    orthogonalizer: str
    basis_dtype: str
    sketch_size: int | None
    preconditioner: str | None
    residual: float
    recycled: int = 0
    breakdown: str | None = None
    method: str = "gmres"


@dataclass(frozen=True)
class Attempt:
    """A preconditioner that was tried and left, the steps that it took, and why it was left."""

    preconditioner: str | None
    steps: int
    reason: str


@dataclass(frozen=True)
class History:
    """How a solve went.

    Attributes
    ----------
    residuals : ndarray of shape (iterations + 1, columns)
        Row i holds each column's relative residual after its own i-th step: true values at the start and at the end of
        each cycle, and estimates between. A column that has finished repeats its last value.
    cycles : tuple of Cycle
    reductions : int
        Sums over all rows. Under MPI, each is one ``Allreduce``.
    attempts : tuple of Attempt
        The preconditioners that came before the last.
    matrix_products, preconditioner_products : int or None
        The columns that A and M have multiplied: in steps, for recomputed residuals, and in checks. Building M does not
        count. They are None in a result of version 0.4.0 or earlier.
    """

    residuals: np.ndarray = field(repr=False)
    cycles: tuple[Cycle, ...]
    reductions: int
    attempts: tuple[Attempt, ...] = ()
    matrix_products: int | None = None
    preconditioner_products: int | None = None
    _tolerances: tuple[float, ...] = field(default=(), repr=False)  # each column's, on its relative residual
    # For each column, the steps after which its residual was recomputed, with the estimate there if that is known.
    _cycle_ends: tuple[dict[int, float], ...] | None = field(default=None, repr=False)

    def _ends(self) -> tuple[dict[int, float], ...]:
        """Where they have not been recorded, the cycles tell them if each has had all columns."""
        if self._cycle_ends is not None:
            return self._cycle_ends
        columns = self.residuals.shape[1]
        is_one_block = all(cycle.columns == columns for cycle in self.cycles)
        steps = accumulate(cycle.steps for cycle in self.cycles if is_one_block)
        return (dict.fromkeys(steps, np.nan),) * columns


_OUTCOMES = {
    Reason.CONVERGED: "Converged in {steps}",
    Reason.MAXITER: "Not converged: maxiter was reached after {steps}",
    Reason.STAGNATION: "Not converged: stagnation after {steps}",
    Reason.NOT_FINITE: "Not converged: NaN or inf appeared after {steps}",
    Reason.CALLBACK: "Not converged: the callback stopped the solve after {steps}",
}


@dataclass(frozen=True, eq=False)
class SolveResult:
    """The outcome of `rkrylov.solve`. ``str(result)`` says what happened and what to try.

    Attributes
    ----------
    x : ndarray
        Shaped like B. Each column is the finite iterate with the least true residual.
    converged : bool
        Whether every column has ``||b - A x|| <= max(atol, rtol ||b||)``, recomputed from `x`.
    reason : Reason
        Why the solve ended.
    residuals : ndarray of shape (columns,)
        ``||b - A x|| / ||b||`` for each column, and 0 where b = 0. It is an estimate only if A has begun to
        return NaN, so that it cannot be recomputed.
    iterations : int
        Steps of the column that took most. One of BiCGStab has two products with A.
    history : History
        The residuals after each step, and the choices of each restart cycle.
    preconditioner : str or None
        The one in use at the end: ``"user"``, or a name that can be passed as `M`.
    scaled_residuals : ndarray or None
        The same as `residuals` with each row scaled to size 1, if some rows of A are vastly larger than others.
    direct_solver : str or None
        Who has made the factors, if the preconditioner is ``"lu"``: ``"lapack"``, ``"superlu"`` or ``"pardiso"``.
    method : str
        The one that took the last steps: ``"gmres"``, ``"cg"``, ``"minres"`` or ``"bicgstab"``.

    Examples
    --------
    >>> result = rkrylov.solve(np.diag([1.0, 2.0]), np.ones(2))
    >>> result.converged, result.x.round(6).tolist()
    (True, [1.0, 0.5])
    """

    x: np.ndarray = field(repr=False)
    converged: bool
    reason: Reason
    residuals: np.ndarray
    iterations: int
    history: History = field(repr=False)
    preconditioner: str | None
    _advice: str = field(default="", repr=False)
    scaled_residuals: np.ndarray | None = field(default=None, repr=False)
    direct_solver: str | None = field(default=None, repr=False)
    method: str = "gmres"

    def __str__(self) -> str:
        outcome = _OUTCOMES[self.reason].format(steps=f"{self.iterations} step{'s' * (self.iterations != 1)}")
        if self.method != "gmres":
            outcome += f" of {self.method}"
        if self.preconditioner not in (None, "user"):
            outcome += f" with {self.preconditioner}"
        if self.direct_solver is not None:
            outcome += f" ({self.direct_solver})"
        which = "relative residual" if len(self.residuals) == 1 else "largest relative residual"
        return f"{outcome}; {which} {self.residuals.max(initial=0):.1e}. {self._advice}".strip()

    def plot(self, ax: Any = None) -> Any:
        """Draw each column's residual against the step, and return the axes.

        Lines are the method's estimates, and dots the true residuals, which it computes at each restart. It also marks
        the tolerance, the restarts of a single column, and each change of preconditioner.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw: on new axes by default.
        """
        history = self.history
        return plot_convergence(history.residuals, history._ends(), history._tolerances, self._turns(), ax)

    def _turns(self) -> list[tuple[int, str | None]]:
        """List the preconditioners that have taken steps, each after the step at which it began."""
        attempts = [attempt for attempt in self.history.attempts if attempt.steps]
        starts = accumulate((attempt.steps for attempt in attempts), initial=0)
        names = [*(attempt.preconditioner for attempt in attempts), self.preconditioner]
        return list(zip(starts, names, strict=True))
