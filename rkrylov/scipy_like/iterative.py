"""What `cg`, `minres` and `bicgstab` share: SciPy's arguments, and its stopping rules."""

import math
import warnings
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from scipy.sparse.linalg import LinearOperator

from orthogonalizers.arrays import double, epsilon, floating
from orthogonalizers.rows import Rows
from rkrylov import arguments
from rkrylov.krylov.system import System
from rkrylov.krylov.workspace import Workspace
from rkrylov.linear.driver import Driver, RecurrenceMonitor
from rkrylov.linear.methods import METHODS, RecurrenceMethod
from rkrylov.linear.solver import Solver
from rkrylov.operators import as_operator
from rkrylov.operators.base import Operator
from rkrylov.policy.methods import stagnation_steps
from rkrylov.policy.stopping import is_noise
from rkrylov.result import ConvergenceWarning, Reason

Callback = Callable[[np.ndarray], Any]


class ScipyMonitor(RecurrenceMonitor):
    """SciPy trusts the recurrence, so a recomputed residual also passes if rounding errors in A x explain it."""

    judges_at_maxiter = False

    def __init__(self, rtol: float, atol: float, callback: Callback | None) -> None:
        self.rtol = rtol
        self.atol = atol
        self.callback = callback
        self._noise = 0.0

    def accepts(self, driver: Driver) -> bool:
        """The test is strict, so ``rtol=1`` does not accept x = 0."""
        return driver.norm < driver.tolerance or self._is_noise(driver)

    def _is_noise(self, driver: Driver) -> bool:
        if not driver.cycles:
            return False
        system = driver.method.system
        x = driver.method.x.array
        with np.errstate(all="ignore"):
            self._noise = system.noise(x)[0]
            return is_noise(driver.norm, driver.b_norm, self._noise, lambda: system.reach(x)[0])

    def goal(self, driver: Driver) -> float:
        goal = max(driver.tolerance / 2, self._noise) if driver.cycles else math.nextafter(driver.tolerance, 0)
        return max(goal, epsilon(driver.b.dtype) ** 2 * driver.b_norm)

    def next_steps(self, driver: Driver) -> float:
        return math.inf if self.callback is None else 1

    def on_steps(self, driver: Driver) -> bool:
        if self.callback is not None and not driver.method.has_ended_within_step:
            self.callback(driver.x())
        return False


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
    """Sets up the method with this `name` on SciPy's arguments. `shifted` may wrap A.

    Attributes
    ----------
    method : Recurrence or None
        None for an empty system.
    """

    def __init__(
        self,
        name: str,
        A: Any,
        b: Any,
        x0: Any,
        M: Any,
        shifted: Callable[[Operator], Operator] | None = None,
        in_double: bool = False,
    ) -> None:
        if M is None and hasattr(A, "psolve"):
            M = LinearOperator(A.shape, A.psolve, dtype=getattr(A, "dtype", None))
        operator = as_operator(A, "A")
        if (rows := operator.size) is None:
            raise TypeError(f"A must be a matrix or a LinearOperator, got {A!r}")
        self.given_type = _working_type(A, b)
        dtype = double(self.given_type) if in_double else self.given_type
        if shifted is not None:
            operator = shifted(operator)
        self._may_change_M = isinstance(M, str) and M == "auto"
        if isinstance(M, str):
            M = Solver(operator, M=M, method=name).M
        preconditioner = None if M is None else as_operator(M, "M")
        if preconditioner is not None and preconditioner.size not in (None, operator.size):
            raise ValueError("matrix and preconditioner have different shapes")
        if preconditioner is not None and preconditioner.dtype is not None and preconditioner.dtype.kind == "c":
            dtype = np.promote_types(dtype, np.complex64)
        self._operator = operator
        bound = None if preconditioner is None else preconditioner.bound_to(dtype, True)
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

    def run(self, monitor: ScipyMonitor, maxiter: int) -> tuple[np.ndarray, bool]:
        """Return the last iterate, and whether it is a success."""
        if self.method is None:
            return self.b[:, 0].copy(), True
        rows = len(self.b)
        self.method.limit(max(rows, stagnation_steps(rows)), math.inf)
        driver = Driver(self.method, self.b, self.x0, monitor.rtol, monitor.atol, maxiter)
        if not 0 < driver.norm < math.inf:
            arguments.finite_array(self.b[:, 0], "b")
            arguments.finite_array(0 if self.x0 is None else self.x0[:, 0], "x0")
        is_success = driver.run(monitor) is Reason.CONVERGED
        if not is_success and self._may_change_M and driver.steps < maxiter and monitor.callback is None:
            return self._finish_by_gmres(monitor.rtol, monitor.atol)
        return driver.x(), is_success

    def _finish_by_gmres(self, rtol: float, atol: float) -> tuple[np.ndarray, bool]:
        """Solve again, since the preconditioner that was chosen for the caller has not suited the method."""
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            result = Solver(self._operator, M="auto", rtol=rtol, atol=atol).solve(self.b, self.x0)
        return result.x[:, 0], result.converged


def steps_allowed(maxiter: Any, default: int) -> int:
    return default if maxiter is None else arguments.integer(maxiter, "maxiter", 0)
