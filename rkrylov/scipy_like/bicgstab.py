"""`bicgstab`, with the contract of ``scipy.sparse.linalg.bicgstab``."""

from typing import Any

import numpy as np

from rkrylov.scipy_like.iterative import Callback, Iteration, ScipyMonitor, steps_allowed, tolerances

_RHO_BREAKDOWN = -10
_OMEGA_BREAKDOWN = -11


def bicgstab(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    M: Any = None,
    callback: Callback | None = None,
) -> tuple[np.ndarray, int]:
    """Solve A x = b by BiCGStab, as a replacement for ``scipy.sparse.linalg.bicgstab``.

    Parameters
    ----------
    A : sparse or dense square matrix, or LinearOperator
        The matrix of the system.
    b : array of shape (m,) or (m, 1)
        The right-hand side.
    x0 : array shaped like b, or ``"Mb"``, optional
        The initial guess: zero by default. ``"Mb"`` means ``M @ b``.
    rtol : float
        The relative tolerance. Success means that ``||b - A x||``, recomputed from x, is under
        ``max(atol, rtol ||b||)``, or as small as rounding errors allow.
    atol : float
        The absolute tolerance in that test.
    maxiter : int, optional
        Steps: 10 m by default.
    M : like A, or a name that `solve` takes, optional
        It approximates the inverse of A, and is applied on the right.
    callback : function, optional
        Called with x after each whole step. Later steps change that array.

    Returns
    -------
    x : ndarray of shape (m,)
        The last iterate.
    info : int
        0 on success, -10 or -11 after a breakdown, else `maxiter`.

    Examples
    --------
    >>> A = problems.convection_diffusion(8, dim=2)
    >>> x, info = rkrylov.bicgstab(A, np.ones(64), rtol=1e-10)
    >>> info, np.allclose(A @ x, 1)
    (0, True)
    """
    rtol, atol = tolerances("bicgstab", rtol, atol)
    iteration = Iteration("bicgstab", A, b, x0, M)
    maxiter = steps_allowed(maxiter, 10 * len(iteration.b))
    x, is_success = iteration.run(ScipyMonitor(rtol, atol, callback), maxiter)
    if not is_success and iteration.method is not None and iteration.method.breakdown:
        return x, _RHO_BREAKDOWN if iteration.method.state["rho"] == 0 else _OMEGA_BREAKDOWN
    return x, 0 if is_success else maxiter
