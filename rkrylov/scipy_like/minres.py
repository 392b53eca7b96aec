"""`minres`, with the contract of ``scipy.sparse.linalg.minres``."""

from functools import partial
from typing import Any

import numpy as np
import scipy

from orthogonalizers.arrays import epsilon, single
from rkrylov.operators.base import Operator
from rkrylov.operators.probing import Probe
from rkrylov.operators.shifted import shifted
from rkrylov.scipy_like.iterative import Callback, Iteration, steps_allowed

_KEEPS_SINGLE = np.lib.NumpyVersion(scipy.__version__) >= "1.18.0.dev0"  # earlier ones return double precision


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
    A : sparse or dense square matrix, or LinearOperator
        It should be Hermitian. It may be indefinite, or singular.
    b : array of shape (m,) or (m, 1)
        The right-hand side.
    x0 : array shaped like b, or ``"Mb"``, optional
        The initial guess: zero by default. ``"Mb"`` means ``M @ b``.
    rtol : float
        As in SciPy, the steps end once ``||r|| <= rtol ||A|| ||x||``, with r in M's norm and an estimate of ``||A||``,
        or once x solves the least-squares problem as well. That is usually far weaker than ``||r|| <= rtol ||b||``.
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
        0 if the residual that is recomputed from x bears out the test, else `maxiter`.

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
    iteration = Iteration("minres", A, b, x0, M, partial(shifted, shift=shift) if shift else None)
    system, method, rows = iteration.system, iteration.method, len(iteration.b)
    maxiter = steps_allowed(maxiter, 5 * rows)
    if method is None:
        return iteration.run(0.0, 0.0, maxiter, None)[0], 0
    if check:
        _require_hermitian(system.A, rows, iteration.given_type, "matrix")
        _require_hermitian(system.M, rows, iteration.given_type, "preconditioner")
    state = method.state
    state["roundoff"] = epsilon(iteration.given_type)
    state["rtol"] = max(float(rtol), 0.0)
    x, is_success = iteration.run(0.0, 0.0, maxiter, None if callback is None else lambda x: callback(x.copy()))
    if not is_success and state["squared_beta"] < 0:
        raise ValueError("indefinite preconditioner")
    if show:
        outcome = "has converged" if is_success else "has not converged"
        print(f"MINRES on {rows} rows {outcome} after {state['steps']} steps, with ||r|| = {state['norm']:.4e}")
    if _KEEPS_SINGLE:
        x = x.astype(np.result_type(iteration.given_type, single(x.dtype)), copy=False)
    return x, 0 if is_success else maxiter
