"""Solves with factors that need refinement. Where that fails, factors with pivoting take over."""

import warnings

import numpy as np

from orthogonalizers.arrays import double
from orthogonalizers.runtime.lazy import cached_property
from orthogonalizers.runtime.machine import machine_memory
from rkrylov.direct.analysis import Analysis, Purpose
from rkrylov.direct.factors import Factors
from rkrylov.direct.refinement import STABLE, Iterate, Refinement, by_factors
from rkrylov.operators.base import Operator
from rkrylov.operators.matching import FactorizationError
from rkrylov.operators.survey import Survey
from rkrylov.result import ConvergenceWarning

_HEADROOM = 2.0**200  # by which b is divided after an overflow. It exceeds the growth in any factors of use


class Refined(Operator):
    """The inverse of a matrix by its `factors` and their `refinement`, until the backward error is `enough`.

    A probe cannot speak for every b, so each column is judged by its own residual. Threads may share it.
    """

    def __init__(self, factors: Factors, refinement: Refinement, enough: float = STABLE) -> None:
        self._enough = enough
        self._factors = factors
        self._refinement = refinement
        self.dtype = factors.dtype
        self.size = factors.size
        self.entries = 2 * (factors.entries or 0)

    @cached_property
    def _pivoted(self) -> Factors | None:
        """Factor with pivoting. Return None if the first factors did so too, or these do not fit or find A singular."""
        if self._factors.has_pivoted:
            return None
        analysis = Analysis(Survey(self._refinement.A), machine_memory() // 2)
        try:
            safest = analysis.ladder(Purpose())[-1]
            return safest()
        except (FactorizationError, MemoryError):
            return None

    def _refine(self, factors: Factors, B: np.ndarray) -> Iterate:
        first = self._refinement.measure(B, factors @ B)
        return self._refinement.go_on(B, first, by_factors(factors), self._enough)

    def _is_stable(self, b: np.ndarray, iterate: Iterate) -> bool:
        """In a row where x should vanish, the error may stall with any factors. Two weaker tests then decide."""
        error = iterate.errors.item()
        if error <= STABLE:
            return True
        if error == np.inf:
            return False
        return self._refinement.is_stable_in_norm(b, iterate.X) and self._refinement.is_stable_by_rows(b, iterate.X)

    def _after_stall(self, b: np.ndarray, iterate: Iterate) -> np.ndarray:
        """x for one finite column, whose refinement has ended at the `iterate`."""
        scale = 1.0
        if iterate.errors.item() == np.inf:
            scale = _HEADROOM
            b = b / scale
            iterate = self._refine(self._factors, b)
        if self._is_stable(b, iterate):
            return scale * iterate.X
        if self._pivoted is not None:
            iterate = self._refine(self._pivoted, b)
        if iterate.errors.item() > STABLE and not self._refinement.is_stable_in_norm(b, iterate.X):
            message = "x is inaccurate: iterative refinement has stalled, even with the safest LU factors of A at hand"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return scale * iterate.X

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        best = self._refine(self._factors, X)
        out[...] = best.X
        for j in np.flatnonzero(best.errors > STABLE):
            b = X[:, [j]].astype(double(X.dtype), copy=False)
            if np.isfinite(b).all():
                out[:, [j]] = self._after_stall(b, best.columns(np.arange(X.shape[1]) == j))
