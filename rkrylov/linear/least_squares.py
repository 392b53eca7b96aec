"""A least-squares problem: plain steps first, and a sketch once those that remain are estimated to cost more."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import FLOAT64, column_norms, epsilon, unit_scales
from orthogonalizers.runtime.machine import machine_memory
from rkrylov.krylov.golub_kahan import (
    AT_PRECISION,
    ILL_CONDITIONED,
    MINIMISED,
    OUT_OF_STEPS,
    SOLVED,
    Estimates,
    GolubKahan,
    Tests,
)
from rkrylov.krylov.lsqr import Lsqr
from rkrylov.operators.rectangular import Rectangular
from rkrylov.policy import least_squares as rules
from rkrylov.preconditioners.sketched import Whitening, exact_whitening, whitening

_EPSILON = epsilon(FLOAT64)
_ROUND_STEPS = 150  # with a sketch, where 60 should give every digit
_MOST_ROUNDS = 4
_DISTORTION = 4  # of a singular value by the sketch, at most
_RANGE = 1e-100, 1e100  # of the norm of A, in which its squares are safe
_STEPS_A_COLUMN = 10  # of A, for full precision without a sketch
_ROUND_TOLERANCE = 1e-10  # beyond this, a recomputed residual serves better than more steps
_ROUNDING = 10 * _EPSILON
_LEAST_COSINE = 1e-8  # of r and a column. Under it, rounding errors in the row space may be the cause
_SUCCESSES = SOLVED, MINIMISED, SOLVED + AT_PRECISION, MINIMISED + AT_PRECISION


class Solution(NamedTuple):
    x: np.ndarray  # a column
    outcome: int
    steps: int
    estimates: Estimates
    scale: float = 1.0  # by which A was multiplied for the steps


def _norm(X: np.ndarray) -> float:
    return column_norms(X.reshape(-1, 1)).item()


def _with_damping(matrix: Any, damp: float) -> Any:
    """Return the matrix with the rows of damp I below it."""
    if not damp:
        return matrix
    if scipy.sparse.issparse(matrix):
        return scipy.sparse.vstack([matrix, damp * scipy.sparse.eye_array(matrix.shape[1], format="csr")], "csr")
    return np.vstack([matrix, damp * np.eye(matrix.shape[1])])


class SketchedSolver:
    """Solves with a CSR matrix or an array, and its whitening `W`.

    Each round solves for a recomputed residual, which makes the result backward stable (Epperly, Meier and Nakatsukasa
    2024).
    """

    def __init__(self, matrix: Any, W: Whitening, dtype: np.dtype) -> None:
        self._A = Rectangular(matrix, compiled=True)
        self._W = W
        self._method = Lsqr(self._A, dtype, Rectangular(W.N))
        self._size = _norm(matrix.data if scipy.sparse.issparse(matrix) else matrix)

    def _measure(self, b: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, Estimates]:
        """r, A^H r, and the norms."""
        r = b - self._A.times(x)
        gradient = self._A.adjoint_times(r)
        return r, gradient, Estimates(_norm(r), _norm(gradient), self._size, self._W.condition, _norm(x))

    def _outcome(self, x: np.ndarray, gradient: np.ndarray, sizes: Estimates, b_norm: float, tests: Tests) -> int:
        """The tests allow each column an error of atol times its own norm. With that of A, an x that ignores the
        columns in small units would pass them.

        Where rounding errors hide whether a test is met, the recurrences alone would have said that it is.
        """
        W = self._W
        Ax_bound = min(W.column_norms @ abs(x[:, 0]), sizes.A * sizes.x)
        noise = 0 if W.has_cut else _ROUNDING * (b_norm + Ax_bound)
        if sizes.r <= max(tests.btol * b_norm + tests.atol * Ax_bound, noise):
            return SOLVED + AT_PRECISION if max(tests.atol, tests.btol) < _EPSILON else SOLVED
        allowed = max(tests.atol * sizes.r, noise)
        passes_in_norm = sizes.Ar <= allowed * sizes.A
        passes_by_columns = (abs(gradient[:, 0]) <= max(allowed, _LEAST_COSINE * sizes.r) * W.column_norms).all()
        if passes_in_norm and passes_by_columns:
            return MINIMISED + AT_PRECISION if tests.atol < _EPSILON else MINIMISED
        if W.has_cut:
            return ILL_CONDITIONED
        return ILL_CONDITIONED + AT_PRECISION if passes_in_norm else OUT_OF_STEPS

    def solve(self, b: np.ndarray, x: np.ndarray, b_norm: float, tests: Tests) -> Solution:
        """Solve, starting from x. The tests are on A itself, and take `b_norm` for the norm of b."""
        method = self._method
        steps = 0
        tolerance = max(tests.atol, _ROUND_TOLERANCE)
        least_rounds = 1 if tolerance == tests.atol else 2
        r, gradient, sizes = self._measure(b, x)
        for rounds in range(1, _MOST_ROUNDS + 1):
            method.x.array.fill(0)
            method.start(r, sizes.r, Tests(0, max(tolerance ** min(rounds, 2), tests.atol / rounds), 0, 0))
            if method.estimates.Ar:
                method.advance(_ROUND_STEPS)
            steps += method.steps
            x = x + self._W.N @ method.x.array
            r, gradient, sizes = self._measure(b, x)
            outcome = self._outcome(x, gradient, sizes, b_norm, tests)
            if rounds >= least_rounds and outcome in _SUCCESSES:
                break
        return Solution(x, outcome, steps, sizes)


def _advance_or_give_way(method: GolubKahan, A: Rectangular, tests: Tests, most_steps: int) -> bool:
    """Take steps, and return True if a sketch should take over."""
    sketch = rules.sketch_in_steps(*A.shape, A.forward.entries or 0, tests.atol, A.dtype)
    trace: list[tuple[int, float]] = []
    while not method.outcome and method.steps < most_steps:
        method.advance(min(rules.next_look(method.steps, sketch), most_steps))
        trace.append((method.steps, float(method.state["distance"])))
        if not method.outcome and rules.should_sketch(trace, sketch):
            return True
    return not method.outcome and rules.is_affordable(sketch, method.steps)


def _finish_with_sketch(A: Rectangular, r: np.ndarray, step: np.ndarray, b_norm: float, tests: Tests) -> Solution:
    """Finish with a sketch, given the residual r of the guess, and the `step` from that so far."""
    matrix = A.explicit()
    W = whitening(matrix, min(1 / tests.conlim, 0.5) if tests.conlim > 0 else 0, tests.damp)
    matrix = _with_damping(matrix, tests.damp)
    b = np.vstack([r, np.zeros((matrix.shape[0] - len(r), 1))])
    return SketchedSolver(matrix, W, r.dtype).solve(b, step, b_norm, tests)


def _solve(
    method: GolubKahan,
    A: Rectangular,
    b: np.ndarray,
    x0: np.ndarray | None,
    tests: Tests,
    most_steps: int,
    may_sketch: bool,
) -> Solution:
    r = b if x0 is None else b - A.times(x0)
    scale = unit_scales(np.maximum(_norm(r), _norm(b))).item()  # so that squares of norms stay in range
    r = r * scale
    b_norm = _norm(b) * scale
    offset = x0 * scale if x0 is not None and method.COUNTS_GUESS else 0
    method.x.array[...] = offset
    method.start(r, b_norm, tests)
    wants_sketch = False
    if method.estimates.Ar != 0:  # or the guess is a solution
        if may_sketch and A.has_entries and rules.may_sketch(*A.shape, machine_memory() // 4):
            wants_sketch = _advance_or_give_way(method, A, tests, most_steps)
        else:
            method.advance(most_steps)
    outcome = method.outcome or (OUT_OF_STEPS if method.steps else 0)
    solution = Solution(method.x.array - offset, outcome, method.steps, method.estimates)
    if wants_sketch:
        sketched = _finish_with_sketch(A, r, solution.x, b_norm, tests)
        sizes = sketched.estimates._replace(x=_norm(sketched.x + offset))
        solution = sketched._replace(steps=method.steps + sketched.steps, estimates=sizes)
    sizes = solution.estimates
    sizes = sizes._replace(r=sizes.r / scale, Ar=sizes.Ar / scale, x=sizes.x / scale)
    x = solution.x / scale
    return solution._replace(x=x if x0 is None else x0 + x, estimates=sizes)


def _within_range(solution: Solution, x0: np.ndarray | None) -> Solution:
    """The tests have judged a scaled x. One that has since overflowed or underflowed is no success."""
    largest = abs(solution.x).max(initial=0)
    has_underflowed = solution.steps and x0 is None and largest < np.finfo(float).tiny
    if solution.outcome in _SUCCESSES and (has_underflowed or not largest < np.inf):
        return solution._replace(outcome=ILL_CONDITIONED + AT_PRECISION)
    return solution


def least_squares(
    method_for: Callable[[Rectangular], GolubKahan],
    A: Rectangular,
    b: np.ndarray,
    x0: np.ndarray | None,
    tests: Tests,
    most_steps: int,
    may_sketch: bool,
) -> Solution:
    """Solve for columns b and x0 in double precision. Near overflow or underflow, it starts again on a scaled A."""
    solution = _solve(method_for(A), A, b, x0, tests, most_steps, may_sketch)
    if not solution.steps or _RANGE[0] < solution.estimates.A < _RANGE[1]:
        return _within_range(solution, x0)
    size = max(A.magnitude(b.dtype), tests.damp)
    if not size < np.inf:  # an operator has returned NaN or inf
        return solution
    scale = unit_scales(np.array(size)).item()
    A = A.scaled(scale)
    x0 = None if x0 is None else x0 / scale
    solution = _solve(method_for(A), A, b, x0, tests._replace(damp=tests.damp * scale), most_steps, may_sketch)
    sizes = solution.estimates
    sizes = sizes._replace(Ar=sizes.Ar / scale, A=sizes.A / scale, x=sizes.x * scale)
    return _within_range(solution._replace(x=solution.x * scale, estimates=sizes, scale=scale), x0)


def to_full_precision(matrix: Any, B: np.ndarray, least: float) -> tuple[np.ndarray, int | None, np.ndarray, bool]:
    """Solve with a checked CSR matrix, whose singular values under `least` times the largest count as zero.

    Return X, the rank and the singular values where those are affordable, and whether every column has converged.
    """
    A, n = Rectangular(matrix, compiled=True), matrix.shape[1]
    tests = Tests(0, 0, 0, 1 / least if least > 0 else 0)
    columns = [B[:, j, None] for j in range(B.shape[1])]
    rank, values = None, np.empty(0)
    if rules.affords_singular_values(*A.shape, machine_memory() // 4):
        W = whitening(matrix, min(least, _EPSILON * len(B)) / _DISTORTION)
        counted, values = W.N.shape[1], np.zeros(n)
        if not counted:
            return np.zeros((n, B.shape[1]), B.dtype), 0, values, True
        try:
            W, values[:counted] = exact_whitening(A, W, least)
        except np.linalg.LinAlgError:  # at a condition near 1 / epsilon, the sketch's own values must do
            values[:counted] = np.linalg.svd(W.R, compute_uv=False)
        rank = W.N.shape[1]
        solver = SketchedSolver(matrix, W, B.dtype)
        solutions = [solver.solve(b, np.zeros((n, 1), B.dtype), _norm(b), tests) for b in columns]
    else:
        solutions = [
            least_squares(lambda A: Lsqr(A, B.dtype), A, b, None, tests, _STEPS_A_COLUMN * n, True) for b in columns
        ]
    X = np.hstack([np.empty((n, 0), B.dtype), *(solution.x for solution in solutions)])
    return X, rank, values, all(solution.outcome < OUT_OF_STEPS for solution in solutions)
