"""`gmres`, with the contract of ``scipy.sparse.linalg.gmres``."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from orthogonalizers.arrays import column_norms
from rkrylov import arguments
from rkrylov.krylov.convergence import Monitor, Progress
from rkrylov.linear.monitors import announcer
from rkrylov.linear.solver import Solver
from rkrylov.operators import as_operator
from rkrylov.operators.base import times
from rkrylov.operators.foreign import FunctionOperator, call_user, library_code
from rkrylov.preconditioners.factors import Preconditioner

_CALLBACK_TYPES = ("x", "pr_norm", "legacy")


class _ScipyMonitor(Monitor):
    """Newton-Krylov methods go on from an x that has fallen short, and need its step even where ||r|| has grown."""

    prefers_minimised = True


class _CallbackMonitor(_ScipyMonitor):
    allows_whole_program = False

    def __init__(self, callback: Callable[[Any], Any], kind: str, b: np.ndarray) -> None:
        self._callback = callback
        self._shape = b.shape
        self.watches_steps = kind != "x"
        with library_code():
            norms = column_norms(b if b.ndim == 2 else b[:, None])
        self._scales = np.where(norms > 0, norms, 1)

    def on_step(self, progress: Progress) -> bool:
        relative = progress.step()._minimised / self._scales
        call_user(self._callback, relative[0] if len(self._shape) == 1 else relative)
        return False

    def on_cycle(self, X: np.ndarray) -> bool:
        if not self.watches_steps:
            call_user(self._callback, X.reshape(self._shape).copy())
        return False


def _preconditioned(solver: Solver, b: np.ndarray) -> np.ndarray:
    """Return M b."""
    with library_code():
        M = solver._matrix.preconditioner(1, announcer(None))
    return b if M is None or not b.size else Preconditioner(M, len(b), b.dtype) @ b


def _real_part(M: Any) -> Any:
    """Wrap M if it may turn real vectors into complex ones, as one that ends with an inverse FFT does."""
    if M is None or isinstance(M, str):
        return M
    operator = as_operator(M, "M")
    if isinstance(operator, FunctionOperator):
        return operator.real_part()
    if operator.dtype is not None and operator.dtype.kind == "c":
        return FunctionOperator("M", None, partial(times, operator), operator.dtype, operator.size).real_part()
    return operator


def _strict(tolerance: Any, name: str) -> float:
    """SciPy accepts a guess only below the tolerance, so ``rtol=1`` does not accept x = 0."""
    return math.nextafter(arguments.tolerance(tolerance, name), 0)


def gmres(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    rtol: float = 1e-5,
    atol: float = 0.0,
    restart: int | None = None,
    maxiter: int | None = None,
    M: Any = None,
    callback: Callable[[Any], Any] | None = None,
    callback_type: str | None = None,
) -> tuple[np.ndarray, int]:
    """Solve A x = b, as a replacement for ``scipy.sparse.linalg.gmres``.

    Parameters
    ----------
    A : sparse or dense square matrix, or LinearOperator
        The matrix of the system.
    b : array of shape (m,), (m, 1) or (m, s)
        The right-hand side, or one in each column.
    x0 : array shaped like b, or ``"Mb"``, optional
        The initial guess: zero by default. ``"Mb"`` means ``M @ b``.
    rtol : float
        The relative tolerance. Success means ``||b - A x|| <= max(atol, rtol ||b||)`` for each column.
    atol : float
        The absolute tolerance in that test.
    restart : int, optional
        Steps in a cycle: 20 by default.
    maxiter : int, optional
        Cycles: 10 m by default. With a ``"legacy"`` callback, it counts steps.
    M : like A, or a name that `solve` takes, optional
        Applied on the left. If A and b are real, imaginary parts of its results and of x0 are discarded, as in SciPy.
    callback : function, optional
        Called with one argument, which `callback_type` selects.
    callback_type : {"x", "pr_norm", "legacy"}, optional
        ``"x"`` passes the best iterate after each cycle. The others pass ``||M r|| / ||b||`` after each step, as an
        array if b has several columns.

    Returns
    -------
    x : ndarray of shape (m,), or (m, s) for s other than 1
        Without success, the iterate with the least ``||M r||``.
    info : int
        0 on success, else `maxiter`.

    Examples
    --------
    >>> A = problems.convection_diffusion(8, dim=2)
    >>> x, info = rkrylov.gmres(A, np.ones(64), rtol=1e-10)
    >>> info, np.allclose(A @ x, 1)
    (0, True)
    """
    if callback is not None and callback_type is None:
        message = "rkrylov.gmres was called without specifying `callback_type`: it is 'legacy', so maxiter counts steps"
        warnings.warn(message, DeprecationWarning, stacklevel=2)
    kind = arguments.one_of("legacy" if callback_type is None else callback_type, "callback_type", _CALLBACK_TYPES)
    if atol is None or isinstance(atol, str):
        raise ValueError(f"atol must be a number that is not negative, got {atol!r}")
    if M is None and hasattr(A, "psolve"):
        M = LinearOperator(A.shape, A.psolve, dtype=getattr(A, "dtype", None))

    b = arguments.right_hand_side(b, None, "b")
    if b.shape[1:] == (1,):
        b = b[:, 0]
    declared = getattr(A, "dtype", None)
    is_double = b.dtype.char in "dD" or declared is None or np.dtype(declared).char not in "fF"
    if is_double and declared is not None:
        b = b.astype(np.promote_types(b.dtype, "d"), copy=False)
    if declared is not None and np.result_type(declared, b.dtype).kind != "c":
        M = _real_part(M)
        if np.iscomplexobj(x0):
            x0 = np.asarray(x0).astype(b.dtype)  # which warns
    restart = 20 if restart is None else arguments.integer(restart, "restart")
    maxiter = max(10 * len(b), 1) if maxiter is None else arguments.integer(maxiter, "maxiter")
    counts_steps = callback is not None and kind == "legacy"
    solver = Solver(
        A,
        M=M,
        rtol=_strict(rtol, "rtol"),
        atol=_strict(atol, "atol"),
        restart=restart,
        maxiter=maxiter if counts_steps else min(maxiter * restart, 2**52),
        basis_dtype="d" if is_double else "f",  # a coarser basis would spend cycles that the caller has counted
        side="left",
    )
    if isinstance(x0, str):
        arguments.one_of(x0, "x0", ("Mb",))
        x0 = _preconditioned(solver, arguments.right_hand_side(b, solver._matrix.size, "b"))
    monitor = _ScipyMonitor() if callback is None else _CallbackMonitor(callback, kind, b)
    result = solver._solve(b, x0, monitor, max_cycles=maxiter)
    return result.x, 0 if result.converged else maxiter
