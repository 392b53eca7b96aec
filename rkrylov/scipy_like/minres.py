"""`minres`, with the contract of ``scipy.sparse.linalg.minres``."""

from functools import partial
from typing import Any

import numpy as np
import scipy

from orthogonalizers.arrays import column_norms, epsilon, single
from rkrylov.linear.driver import Driver
from rkrylov.operators.base import Operator, times
from rkrylov.operators.probing import Probe
from rkrylov.operators.shifted import shifted
from rkrylov.policy.methods import has_blown_up
from rkrylov.scipy_like.iterative import Callback, Iteration, ScipyMonitor, steps_allowed

_KEEPS_SINGLE = np.lib.NumpyVersion(scipy.__version__) >= "1.18.0.dev0"  # earlier ones return double precision
_SLACK = 1.01  # by which a recomputed residual may exceed the goal that the recurrence has met


class _MinresMonitor(ScipyMonitor):
    """The method's own tests set the goal in each step. The recomputed residual must bear them out."""

    def goal(self, driver: Driver) -> float:
        return 0.0

    def accepts(self, driver: Driver) -> bool:
        method = driver.method
        if not driver.cycles:  # the tests need an estimate of ||A||, and so a step
            return False
        if not (method.has_met_goal and driver.norm <= _SLACK * method.state["goal"]):
            return self._is_noise(driver)
        system = method.system
        with np.errstate(all="ignore"):
            if method.state["norm_T"] == 0:  # either r lies in the null space, or squares have underflowed
                return not times(system.A, times(system.M, method.r.array)).any()
            return not has_blown_up(driver.norm, driver.b_norm, lambda: system.reach(method.x.array)[0])


def _rounded(x: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, bool]:
    """Return x in that type, and whether it is within the type's range."""
    with np.errstate(all="ignore"):
        rounded = x.astype(dtype, copy=False)
        error, size = column_norms(np.column_stack([rounded - x, x]))
    return rounded, bool(error <= epsilon(dtype) * size)


def _require_hermitian(operator: Operator | None, rows: int, dtype: np.dtype, what: str) -> None:
    if Probe(operator, rows).symmetry.hermitian > epsilon(dtype) ** (1 / 3):
        raise ValueError(f"non-symmetric {what}")


def minres(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    rtol: float = 1e-5,
    shift: float = 0.0,
    maxiter: int | None = None,
    M: Any = None,
    callback: Callback | None = None,
    show: bool = False,
    check: bool = False,
) -> tuple[np.ndarray, int]:
    """Solve (A - shift I) x = b by MINRES, as a replacement for ``scipy.sparse.linalg.minres``.

    Parameters
    ----------
    A : sparse or dense square matrix, or LinearOperator, times
        It should be Hermitian. It may be indefinite, or singular.
    b : array of shape (m,) or (m, 1)
        The right-hand side.
    x0 : array shaped like b, or ``"Mb"``, optional
        The initial guess: zero by default. ``"Mb"`` means ``M @ b``.
    rtol : float
        As in SciPy, the steps end once ``||r|| <= rtol ||A|| ||x||``, with r in M's norm and an estimate of ``||A||``,
        or once x solves the least-squares problem as well. That is usually far weaker than ``||r|| <= rtol ||b||``.
        Unlike SciPy's, the estimate leaves out ``||b||``, so the units of b do not matter.
    shift : float
        It is subtracted from the diagonal.
    maxiter : int, optional
        Steps: 5 m by default.
    M : like A, or a name that `solve` takes, optional
        It must be Hermitian and positive definite.
    callback : function, optional
        Called with a copy of x after each step.
    show : bool
        Print a summary at the end.
    check : bool
        Test that A and M are Hermitian first.

    Returns
    -------
    x : ndarray of shape (m,)
        The last iterate. It is computed in double precision, and has the type that the installed SciPy gives it.
    info : int
        0 if the residual that is recomputed from x bears out the test, else `maxiter`. An x that passes only
        because it has grown huge along A's null space is no success.

    Raises
    ------
    ValueError
        If M shows that it is indefinite, or the `check` fails.

    Examples
    --------
    >>> A = problems.convection_diffusion(8, dim=2, velocity=0.0)
    >>> x, info = rkrylov.minres(A, np.ones(64), shift=1.0, rtol=1e-12)
    >>> info, np.allclose(A @ x - x, 1)
    (0, True)
    """
    iteration = Iteration("minres", A, b, x0, M, partial(shifted, shift=shift) if shift else None, in_double=True)
    system = iteration.system
    method = iteration.method
    rows = len(iteration.b)
    maxiter = steps_allowed(maxiter, 5 * rows)
    monitor = _MinresMonitor(max(float(rtol), 0.0), 0.0, None if callback is None else lambda x: callback(x.copy()))
    if method is None:
        return iteration.run(monitor, maxiter)[0], 0
    if check:
        _require_hermitian(system.A, rows, iteration.given_type, "matrix")
        _require_hermitian(system.M, rows, iteration.given_type, "preconditioner")
    state = method.state
    state["roundoff"] = epsilon(iteration.given_type)
    state["rtol"] = monitor.rtol
    x, is_success = iteration.run(monitor, maxiter)
    if not is_success and state["squared_beta"] < 0:
        raise ValueError("indefinite preconditioner")
    if _KEEPS_SINGLE and iteration.given_type != x.dtype:
        x, is_in_range = _rounded(x, np.result_type(iteration.given_type, single(x.dtype)))
        is_success = is_success and is_in_range
    if show:
        outcome = "has converged" if is_success else "has not converged"
        print(f"MINRES on {rows} rows {outcome} after {state['steps']} steps, with ||r|| = {state['norm']:.4e}")
    return x, 0 if is_success else maxiter
