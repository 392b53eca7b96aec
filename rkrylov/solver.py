"""`solve` and `Solver`."""

import math
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np

from orthogonalizers.arrays import COMPLEX64
from orthogonalizers.rows import Rows
from orthogonalizers.runtime.machine import machine_memory
from rkrylov import arguments
from rkrylov.advice import advise
from rkrylov.assembly import new_gmres
from rkrylov.krylov.convergence import Monitor, Step
from rkrylov.krylov.restart import RestartedGmres
from rkrylov.krylov.system import System
from rkrylov.krylov.workspace import Workspace
from rkrylov.monitors import CallbackMonitor, progress_display
from rkrylov.operators import as_operator, explicit_matrix
from rkrylov.operators.base import ComplexResult, Operator
from rkrylov.operators.foreign import library_code
from rkrylov.options import Options, checked_options
from rkrylov.policy.preconditioning import Candidates
from rkrylov.preconditioners.named import NAMED
from rkrylov.result import ConvergenceWarning, Reason, SolveResult

PRECONDITIONERS = ("auto", *NAMED)
_WORST_FIRST = (Reason.CALLBACK, Reason.NOT_FINITE, Reason.STAGNATION, Reason.MAXITER, Reason.CONVERGED)


class Solver:
    """Solves for many right-hand sides with one matrix, keeping its preconditioner and its workspace.

    The arguments are those of `solve`. The solver may share memory with A, so do not change A while it is in use.
    Several threads may call `solve` at once.
    """

    def __init__(
        self,
        A: Any,
        *,
        M: Any = None,
        rtol: float = 1e-8,
        atol: float = 0.0,
        restart: int | None = None,
        maxiter: int | None = None,
        orthogonalizer: Any = "auto",
        block_size: int | None = None,
        basis_dtype: Any = None,
        sketch: Any = None,
        sketch_size: int | None = None,
        flexible: bool = False,
        side: str = "right",
        memory_limit: float | None = None,
        rng: Any = 0,
        callback: Callable[[Step], Any] | None = None,
        progress: bool = False,
        recycle: int | None = None,
    ) -> None:
        self._options = checked_options(locals())
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function, got {callback!r}")
        self._callback, self._progress = callback, progress
        self._A = as_operator(A, "A")
        self._workspaces: list[Workspace] = []  # spare ones; each solve takes its own
        self._M: Operator | None = None
        self._candidates: Candidates | None = None
        self._preconditioner: str | None = None
        if isinstance(M, str):
            with library_code():
                self._build(arguments.one_of(M, "M", PRECONDITIONERS))
        elif M is not None:
            self._M, self._preconditioner = as_operator(M, "M"), "user"
            if None not in (self._A.size, self._M.size) and self._A.size != self._M.size:
                raise ValueError(
                    f"M must be {self._A.size} x {self._A.size} like A, got {self._M.size} x {self._M.size}"
                )

    def _build(self, name: str) -> None:
        if self._A.size == 0:
            return
        if name != "auto":
            self._M, self._preconditioner = NAMED[name](explicit_matrix(self._A, f"M={name!r}")), name
        elif hasattr(self._A, "matrix"):
            self._candidates = Candidates(self._A, self._options.memory_limit or machine_memory() // 4)

    def solve(self, B: Any, x0: Any = None) -> SolveResult:
        """Solve A X = B from the initial guess `x0`, as `rkrylov.solve` does."""
        return _warn_unless_converged(self._solve(B, x0))

    def _solve(self, B: Any, x0: Any, monitor: Monitor | None = None, **changes: Any) -> SolveResult:
        options = self._options._replace(**changes) if changes else self._options
        B = arguments.right_hand_side(B, self._A.size if self._M is None else self._A.size or self._M.size)
        if x0 is not None:
            x0 = arguments.finite_array(x0, "x0")
            if x0.shape != B.shape and not (len(x0.shape) and x0.size == len(x0) == len(B) == B.size):
                raise ValueError(f"x0 must have B's shape {B.shape}, got {x0.shape}")
        dtype = B.dtype if self._A.dtype is None else np.promote_types(B.dtype, self._A.dtype)
        if any(other is not None and other.dtype is not None and other.dtype.kind == "c" for other in (x0, self._M)):
            dtype = np.promote_types(dtype, COMPLEX64)
        with ExitStack() as stack:
            if monitor is None and (self._callback or self._progress):
                display = stack.enter_context(progress_display(self._options.rtol)) if self._progress else None
                monitor = CallbackMonitor(B.shape, self._callback, display)
            with library_code():
                try:
                    return self._run(B, x0, dtype, monitor or Monitor(), options)
                except ComplexResult:  # a function shows its field only when it is called
                    return self._run(B, x0, np.promote_types(dtype, COMPLEX64), monitor or Monitor(), options)

    def _take_workspace(self, m: int) -> Workspace:
        try:
            workspace = self._workspaces.pop()
        except IndexError:
            return Workspace(Rows(m))
        return workspace if workspace.rows.total == m else Workspace(Rows(m))

    def _run(
        self, B: np.ndarray, x0: np.ndarray | None, dtype: np.dtype, monitor: Monitor, options: Options
    ) -> SolveResult:
        shape, workspace = B.shape, self._take_workspace(len(B))
        B = B if B.ndim == 2 else B[:, None]
        A, M = self._A.bound_to(dtype, len(shape) == 1), self._M and self._M.bound_to(dtype, len(shape) == 1)
        system = System(A, M, dtype, workspace, options.side == "left", preconditioner=self._preconditioner)
        X0 = None if x0 is None else x0.reshape(B.shape).astype(dtype, order="C")
        if X0 is not None and not np.isfinite(X0).all():
            raise ValueError(f"x0 overflows {dtype}, the precision of A and B")
        gmres = new_gmres(system, B, X0, options, monitor, self._candidates)
        if any(column.b_norm == math.inf for column in gmres.columns):
            raise ValueError("the norm of B overflows: scale it down")
        gmres.run()
        self._workspaces.append(workspace)
        return summarise(gmres, shape)


def summarise(gmres: RestartedGmres, shape: tuple[int, ...]) -> SolveResult:
    reasons = {column.reason for column in gmres.columns}
    reason = next((reason for reason in _WORST_FIRST if reason in reasons), Reason.CONVERGED)
    return SolveResult(
        x=gmres.best.X.reshape(shape),
        converged=reason is Reason.CONVERGED,
        reason=reason,
        residuals=np.array([column.norm / column.scale for column in gmres.columns]),
        iterations=max((column.steps for column in gmres.columns), default=0),
        history=gmres.history(),
        preconditioner=gmres.system.preconditioner,
        _advice=advise(gmres, reason),
    )


def _warn_unless_converged(result: SolveResult) -> SolveResult:
    if result.reason not in (Reason.CONVERGED, Reason.CALLBACK):
        warnings.warn(str(result), ConvergenceWarning, stacklevel=3)
    return result


def solve(
    A: Any,
    B: Any,
    *,
    x0: Any = None,
    M: Any = None,
    rtol: float = 1e-8,
    atol: float = 0.0,
    restart: int | None = None,
    maxiter: int | None = None,
    orthogonalizer: Any = "auto",
    block_size: int | None = None,
    basis_dtype: Any = None,
    sketch: Any = None,
    sketch_size: int | None = None,
    flexible: bool = False,
    side: str = "right",
    memory_limit: float | None = None,
    rng: Any = 0,
    callback: Callable[[Step], Any] | None = None,
    progress: bool = False,
    recycle: int | None = None,
) -> SolveResult:
    """Solve A X = B by restarted block GMRES.

    A column has converged when ``||b - A x|| <= max(atol, rtol ||b||)``, recomputed from x. The solver chooses what is
    left at None or ``"auto"``, and obeys what is given. No input is changed.

    Parameters
    ----------
    A : sparse or dense square matrix, LinearOperator or function
        A function is called with vectors if B is a vector, and with blocks of columns if B is a matrix.
    B : array of shape (m,) or (m, s)
    x0 : array shaped like B, optional
    M : like A, or a name, a PyAMG hierarchy or the result of ``spilu``, optional
        It approximates the inverse of A. The names are ``"auto"``, ``"ilu0"``, ``"ilut"``, ``"jacobi"`` and ``"amg"``.
    rtol, atol : float
    restart : int, optional
        Block steps in a cycle. By default it starts at 30, and grows when cycles stop paying.
    maxiter : int, optional
        Steps that one column may take in all. The default is 10 m, and at least 10,000.
    orthogonalizer : {"auto", "rgs", "rcholqr", "bcgs2", "bmgs"} or an `Orthogonalizer` class or instance
    block_size : int, optional
        Columns that share one Krylov space.
    basis_dtype : dtype, optional
        The precision of the basis. By default, large block solves use single while that does no harm.
    sketch : {"sparse_sign", "gaussian", "rademacher", "srht", "countsketch"}, matrix, function or Sketch, optional
        A named sketch is drawn anew for each cycle.
    sketch_size : int, optional
        Rows of a named sketch.
    flexible : bool
        Keep M's results, so that M may vary from step to step. That takes a second basis.
    side : {"right", "left"}
        Where M is applied. The tolerance is on the true residual either way.
    memory_limit : float, optional
        Bytes for the basis and workspace, and as many for the factors of ``M="auto"``. The defaults are a half and a
        quarter of the machine's memory.
    rng : int, numpy.random.Generator or None
        The source of the sketches. The same inputs, seed and thread count give the same bits.
    callback : function, optional
        Called with a `Step` after each step. It stops the solve by returning True or raising `StopIteration`.
    progress : bool
        Show live progress if standard error is a terminal.

    Returns
    -------
    SolveResult
        If it has not converged, it holds the best finite iterate, and `ConvergenceWarning` is issued.

    Raises
    ------
    ValueError, TypeError
        For a bad argument.
    MemoryError
        At once, if the basis that the arguments demand cannot fit.
    """
    given = dict(locals())
    del given["B"], given["x0"]
    return _warn_unless_converged(Solver(**given)._solve(B, x0))
