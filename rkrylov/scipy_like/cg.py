"""`cg`, with the contract of ``scipy.sparse.linalg.cg``."""

from typing import Any

import numpy as np

from rkrylov.scipy_like.iterative import Callback, Iteration, ScipyMonitor, steps_allowed, tolerances


def cg(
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
    """Solve A x = b by conjugate gradients, as a replacement for ``scipy.sparse.linalg.cg``.

    Parameters
    ----------
    A : sparse or dense square matrix, or LinearOperator
        It should be Hermitian and definite.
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
        It approximates the inverse of A, and should be Hermitian and definite too.
    callback : function, optional
        Called with x after each step. Later steps change that array.

    Returns
    -------
    x : ndarray of shape (m,)
        The last iterate.
    info : int
        0 on success, else `maxiter`.

    Examples
    --------
    >>> A = problems.convection_diffusion(8, dim=2, velocity=0.0)
    >>> x, info = rkrylov.cg(A, np.ones(64), rtol=1e-10)
    >>> info, np.allclose(A @ x, 1)
    (0, True)
    """
    rtol, atol = tolerances("cg", rtol, atol)
    iteration = Iteration("cg", A, b, x0, M)
    maxiter = steps_allowed(maxiter, 10 * len(iteration.b))
    x, is_success = iteration.run(ScipyMonitor(rtol, atol, callback), maxiter)
    return x, 0 if is_success else maxiter
