"""`solve_shifted`: a shared Krylov space, each shift's true residual, and a solve for any that falls short."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import COMPLEX64, as_real, column_norms, double, epsilon
from orthogonalizers.block import name_of
from orthogonalizers.sketches.given import Identity
from rkrylov import arguments
from rkrylov.krylov.convergence import Monitor
from rkrylov.krylov.run import UNREACHABLE, Column, Run
from rkrylov.krylov.shifted import SharedSpace
from rkrylov.krylov.system import System
from rkrylov.krylov.workspace import Workspace
from rkrylov.linear.gmres import for_rows
from rkrylov.linear.monitors import announcer
from rkrylov.linear.options import checked_options
from rkrylov.linear.preconditioned import preconditioned
from rkrylov.linear.request import SolveRequest
from rkrylov.linear.reusable import Reusable
from rkrylov.operators import as_operator, has_entries, stored_matrix
from rkrylov.operators.base import ComplexResult, Operator
from rkrylov.operators.foreign import library_code
from rkrylov.operators.scaling import row_scales
from rkrylov.policy.options import Options
from rkrylov.policy.shifted import AIM, longer_space_pays, shared_plan
from rkrylov.result import ConvergenceWarning, Cycle, Reason, SolveResult

_WIDTH = 8  # shifts whose x and residual are formed together


class _PlusShifts(Operator):
    """A + s I, where s is one number or one for each column. A is given vectors in the field of `dtype`."""

    def __init__(self, A: Operator, dtype: np.dtype, shifts: Any) -> None:
        self._A = A.bound_to(dtype, True)
        self._is_real = dtype.kind != "c"
        self._shifts = shifts

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        X = np.ascontiguousarray(X)
        product = out if out.flags.c_contiguous else np.empty(X.shape, out.dtype)
        if self._is_real:
            self._A.apply(as_real(X), as_real(product))
        else:
            self._A.apply(X, product)
        np.add(product, X * self._shifts, out=out)


class _Sweep:
    """Solves for distinct `shifts`. The `dtype` is that of A and b together, and so of the basis."""

    def __init__(self, A: Operator, b: np.ndarray, dtype: np.dtype, shifts: np.ndarray, options: Options) -> None:
        self._A = A
        self._b = b[:, None]
        self._shifts = shifts
        self._options = options
        self._basis_dtype = dtype
        self._dtype = np.promote_types(dtype, COMPLEX64) if shifts.dtype.kind == "c" else dtype  # of x
        self._b_norm = column_norms(self._b).item()
        if self._b_norm == math.inf:
            raise ValueError("the norm of b overflows: scale it down")
        self._X = np.zeros((len(shifts), len(b)), self._dtype).T
        self._runs = [self._at_zero(j) for j in range(len(shifts))]
        self._doubts = np.zeros(len(shifts))  # by how much a residual may be off where A x and s x cancel
        self._products = 0  # of the shared spaces

    def _at_zero(self, j: int) -> Run:
        norm = self._b_norm
        column = Column(0, is_zero=True, b_norm=norm, norm=norm, trace=[float(norm > 0)])
        column.set_tolerance(self._options.rtol, self._options.atol)
        return Run(self._X[:, j : j + 1], [column], [], 0)

    def solve(self) -> list[SolveResult]:
        tolerance = self._runs[0].columns[0].tolerance
        if self._b_norm > tolerance and self._options.maxiter != 0:
            self._share(max(AIM * tolerance / self._b_norm, UNREACHABLE))
        has_uneven_rows = row_scales(self._A) is not None  # which only a solve checks
        results = []
        for shift, run, doubt in zip(self._shifts, self._runs, self._doubts, strict=True):
            is_solved = run.columns[0].norm + doubt <= tolerance and not has_uneven_rows
            results.append(self._converged(run) if is_solved else self._go_on(shift, run))
        return results

    def _share(self, goal: float) -> None:
        """Give each shift its x from a shared space. Those that outgrow one may share a longer one."""
        kept = Reusable(len(self._b))
        system = System(self._A.bound_to(self._basis_dtype, True), None, self._basis_dtype, kept.workspace)
        rows = system.workspace.rows
        options, sketches = for_rows(self._options, rows, system.dtype)
        plan = shared_plan(options, system, None)
        waiting = np.arange(len(self._shifts))
        while len(waiting):
            reductions_before = rows.reductions
            sketch = sketches.draw_planned(plan.sketch_size, plan.sketch_nonzeros)
            space = SharedSpace(system, plan, sketch, self._shifts[waiting])
            space.run(self._b, self._b_norm, goal)
            self._products += space.arnoldi.products
            for j in waiting:
                self._runs[j].reductions += rows.reductions - reductions_before

            waits = space.is_running
            if waits.any():
                plan = shared_plan(options, system, plan)
                estimates = [space.estimates(i) for i in np.flatnonzero(waits).tolist()]
                waits = waits & longer_space_pays(estimates, goal, plan.restart)
            leaving = np.flatnonzero(~waits)
            leaving = leaving[np.argsort(space.steps[leaving], kind="stable")]  # a block reads what its longest needs
            for first in range(0, len(leaving), _WIDTH):
                block = leaving[first : first + _WIDTH]
                self._take_solutions(space, block, waiting[block], kept.workspace)
            waiting = waiting[waits]
            del space  # before the next one's basis is made
        kept.give_up()

    def _take_solutions(
        self, space: SharedSpace, in_space: np.ndarray, numbers: np.ndarray, workspace: Workspace
    ) -> None:
        """For some shifts, by their numbers in the `space` and in the sweep. An x worse than zero is dropped."""
        X = workspace.block("X0", len(numbers), self._dtype)
        R = workspace.block("between", len(numbers), double(self._dtype))
        space.solutions(in_space, X)
        x_norms = _norms(X)
        X[:, ~np.isfinite(x_norms)] = 0
        self._doubts[numbers] = epsilon(R.dtype) * abs(self._shifts[numbers]) * x_norms
        _PlusShifts(self._A, self._basis_dtype, self._shifts[numbers]).apply(X, R)
        R -= self._b
        for i, j, x, norm in zip(in_space, numbers, X.T, _norms(R).tolist(), strict=True):
            run = self._runs[j]
            column = run.columns[0]
            if norm < column.norm:
                run.X[:, 0] = x
                column.norm = norm
                column.is_zero = False
            column.trace = space.estimates(i).tolist()
            column.steps = len(column.trace) - 1
            if column.steps:
                column.cycle_ends = {column.steps: column.trace[-1]}
                column.trace[-1] = column.norm / column.scale
            run.cycles.append(_cycle(space, column))
            run.reductions += 1

    def _converged(self, run: Run) -> SolveResult:
        (column,) = run.columns
        return SolveResult(
            x=run.X[:, 0],
            converged=True,
            reason=Reason.CONVERGED,
            residuals=np.array([column.norm / column.scale]),
            iterations=column.steps,
            history=run.history((), (self._products + len(run.cycles), 0)),
            preconditioner=None,
        )

    def _plus(self, shift: complex) -> Operator:
        """Return A + s I. It is a matrix if A is one, unless single precision would round the sum."""
        if not has_entries(self._A) or self._dtype != double(self._dtype):
            return _PlusShifts(self._A, self._basis_dtype, shift)
        A = stored_matrix(self._A, "a shift")
        identity = scipy.sparse.eye_array(len(self._b), format="csr")
        return as_operator(A + shift * identity, "A + s I")

    def _go_on(self, shift: complex, run: Run) -> SolveResult:
        """Solve for one shift alone, from its best x."""
        rows = len(self._b)
        A = self._plus(shift)
        X0 = None if run.columns[0].is_zero else run.X
        options = self._options.after(rows, run.steps, 0)
        kept = Reusable(rows)
        kept.products.with_A = self._products + len(run.cycles)
        request = SolveRequest(A, self._b, X0, self._dtype, True, False, options, Monitor(), announcer(None), kept)
        request.earlier = run
        result = preconditioned(A, None, options).solve(request)
        kept.give_up()
        run.X[:, 0] = result.x
        return replace(result, x=run.X[:, 0])


def _norms(X: np.ndarray) -> np.ndarray:
    """Return the column norms of a row-major block, in one pass also if it is complex."""
    return np.hypot.reduce(column_norms(as_real(X)).reshape(X.shape[1], -1), axis=1)


def _cycle(space: SharedSpace, column: Column) -> Cycle:
    sketch = space.arnoldi.orthogonalizer.sketch
    return Cycle(
        columns=1,
        block_size=1,
        restart=space.plan.restart,
        steps=column.steps,
        s_step=1,
        orthogonalizer=name_of(space.plan.orthogonalizer),
        basis_dtype=space.plan.dtype.type.__name__,
        sketch_size=None if isinstance(sketch, Identity) else sketch.size,
        preconditioner=None,
        residual=column.norm / column.scale,
        breakdown=space.arnoldi.breakdown,
    )


def _checked_shifts(shifts: Any) -> np.ndarray:
    shifts = arguments.finite_array(shifts, "shifts")
    if shifts.ndim != 1:
        raise ValueError(f"shifts must be a sequence of numbers, got shape {shifts.shape}")
    return shifts.astype(double(shifts.dtype))


def _warn_of_failures(shifts: np.ndarray, results: list[SolveResult]) -> None:
    failures = [j for j, result in enumerate(results) if not result.converged]
    if failures:
        first = failures[0]
        warnings.warn(
            f"Not converged for {len(failures)} of {len(shifts)} shifts, for which solve can take a preconditioner. "
            f"The first is shifts[{first}] = {shifts[first]:g}. {results[first]}",
            ConvergenceWarning,
            stacklevel=3,
        )


def solve_shifted(
    A: Any,
    b: Any,
    shifts: Any,
    *,
    rtol: float = 1e-8,
    atol: float = 0.0,
    restart: int | None = None,
    maxiter: int | None = None,
    orthogonalizer: Any = "auto",
    memory_limit: float | None = None,
    rng: Any = 0,
) -> list[SolveResult]:
    """Solve (A + s I) x = b for many shifts s, by GMRES in one Krylov space.

    All shifts together take about the products with A that the hardest takes alone. For a real A and b the basis is
    real, whatever the shifts. Each residual is recomputed from its x, and a shift that the space leaves unconverged
    goes on alone from there. There is no M, since a preconditioned space would differ from shift to shift.

    Parameters
    ----------
    A : sparse or dense square matrix, LinearOperator or function
        A function is called with vectors.
    b : array of shape (m,)
        The right-hand side.
    shifts : sequence of real or complex numbers
        They may repeat.
    rtol : float
        The tolerance on each shift's residual norm, relative to ``||b||``.
    atol : float
        The absolute tolerance on that norm. The larger of the two applies.
    restart : int, optional
        Steps of the shared space, and of a cycle after it. By default the space is as long as pays and fits in memory.
    maxiter : int, optional
        Steps that one shift may take in all. The default is 10 m, and at least 10,000.
    orthogonalizer : str, or an `Orthogonalizer` class or instance
        Any that `solve` takes.
    memory_limit : float, optional
        Bytes for the basis and workspace, beside the solutions. The default is half of the machine's memory.
    rng : int, numpy.random.Generator or None
        The source of the sketches.

    Returns
    -------
    list of SolveResult
        One for each shift, in their order. If any has not converged, one `ConvergenceWarning` is issued.

    Raises
    ------
    ValueError, TypeError
        For a bad argument.
    MemoryError
        At once, if the basis that the arguments demand cannot fit.

    Examples
    --------
    >>> A = problems.convection_diffusion(8, dim=2)
    >>> results = rkrylov.solve_shifted(A, np.ones(64), [1j, 10j, 100j])
    >>> [result.converged for result in results]
    [True, True, True]
    """
    options = checked_options(locals())
    operator = as_operator(A, "A")
    b = arguments.right_hand_side(b, operator.size, "b")
    if b.ndim != 1:
        raise ValueError(f"b must be a vector, got shape {b.shape}: call solve_shifted for each column")
    shifts = _checked_shifts(shifts)
    if not len(shifts):
        return []
    distinct, firsts, places = np.unique(shifts, return_index=True, return_inverse=True)
    dtype = b.dtype if operator.dtype is None else np.promote_types(b.dtype, operator.dtype)
    with library_code():
        try:
            solved = _Sweep(operator, b, dtype, distinct, options).solve()
        except ComplexResult:  # a function shows its field only when it is called
            solved = _Sweep(operator, b, np.promote_types(dtype, COMPLEX64), distinct, options).solve()
    results = [
        solved[place] if j == firsts[place] else replace(solved[place], x=solved[place].x.copy())
        for j, place in enumerate(places)
    ]
    _warn_of_failures(shifts, results)
    return results
