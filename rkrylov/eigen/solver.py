"""Putting a search for eigenvalues together: by LAPACK if it is small, else with a polynomial in A where that pays,
and else with the operator."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from orthogonalizers.arrays import FLOAT64, column_norms, double, epsilon
from orthogonalizers.bases import new_basis
from orthogonalizers.basis import Basis
from orthogonalizers.rows import Rows
from rkrylov.eigen.dense import all_pairs, all_pairs_unshifted, is_symmetric_for_lapack
from rkrylov.eigen.noise import Noise
from rkrylov.eigen.problem import Eigenproblem
from rkrylov.eigen.search import Found, Search
from rkrylov.eigen.transformations import Transformed
from rkrylov.krylov.krylov_schur import KrylovSchur, most_wanted_first
from rkrylov.krylov.thick_restart import Preference
from rkrylov.linear.gmres import single_plan
from rkrylov.operators.base import Operator, times
from rkrylov.operators.gram import SparseGram
from rkrylov.operators.polynomial import Filter, Multiplier, Polynomial
from rkrylov.operators.sliced import sliced
from rkrylov.operators.sparse import SparseOperator
from rkrylov.policy import filters
from rkrylov.policy.eigenvalues import (
    COMPILED_ROWS,
    COMPILED_SHIFTED_ROWS,
    DOMINANCE,
    PROBE_STEPS,
    basis_size,
    steps_between_tests,
    suits_lapack,
)
from rkrylov.policy.options import Options

_SPARSE = SparseOperator, SparseGram


def _preference(which: str, is_real: bool) -> Preference:
    """As in ARPACK, a real problem's imaginary parts count by their magnitude, so that conjugates stay together."""
    if which == "SI" and is_real:  # all real eigenvalues tie, and the smallest come first
        return lambda z: -abs(z.imag) - epsilon(FLOAT64) * abs(z)
    part: Any = {"M": np.abs, "R": np.real, "I": (lambda z: abs(z.imag)) if is_real else np.imag}[which[1]]
    return part if which[0] == "L" else lambda z: -part(z)


class Request(NamedTuple):
    k: int
    which: str  # as `eigs` names it
    size: int | None  # of the basis, or None for the policy's
    tolerance: float
    maxiter: int
    start: np.ndarray | None
    options: Options


