"""Iterative refinement, to a backward error near the machine epsilon in every row.

The error of a row is |b - A x| / (|A| |x| + |b|) (Oettli and Prager 1964). If all are small, x solves a system whose
every entry is within rounding of ours. That is the most that a direct solver gives, and it holds the small entries of x
to account, which a ratio of norms does not.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import FLOAT64, column_norms, double, epsilon
from orthogonalizers.runtime.lazy import cached_property
from orthogonalizers.runtime.memory import CACHE_LINE
from orthogonalizers.runtime.program import Job, parts_for, run
from rkrylov.operators.base import Operator
from rkrylov.operators.sparse import alike

# Errors are in units of the rounding in a row's own residual. A row under 1 has nothing to correct.
ENOUGH = 3  # refinement ends here
STABLE = 100  # and if it stalls here, x is as good as a direct solver's
_UNDERFLOW = 1e-306  # near this, a number loses its relative accuracy
_WRONG = 1e11  # beyond this, a row has no digit right, and only the norm of the residual can show progress
_CONTRACTION = 0.25  # of the error in a round, for another to follow
_MOST_ROUNDS = 50  # enough to go down through all of the exponent's range
_NOISE = 1e-13  # of x's largest entry
_COMPILED_ROWS = 100_000  # from which a few residuals repay loading a kernel

# Solves for a block of residuals, to about the given relative accuracy if it is iterative: 0 in the first round.
# None ends the refinement.
Correction = Callable[[np.ndarray, float], np.ndarray | None]


def precision_for(dtype: np.dtype) -> float:
    """What stands for the machine epsilon, in a solve whose x will be rounded to `dtype`."""
    return epsilon(FLOAT64) if dtype == double(dtype) else epsilon(dtype) ** 1.5


def by_factors(M: Operator) -> Correction:
    return lambda R, _: M @ R


class Iterate(NamedTuple):
    X: np.ndarray
    R: np.ndarray  # the residual, in the rows that have something to correct
    errors: np.ndarray  # each column's worst
    norms: np.ndarray  # of R

    def columns(self, chosen: np.ndarray) -> "Iterate":
        return self if chosen.all() else Iterate(*(part[..., chosen] for part in self))

    def with_columns(self, chosen: np.ndarray, new: "Iterate") -> "Iterate":
        """Replace the `chosen` columns by the `new` ones, in place."""
        if chosen.all():
            return new
        for part, new_part in zip(self, new, strict=True):
            part[..., chosen] = new_part
        return self

    def is_better(self, other: "Iterate", factor: float = 1) -> np.ndarray:
        """Tell for each column whether it is better than the `other` by the given `factor`."""
        is_less_wrong = (self.errors < _WRONG) | (self.norms < factor * other.norms)
        return np.where(other.errors == _WRONG, is_less_wrong, self.errors < factor * other.errors)

    def or_better(self, other: "Iterate") -> "Iterate":
        chosen = other.is_better(self)
        return self.with_columns(chosen, other.columns(chosen))

    def unless_worse_than(self, other: "Iterate") -> "Iterate":
        """Keep the better of each column, by the errors alone: a huge x that is nearly a null vector leaves a larger
        residual than x = 0."""
        chosen = other.errors < self.errors
        return self.with_columns(chosen, other.columns(chosen))


class Refinement:
    """Refines solutions for a dense, CSR or CSC matrix. `precision` stands for the machine epsilon, where less accuracy
    will do.

    The residuals of a CSR matrix run on a kernel if it is large, or if they are `compiled`.
    """

    def __init__(self, A: Any, precision: float = epsilon(FLOAT64), compiled: bool = False) -> None:
        self.A = A
        self._is_compiled = False
        if scipy.sparse.issparse(A):
            counts = A.indptr[1:] - A.indptr[:-1] if A.format == "csr" else np.bincount(A.indices, None, A.shape[0])
            terms = counts[:, None]
            self._is_compiled = A.format == "csr" and (compiled or A.shape[0] >= _COMPILED_ROWS)
        else:
            terms = len(A)
        self._rounding = (2 + terms**0.5) * precision

    @cached_property
    def magnitudes(self) -> Any:
        """|A|."""
        A = self.A
        return alike(A, type(A), abs(A.data)) if scipy.sparse.issparse(A) else abs(A)

    def _errors_by_numpy(self, B: np.ndarray, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residual in the rows that have something to correct, and each column's worst error."""
        R = self.A @ X
        np.subtract(B, R, out=R)
        sizes = self.magnitudes @ (abs(X) + _UNDERFLOW)
        sizes += abs(B)
        sizes += _UNDERFLOW
        if not sizes.max() < np.inf:  # beside inf, any residual would pass for 0
            sizes[sizes == np.inf] = np.nan
        errors = np.divide(abs(R), sizes, out=sizes)
        errors /= self._rounding
        R *= errors > 1  # the noise in large rows would hide what small ones lack
        return R, errors.max(axis=0)

    def _errors_by_kernel(self, B: np.ndarray, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        from rkrylov.kernels.residual import backward_errors

        A = self.A
        width = X.shape[1]
        R = np.empty(X.shape, double(np.result_type(A.dtype, B, X)))
        parts = parts_for(A.nnz * width)
        worst = np.zeros((parts, width + CACHE_LINE // 8))
        blocks = np.require(B, R.dtype, ["C", "A"]), np.require(X, R.dtype, ["C", "A"]), R, width
        errors = backward_errors(A.indices.dtype.type, A.dtype.type, R.dtype.type)
        stage = errors(A.indptr, A.indices, A.data, *blocks, self._rounding, _UNDERFLOW, worst, stride=worst.shape[1])
        run(Job(len(R), [stage], parts))
        return R, worst[:, :width].max(axis=0)

    def measure(self, B: np.ndarray, X: np.ndarray) -> Iterate:
        R, worst = self._errors_by_kernel(B, X) if self._is_compiled else self._errors_by_numpy(B, X)
        if worst.max() <= ENOUGH:
            return Iterate(X, R, worst, np.zeros(len(worst)))
        norms = column_norms(R)
        norms[np.isnan(norms) | ~(worst < np.inf)] = np.inf
        return Iterate(X, R, np.where(worst < np.inf, np.minimum(worst, _WRONG), np.inf), norms)

    def _with_zeros(self, B: np.ndarray, iterate: Iterate, D: np.ndarray) -> Iterate:
        """An entry that should be 0 only shrinks from round to round. Try 0 for those within the noise of D."""
        if not (iterate.errors == _WRONG).any():
            return iterate
        sizes = abs(iterate.X)
        is_noise = (sizes > 0) & (sizes <= np.minimum(abs(D).max(axis=0), _NOISE * sizes.max(axis=0)))
        if not is_noise.any():
            return iterate
        return iterate.unless_worse_than(self.measure(B, np.where(is_noise, 0, iterate.X)))

    def is_stable_in_norm(self, B: np.ndarray, X: np.ndarray) -> bool:
        """Test the backward error in norm, which is all that a direct solver keeps small for some systems."""
        allowed = STABLE * self._rounding * (self.magnitudes @ abs(X) + abs(B))
        return bool((column_norms(B - self.A @ X) <= column_norms(allowed)).all() and np.isfinite(X).all())

    def is_stable_by_rows(self, B: np.ndarray, X: np.ndarray) -> bool:
        """Test each row's error, with all of x counted as its largest entry (Arioli, Demmel and Duff 1989).

        A norm overlooks small rows.
        """
        largest = np.broadcast_to(abs(X).max(axis=0), X.shape)
        allowed = STABLE * self._rounding * (self.magnitudes @ largest + abs(B))
        return bool((abs(B - self.A @ X) <= allowed).all())

    def solve(self, B: np.ndarray, correct: Correction, enough: float) -> Iterate | None:
        """The best iterate for each column. None if `correct` has given none."""
        if (X := correct(B, 0.0)) is None:
            return None
        return self.go_on(B, self.measure(B, X), correct, enough)

    def go_on(self, B: np.ndarray, best: Iterate, correct: Correction, enough: float) -> Iterate:
        """Go on refining from a first iterate."""
        if best.errors.max() <= enough:
            return best
        best = self._with_zeros(B, best, best.X)
        live = (enough < best.errors) & (best.errors < np.inf)
        for _ in range(_MOST_ROUNDS):
            if not live.any():
                break
            old = best.columns(live)
            live_B = B if live.all() else B[:, live]
            if (D := correct(old.R, 1 / old.errors.max())) is None:
                break
            new = self._with_zeros(live_B, self.measure(live_B, old.X + D), D)
            if live.all() and new.errors.max() <= enough:
                return new
            goes_on = new.is_better(old, _CONTRACTION) & (new.errors > enough)
            best = best.with_columns(live, old.or_better(new))
            live[live] = goes_on
        return best
