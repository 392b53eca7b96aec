"""`solve` and `Solver`."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from orthogonalizers.linear_map import LinearMap
from rkrylov import arguments
from rkrylov.krylov.convergence import Monitor, Step
from rkrylov.linear.monitors import CallbackMonitor, announcer, progress_display
from rkrylov.linear.options import checked_options
from rkrylov.linear.preconditioned import PreconditionedMatrix, checked_preconditioner, preconditioned
from rkrylov.linear.request import SolveRequest
from rkrylov.linear.reusable import Reusable
from rkrylov.linear.sequence import LastSolve
from rkrylov.operators import as_operator
from rkrylov.operators.foreign import library_code
from rkrylov.policy.options import Options
from rkrylov.preconditioners.factors import Preconditioner
from rkrylov.result import ConvergenceWarning, Reason, SolveResult
from rkrylov.version import SameVersionOnly


class Solver(SameVersionOnly):
    """Solves a sequence of systems, keeping its preconditioner, its workspace and what it has learnt.

    `rkrylov.solve` says more of each option and its default. The solver may share memory with A, so do not change A in
    place: call `update`. Several threads may call `solve` at once.

    A pickle is for processes of the same rkrylov version. Another version raises `pickle.UnpicklingError`.

    Parameters
    ----------
    A : sparse or dense square matrix, LinearOperator or function
        The matrix of the systems.
    M : like A, or a name, a PyAMG hierarchy or the result of ``spilu``, optional
        The preconditioner, which approximates the inverse of A. ``"auto"`` chooses one.
    rtol : float
        The tolerance on each column's residual norm, relative to ``||b||``.
    atol : float
        The absolute tolerance on that norm. The larger of the two applies.
    restart : int, optional
        Block steps in a cycle.
    maxiter : int, optional
        Steps that one column may take in one solve.
    orthogonalizer : str, or an `Orthogonalizer` class or instance
        The method that orthogonalizes the Krylov basis.
    block_size : int, optional
        Columns that share one Krylov space.
    basis_dtype : dtype, optional
        The precision of the basis.
    sketch : str, matrix, function or Sketch, optional
        The sketch of a randomized orthogonalizer.
    sketch_size : int, optional
        Rows of a named sketch.
    flexible : bool
        Use flexible GMRES, so that M may vary from step to step.
    side : {"right", "left"}
        Where M is applied.
    memory_limit : float, optional
        Bytes for the basis and workspace, and as many for the factors of a named M.
    rng : int, numpy.random.Generator or None
        The source of the sketches.
    callback : function, optional
        Called with a `Step` after each step. It stops the solve by returning True or raising `StopIteration`.
    progress : bool
        Show live progress if standard error is a terminal.
    recycle : int, optional
        Approximate eigenvectors that a restart keeps. If a count is given, they are also kept for the next solve.
    method : {"auto", "gmres", "cg", "minres", "bicgstab"}
        The Krylov method.

    Examples
    --------
    >>> solver = rkrylov.Solver(problems.convection_diffusion(8, dim=2))
    >>> [solver.solve(b).converged for b in (np.ones(64), np.arange(64))]
    [True, True]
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
        method: str = "auto",
    ) -> None:
        self._options = checked_options(locals())
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function, got {callback!r}")
        self._callback = callback
        self._progress = progress
        self._kept: list[tuple[Reusable, LastSolve | None]] = []  # spare ones; each solve takes its own
        self._wrapped: Preconditioner | None = None
        operator = as_operator(A, "A")
        self._given_M = checked_preconditioner(M)
        self._matrix = preconditioned(operator, self._given_M, self._options, progress)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": [], "_wrapped": None}

    def solve(
        self, B: Any, x0: Any = None, *, rtol: float | None = None, atol: float | None = None, trans: str = "N"
    ) -> SolveResult:
        """Solve A X = B from the initial guess `x0`, as `rkrylov.solve` does.

        Parameters
        ----------
        B : array of shape (m,) or (m, s)
            The right-hand side, or one in each column.
        x0 : array shaped like B, optional
            The initial guess: zero by default.
        rtol : float, optional
            The relative tolerance for this call, in place of the solver's.
        atol : float, optional
            The absolute tolerance for this call, in place of the solver's.
        trans : {"N", "T", "H"}
            Solve with A, its transpose or its conjugate transpose. All use the same factors.
        """
        rtol = self._options.rtol if rtol is None else arguments.tolerance(rtol, "rtol")
        atol = self._options.atol if atol is None else arguments.tolerance(atol, "atol")
        trans = arguments.one_of(trans, "trans", ("N", "T", "H"))
        return _warn_unless_converged(self._solve_next(B, x0, trans, rtol, atol))

    def _solve_next(self, B: Any, x0: Any, trans: str, rtol: float, atol: float) -> SolveResult:
        """One of a sequence. If it is like the last, it goes straight to the program."""
        matrix = self._matrix
        try:
            kept, last = self._kept.pop()
        except IndexError:
            kept, last = None, None
        if kept is not None and last is not None and last.is_like(matrix, B, x0, trans, rtol):
            outcome = last.repeat(B, x0, rtol, atol)
            if isinstance(outcome, SolveResult):
                self._kept.append((kept, last))
                return outcome
            x0 = outcome
        last = None  # whose program may have to make room for another
        options = self._options._replace(
            rtol=rtol, atol=atol, is_in_sequence=True, carries_over=bool(self._options.recycle)
        )
        result, kept = self._solve_with(kept, matrix, B, x0, None, trans, options)
        kept.has_solved = True
        program = kept.method.program
        is_plain = result.scaled_residuals is None and not (trans == "T" and result.x.dtype.kind == "c")
        if is_plain and program is not None and not program.has_functions:
            last = LastSolve(matrix, kept, trans, rtol, result)
        self._kept.append((kept, last))
        return result

    def update(self, A: Any, *, M: Any = "keep") -> None:
        """Go on with a new matrix of the same size, and perhaps a new M. If either is refused, nothing changes.

        A named preconditioner is kept until the steps that it adds have cost as much as building it again, and a
        rebuilt one reuses orderings and aggregates if the pattern is the same. The recycled subspace stays whatever M
        is. The next solve adapts it, by one product with each of its vectors.

        Parameters
        ----------
        A : sparse or dense square matrix, LinearOperator or function
            The new matrix.
        M : like A, or a name, a PyAMG hierarchy or the result of ``spilu``, optional
            The new preconditioner, or None for none. By default the solver keeps the M that it was last given.
        """
        old, operator = self._matrix, as_operator(A, "A")
        if None not in (old.size, operator.size) and operator.size != old.size:
            raise ValueError(f"A must stay {old.size} x {old.size}, got {operator.size} x {operator.size}")
        given = self._given_M if isinstance(M, str) and M == "keep" else checked_preconditioner(M)
        earlier = old.chooser if given == self._given_M else None
        self._matrix = preconditioned(operator, given, self._options, self._progress, earlier)
        self._given_M = given

    @property
    def M(self) -> LinearOperator | None:
        """The preconditioner in use, or None. Before the first solve, ``"auto"`` chooses one for a single column."""
        with library_code():
            M = self._matrix.preconditioner(1, announcer(None))
        if M is not None and (self._wrapped is None or self._wrapped._operator is not M):
            self._wrapped = Preconditioner(M, self._known_size("M"), self._matrix.A.dtype)
        return M and self._wrapped

    def inverse(self) -> LinearOperator:
        """The inverse of the solver's matrix, also after `update`, with an adjoint.

        A product raises `numpy.linalg.LinAlgError` if its solve falls short of the tolerance.
        """
        return _Inverse(self, self._known_size("inverse"))

    def _times_inverse(self, trans: str, B: np.ndarray) -> np.ndarray:
        result = self._solve_next(B, None, trans, self._options.rtol, self._options.atol)
        if not result.converged:
            raise np.linalg.LinAlgError(str(result))
        if result._advice:  # on rows of uneven size, which the caller has no result to learn of
            warnings.warn(str(result), ConvergenceWarning, stacklevel=2)
        return result.x

    def _known_size(self, purpose: str) -> int:
        size = self._matrix.size
        if size is None and not self._kept:
            raise ValueError(f"Solver.{purpose} needs the size of A: pass a LinearOperator, or solve once first")
        return self._kept[0][0].rows if size is None else size

    def _solve(self, B: Any, x0: Any, monitor: Monitor | None = None, **changes: Any) -> SolveResult:
        """Solve once, with no other solve to follow."""
        result, kept = self._solve_with(None, self._matrix, B, x0, monitor, "N", self._options._replace(**changes))
        kept.give_up()
        return result

    def _solve_with(
        self,
        kept: Reusable | None,
        matrix: PreconditionedMatrix,
        B: Any,
        x0: Any,
        monitor: Monitor | None,
        trans: str,
        options: Options,
    ) -> tuple[SolveResult, Reusable]:
        B = arguments.right_hand_side(B, matrix.size)
        x0 = None if x0 is None else arguments.initial_guess(x0, B)
        if conjugate := trans == "T":  # A^T x = b is A^H conj(x) = conj(b)
            B = B.conj()
            x0 = None if x0 is None else x0.conj()
        adjoint = trans != "N"
        A = matrix.A.adjoint() if adjoint else matrix.A
        if adjoint and matrix.M is not None:
            matrix.M.adjoint()  # a missing one is known before anything has been touched
        block = B if B.ndim == 2 else B[:, None]
        X0 = None if x0 is None else x0.reshape(block.shape)
        dtype = matrix.working_type(B, x0)
        if kept is None or kept.rows != len(B):
            kept = Reusable(len(B))
        with progress_display(self._progress, options.rtol) as display, library_code():
            if monitor is None and (self._callback or display):
                monitor = CallbackMonitor(B.shape, self._callback, display, conjugate)
            announce = announcer(display)
            request = SolveRequest(
                A, block, X0, dtype, B.ndim == 1, adjoint, options, monitor or Monitor(), announce, kept
            )
            result = matrix.solve(request)
        if conjugate:
            np.conjugate(result.x, out=result.x)
        return result, kept