class Eigensolver:
    def __init__(self, problem: Eigenproblem, request: Request) -> None:
        self._problem = problem
        self._request = request
        self._k = request.k
        self._which = request.which
        least = COMPILED_ROWS if problem.shift.sigma is None else COMPILED_SHIFTED_ROWS
        self._options = request.options._replace(compiled=problem.size >= least)
        self._check = partial(problem.check, tolerance=request.tolerance)
        self._basis: Basis | None = None

    def _preference(self, values: np.ndarray) -> np.ndarray:
        return _preference(self._which, self._problem.dtype.kind != "c")(self._problem.shift.ranked(values))

    def _by_lapack(self) -> Found | None:
        """Solve by LAPACK. Return None if a pair fails, or one huge eigenvalue's rounding errors swamp the others."""
        problem, k, m = self._problem, self._k, self._problem.size
        places = {"SR": (0, k - 1), "LR": (m - k, m - 1)}.get(self._which)
        is_shifted = problem.shift.sigma is not None
        unshifted = None
        if is_shifted and problem.is_hermitian and self._which == "SM":
            unshifted = all_pairs_unshifted(problem)
        ritz, X = unshifted or all_pairs(problem, self._request.start, places)
        chosen = most_wanted_first(ritz, self._preference)[:k]
        largest = max(abs(ritz).max(), problem.norm if problem.operator is problem.A else 0)
        noise = problem.noise._replace(inverted_scale=0.0)
        if not unshifted and noise.swamps(largest, abs(ritz[chosen]).min(), self._request.tolerance):
            return None
        X = X.take(chosen, axis=1)
        found = self._check(ritz[chosen], X if X.imag.any() else X.real.copy(), 1, None)
        return found if len(found.values) == k else None

    def _basis_size(self, A: Operator) -> int:
        steps_are_dear = A.shape.is_chebyshev if isinstance(A, Polynomial) else isinstance(A, Transformed)
        return self._request.size or basis_size(self._problem.size, self._k, steps_are_dear)

    def _process(self, A: Operator, preference: Preference, start: np.ndarray | None) -> KrylovSchur:
        """It ends the last process, whose memory it takes."""
        problem, options = self._problem, self._options
        plan, sketches = single_plan(A, Rows(problem.size), double(problem.dtype), options, self._basis_size(A), 1)
        if self._basis is None or self._basis.capacity < plan.dimension:
            self._basis = new_basis(sketches.rows, plan.dimension, plan.dtype, 1, plan.compiled)
        process = KrylovSchur(
            A, self._basis, plan, sketches, preference, problem.is_hermitian, problem.metric, options.rng
        )
        process.start(start)
        return process

    def _search(self, process: KrylovSchur, A: Operator, noise: Noise, aim: float, most_cycles: int) -> Found:
        stride = steps_between_tests(A, self._problem.size, self._basis_size(A), self._problem.is_hermitian)
        return Search(process, self._k, aim * self._request.tolerance, stride, noise, self._check).run(most_cycles)

    def _with_filter(self, A: Multiplier, shape: Filter) -> Found | None:
        polynomial = Polynomial(A, shape, double(self._problem.dtype))
        process = self._process(polynomial, np.abs, self._request.start)
        aim = min(abs(shape.centre / shape.radius + 1), 1)  # residuals are then relative to the interval
        most_cycles = min(self._request.maxiter, filters.MOST_CYCLES)
        found = self._search(process, polynomial, Noise(self._problem.noise.unit), aim, most_cycles)
        if len(found.values) < self._k or not filters.kept_order(shape, found.values):
            return None
        order = np.lexsort((-found.values.imag, -self._preference(found.values)))
        return found._replace(values=found.values[order], vectors=found.vectors.take(order, axis=1))

    def _affordable_degree(self, A: Multiplier) -> float:
        rows = self._problem.size
        return filters.affordable_degree(rows, self._request.size or basis_size(rows, self._k), A.entries)

    def _multiplier_for_filter(self) -> Multiplier | None:
        """Return the matrix for a filter's products, or None if no polynomial can pay.

        A named orthogonalizer gets the textbook method.
        """
        A, options = self._problem.operator, self._options
        if not (options.compiled and options.orthogonalizer is None and self._which in ("LM", "LR", "SR")):
            return None
        if not isinstance(A, _SPARSE):
            return None
        layout = (sliced(A.matrix) or A) if isinstance(A, SparseOperator) else A
        return layout if filters.may_pay(self._affordable_degree(layout)) else None

    def _choose_filter(self, probe: KrylovSchur, multiplier: Multiplier) -> Filter | None:
        """Choose from a few steps if those suffice, as they can only for a real spectrum, else from a whole cycle."""
        rows, by_work, shape = self._problem.size, self._affordable_degree(multiplier), None
        for steps in [max(PROBE_STEPS, self._k + 5), rows] if probe.is_hermitian else [rows]:
            shape = filters.choose_filter(
                rows, by_work, probe.expand(steps), self._which, self._k, self._request.tolerance
            )
            if shape and shape.is_chebyshev:
                break
        return shape

    def _without_shift(self) -> Found:
        A, request, process, shape = self._problem.operator, self._request, None, None
        if (multiplier := self._multiplier_for_filter()) is not None:
            process = self._process(A, self._preference, None)
            shape = self._choose_filter(process, multiplier)
            if shape and (found := self._with_filter(multiplier, shape)):
                return found
        if process is None or shape or request.start is not None:
            process = self._process(A, self._preference, request.start)
        return self._search(process, A, self._problem.noise, 1, request.maxiter)

    def _with_shift(self) -> Found:
        """A shift near an eigenvalue makes that dominate. Locking its vector removes its errors from the others only
        if their vectors are orthogonal to it. Otherwise the shift moves away, by little against their distance."""
        problem, start = self._problem, self._request.start
        v = np.reshape(self._options.rng.random(problem.size) - 0.5 if start is None else start, (-1, 1))
        v = times(problem.operator, v.astype(double(problem.dtype)))  # which removes the null space of M
        self._options = self._options._replace(orthogonalizer=self._options.orthogonalizer or "bcgs2")
        process = self._process(problem.operator, self._preference, (v / column_norms(v))[:, 0] if v.any() else None)
        sizes = abs(process.expand(self._k + 1).values)
        last = sizes[min(self._k, len(sizes)) - 1]
        is_graded = self._which == "LM" and sizes[0] > DOMINANCE * last
        step = 10 / (DOMINANCE * last) if is_graded and last else 0
        is_at_eigenvalue = problem.is_at_eigenvalue(sizes.max())
        are_orthogonal = problem.is_hermitian and problem.metric is None
        if is_at_eigenvalue and not are_orthogonal and is_graded and problem.move_shift(step):
            return self._with_shift()
        if is_near := is_graded or is_at_eigenvalue:
            process.drop_symmetry()  # which its rounding errors are far from
        found = self._search(process, problem.operator, problem.noise, 1, self._request.maxiter)
        if len(found.values) < self._k and is_near and problem.move_shift(step):
            return self._with_shift()
        return found

    def run(self) -> Found:
        problem, found = self._problem, None
        is_hermitian = is_symmetric_for_lapack(problem)
        is_small = suits_lapack(problem.size, self._k, is_hermitian, problem.has_entries, self._request.maxiter)
        if is_small and self._options.orthogonalizer is None:
            found = self._by_lapack()
        return found or (self._without_shift() if problem.shift.sigma is None else self._with_shift())


def both_ends(problem: Eigenproblem, request: Request) -> Found:
    """Find half of the values at each end of a real spectrum, and the odd one at the top.

    The searches start from different vectors, so where both reach one repeated value, their vectors are independent.
    """
    lower = request.k // 2
    found = [Eigensolver(problem, request._replace(k=request.k - lower, which="LR")).run()]
    if lower:
        start = request.options.rng.standard_normal(problem.size)
        start /= np.linalg.norm(start)
        found.append(Eigensolver(problem, request._replace(k=lower, which="SR", start=start)).run())
    values, vectors, cycles, may_lack_copies = zip(*found, strict=True)
    return Found(np.concatenate(values), np.hstack(vectors), sum(cycles), any(may_lack_copies))
