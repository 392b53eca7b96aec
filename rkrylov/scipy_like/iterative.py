"""What `cg`, `minres` and `bicgstab` share: SciPy's arguments, and steps until a recomputed residual passes."""

import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from scipy.sparse.linalg import LinearOperator

from orthogonalizers.arrays import double, epsilon, floating
from orthogonalizers.rows import Rows
from rkrylov import arguments
from rkrylov.krylov.system import System
from rkrylov.krylov.workspace import Workspace
from rkrylov.linear.methods import METHODS, RecurrenceMethod
from rkrylov.linear.recurrences import measure_scaled
from rkrylov.linear.solver import Solver
from rkrylov.operators import as_operator
from rkrylov.operators.base import Operator
from rkrylov.policy import methods
from rkrylov.policy.stopping import is_noise
from rkrylov.result import ConvergenceWarning

if TYPE_CHECKING:
    from rkrylov.krylov.recurrence import Recurrence

Callback = Callable[[np.ndarray], Any]
_MOST_BREAKDOWNS = 3  # from which a method starts again. Rounding decides whether one is exact


def tolerances(name: str, rtol: Any, atol: Any) -> tuple[float, float]:
    if atol is None or isinstance(atol, str) or atol < 0:
        raise ValueError(f"{name} was called with invalid `atol`={atol!r}: it must be a number that is not negative")
    return float(rtol), float(atol)


def _vector(value: Any, name: str, A: Operator, dtype: np.dtype) -> np.ndarray:
    array = np.asarray(value)
    if array.shape not in ((A.size,), (A.size, 1)):
        raise ValueError(f"shapes of A {(A.size, A.size)} and {name} {array.shape} are incompatible")
    return np.require(array.reshape(-1, 1), dtype, ["C", "A"])


def _working_type(A: Any, b: Any) -> np.dtype:
    """As in SciPy, any type that is not one of the four counts as double precision."""
    own = getattr(A, "dtype", None)
    types = [np.asarray(b).dtype, np.dtype(float if own is None else own)]
    return np.result_type(
        *(dtype.newbyteorder("=") if dtype.char in "fdFD" else double(floating(dtype, "b")) for dtype in types)
    )


class Iteration:
    """The method with this `name` on SciPy's arguments. `shifted` may wrap A.

    Attributes
    ----------
    method : Recurrence or None
        None for an empty system.
    """

    def __init__(
        self, name: str, A: Any, b: Any, x0: Any, M: Any, shifted: Callable[[Operator], Operator] | None = None
    ) -> None:
        if M is None and hasattr(A, "psolve"):
            M = LinearOperator(A.shape, A.psolve, dtype=getattr(A, "dtype", None))
        operator = as_operator(A, "A")
        if (rows := operator.size) is None:
            raise TypeError(f"A must be a matrix or a LinearOperator, got {A!r}")
        self.given_type = _working_type(A, b)
        dtype = double(self.given_type) if name == "minres" else self.given_type  # as SciPy's does
        operator = operator if shifted is None else shifted(operator)
        self._solver = Solver(operator, M=M, method=name) if isinstance(M, str) else None
        self._may_change_M = isinstance(M, str) and M == "auto"
        M = self._solver.M if self._solver is not None else M
        preconditioner = None if M is None else as_operator(M, "M")
        if preconditioner is not None and preconditioner.size not in (None, operator.size):
            raise ValueError("matrix and preconditioner have different shapes")
        if preconditioner is not None and preconditioner.dtype is not None and preconditioner.dtype.kind == "c":
            dtype = np.promote_types(dtype, np.complex64)
        self._operator = operator
        bound = preconditioner and preconditioner.bound_to(dtype, True)
        self.system = System(operator.bound_to(dtype, True), bound, dtype, Workspace(Rows(rows)))
        self.b = _vector(b, "b", operator, dtype)
        self.x0 = self._guess(x0)
        self.method = cast(RecurrenceMethod, METHODS[name]).load()(self.system) if operator.size else None

    def _guess(self, x0: Any) -> np.ndarray | None:
        system = self.system
        if isinstance(x0, str):
            arguments.one_of(x0, "x0", ("Mb",))
            x0 = self.b if system.M is None else system.M @ self.b
        guess = None if x0 is None else _vector(x0, "x0", system.A, system.dtype)
        return guess if guess is not None and guess.any() else None

    def _is_noise(self, method: "Recurrence", norm: float, b_norm: float) -> tuple[bool, float]:
        """Whether rounding errors in A x explain the residual, and their size."""
        x = method.x.array
        with np.errstate(all="ignore"):
            noise = self.system.noise(x)[0]
            return is_noise(norm, b_norm, noise, lambda: self.system.reach(x)[0]), noise

    def _take_steps(self, method: "Recurrence", most: int, callback: Callback | None, scale: float) -> int:
        if callback is None:
            return len(method.advance(most))
        steps = 0
        while steps < most and method.advance(1):
            steps += 1
            if not method.has_ended_within_step:
                callback(self._x if scale == 1 else self._x / scale)
        return steps

    def run(self, rtol: float, atol: float, maxiter: Any, callback: Callback | None) -> tuple[np.ndarray, bool]:
        """The last iterate, and whether it is a success."""
        method = self.method
        if method is None:
            return self.b[:, 0].copy(), True
        b, norm, b_norm, scale = measure_scaled(method, self.b, self.x0)
        if not math.isfinite(norm):
            arguments.finite_array(self.b[:, 0], "b")
            arguments.finite_array(0 if self.x0 is None else self.x0[:, 0], "x0")
        if b_norm == 0:
            return np.zeros_like(b[:, 0]), True
        self._x = method.x.array[:, 0]
        method.limit(max(len(b), methods.stagnation_steps(len(b))), math.inf)
        goal = tolerance = max(atol * scale, rtol * b_norm)
        steps_left = maxiter
        breakdowns = 0
        is_success = norm <= tolerance
        while not is_success and steps_left > 0:
            before = norm
            method.start(norm, max(goal, epsilon(b.dtype) ** 2 * b_norm))
            steps_left -= self._take_steps(method, steps_left, callback, scale)
            if method.is_running:
                break
            norm = method.measure(b)[0]
            is_success = norm <= method.tolerance_after(tolerance)
            if not is_success and math.isfinite(norm):
                is_success, noise = self._is_noise(method, norm, b_norm)
                goal = max(tolerance / 2, noise)
            if method.breakdown and method.may_restart and method.state["steps"] and breakdowns < _MOST_BREAKDOWNS:
                breakdowns += 1
            elif not (method.has_met_goal and norm < before / 2):
                break
        x = self._x if scale == 1 else (self._x / scale).astype(b.dtype)
        if not is_success and self._may_change_M and steps_left > 0 and callback is None:
            return self._finish_by_gmres(method.rtol_or(rtol), atol)
        return x, is_success

    def _finish_by_gmres(self, rtol: float, atol: float) -> tuple[np.ndarray, bool]:
        """The preconditioner that was chosen for the caller has not suited the method."""
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            result = Solver(self._operator, M="auto", rtol=rtol, atol=atol).solve(self.b, self.x0)
        return result.x[:, 0], result.converged


def steps_allowed(maxiter: Any, default: int) -> int:
    return default if maxiter is None else arguments.integer(maxiter, "maxiter", 0)