class _Inverse(SameVersionOnly, LinearMap):
    def __init__(self, solver: Solver, size: int) -> None:
        super().__init__(solver._matrix.A.dtype or float, (size, size))
        self._solver = solver

    def _product(self, X: np.ndarray, adjoint: bool) -> np.ndarray:
        return self._solver._times_inverse("H" if adjoint else "N", X)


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
    method: str = "auto",
) -> SolveResult:
    """Solve A X = B by restarted block GMRES, or by CG where that is cheaper.

    A column has converged when ``||b - A x|| <= max(atol, rtol ||b||)``, recomputed from x. The solver chooses what is
    left at None or ``"auto"``, and obeys what is given. No input is changed.

    Parameters
    ----------
    A : sparse or dense square matrix, LinearOperator or function
        A function is called with vectors if B is a vector, and with blocks of columns if B is a matrix.
    B : array of shape (m,) or (m, s)
        The right-hand side, or one in each column.
    x0 : array shaped like B, optional
        The initial guess: zero by default.
    M : like A, or a name, a PyAMG hierarchy or the result of ``spilu``, optional
        It approximates the inverse of A. The names are ``"auto"``, ``"amg"``, ``"lu"``, ``"ilu0"``, ``"ilu1"`` and so
        on, ``"ilut"``, ``"jacobi"``, ``"amg damped"``, and any that a result has reported.
    rtol : float
        The tolerance on each column's residual norm, relative to ``||b||``.
    atol : float
        The absolute tolerance on that norm. The larger of the two applies.
    restart : int, optional
        Block steps in a cycle. By default it follows from the costs of a step, and from the convergence.
    maxiter : int, optional
        Steps that one column may take in all. The default is 10 m, and at least 10,000.
    orthogonalizer : str, or an `Orthogonalizer` class or instance
        The names are ``"auto"``, the sketched ``"selective"``, ``"truncated"``, ``"rgs"``, ``"rcholqr"`` and
        ``"rhqr"``, and the classical ``"bcgs2"``, ``"bmgs"``, ``"bcgs"``, ``"bcgs-pip"``, ``"bcgs2-pip"`` and
        ``"bcgs2-delayed"``.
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
        Bytes for the basis and workspace, and as many for the factors of a named M. The defaults are a half and a
        quarter of the machine's memory.
    rng : int, numpy.random.Generator or None
        The source of the sketches. The same inputs, seed and thread count give the same bits.
    callback : function, optional
        Called with a `Step` after each step. It stops the solve by returning True or raising `StopIteration`.
    progress : bool
        Show live progress if standard error is a terminal.
    recycle : int, optional
        Approximate eigenvectors that a restart keeps, beside `restart` new steps; 0 for none. By default, half as many
        as a cycle has steps while that pays.
    method : {"auto", "gmres", "cg", "minres", "bicgstab"}
        ``"auto"`` takes CG where a sparse A and its M seem Hermitian and definite, and GMRES otherwise or if CG fails.
        The options from `restart` to `side`, and `recycle`, belong to GMRES, and select it.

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

    Examples
    --------
    >>> A = problems.convection_diffusion(8, dim=2)
    >>> result = rkrylov.solve(A, np.ones((64, 3)), rtol=1e-10)
    >>> result.converged, result.x.shape
    (True, (64, 3))
    """
    given = dict(locals())
    del given["B"], given["x0"]
    return _warn_unless_converged(Solver(**given)._solve(B, x0))
