"""exp(t A) X over equal intervals of time, by the cheaper method, or by the Taylor series in case of doubt."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import column_norms
from orthogonalizers.block import Truncated
from orthogonalizers.rows import Rows
from orthogonalizers.sketches.given import Identity
from rkrylov.krylov.exponential.projection import Projection, Unreliable
from rkrylov.krylov.exponential.space import Space
from rkrylov.krylov.exponential.taylor import Taylor
from rkrylov.linear.gmres import single_plan
from rkrylov.operators import has_entries, stored_matrix
from rkrylov.operators.base import Operator
from rkrylov.operators.norms import Norms
from rkrylov.operators.probing import ROUNDING_ASYMMETRY, Probe
from rkrylov.policy import exponential as rules
from rkrylov.policy.options import Options

_LONGEST = 1e12  # the time times the norm, beyond which the series would run for years
_ERROR = 4 * np.finfo(float).eps  # of a projection, over ||t A|| ||x||


def _keeps_signs(A: Any, step: float) -> bool:
    """Whether step A has no negative entry off its diagonal, so that its exponential has none at all."""
    is_adverse = np.less if step > 0 else np.greater
    entries = A.data if scipy.sparse.issparse(A) else A
    return np.count_nonzero(is_adverse(entries, 0)) == np.count_nonzero(is_adverse(A.diagonal(), 0))


def _nonnegative_columns(X: np.ndarray) -> np.ndarray:
    """A mask."""
    return X.min(axis=0) >= 0 if X.dtype.kind == "f" else np.zeros(X.shape[1], bool)


def _zero_negative_noise(X: np.ndarray, reach: float, out: np.ndarray) -> None:
    """Clear negative noise, for an operator whose signs are not known.

    If a column of X has no negative entry, and rounding errors explain all those of a result, they become zero. `reach`
    is the length of an interval times the norm of A.
    """
    for j in np.flatnonzero(_nonnegative_columns(X)):
        for intervals, x in enumerate(out[:, :, j : j + 1], 1):
            if 0 < -x.min() <= _ERROR * intervals * reach * column_norms(x).item():
                np.maximum(x, 0, out=x)


class Exponential:
    """Applies the exponential of an A without repeated entries. An `orthogonalizer` selects Arnoldi's method.

    Its methods raise `Unreliable` if they need the Taylor series, and A is an operator whose norm is not known.
    """

    def __init__(self, A: Operator, orthogonalizer: Any) -> None:
        self._A = A
        self._orthogonalizer = orthogonalizer
        self._norms = Norms(stored_matrix(A, "a norm")) if has_entries(A) else None

    def _space(self, rows: int, dtype: np.dtype) -> Space:
        """By default each vector is made orthogonal to the last two alone.

        For a Hermitian or skew-Hermitian A, that is Lanczos's method. For any other it approximates the exponential
        about as well as Arnoldi's (Gaudreault, Rainwater and Tokman 2018).
        """
        capacity = rules.capacity(rows, dtype)
        if self._orthogonalizer is None:
            return Space(self._A, Rows(rows), capacity, dtype, Truncated(2), Identity(rows))
        options = Options(orthogonalizer=self._orthogonalizer, compiled=True)
        plan, sketches = single_plan(self._A, Rows(rows), dtype, options, capacity, 1)
        sketch = sketches.draw_planned(plan.sketch_size, plan.sketch_nonzeros)
        return Space(self._A, sketches.rows, plan.restart, plan.dtype, plan.orthogonalizer, sketch)

    def _is_skew(self, rows: int) -> bool:
        """Tell whether A is skew-Hermitian, in which case nothing grows."""
        return Probe(self._A, rows).symmetry.skew <= ROUNDING_ASYMMETRY

    def _by_projection(self, X: np.ndarray, step: float, out: np.ndarray) -> None:
        growth = math.inf if self._norms is None else self._norms.growth(math.copysign(1, step))
        projection = Projection(self._space(len(X), X.dtype), step, growth)
        if rules.may_hide_growth(X, growth * abs(step) * len(out)) and not self._is_skew(len(X)):
            projection.measure_growth(len(out))
        for j in range(X.shape[1]):
            projection.advance(X[:, j], out[:, :, j])
        if self._norms is None:
            _zero_negative_noise(X, abs(step) * projection.norm, out)

    def _by_cheaper_method(self, norms: Norms, X: np.ndarray, step: float, out: np.ndarray) -> None:
        norm = norms.of_powers if rules.repays_norm_of_powers(len(out) * abs(step) * norms.shifted) else norms.shifted
        if not len(out) * abs(step) * norm < _LONGEST:
            raise ValueError(f"the norm of t A is about {len(out) * abs(step) * norm:.0e}, too large for expm_multiply")
        is_cheaper = rules.is_taylor_cheaper(self._A, X.shape, X.dtype, abs(step) * norm, len(out))
        projects = self._orthogonalizer is not None or not is_cheaper
        if projects:
            with suppress(Unreliable, FloatingPointError, np.linalg.LinAlgError):
                self._by_projection(X, step, out)
                return
        series = Taylor(self._A, norms.centre, norm, X, thorough=projects)
        for block in out:
            series.advance(step, block)

    def advance(self, X: np.ndarray, step: float, out: np.ndarray) -> None:
        """Write exp(k step A) X into ``out[k - 1]``, in double precision."""
        if not step:
            out[...] = X
        elif self._norms is None:
            self._by_projection(X, step, out)
        else:
            self._by_cheaper_method(self._norms, X, step, out)
            columns = _nonnegative_columns(X)
            if columns.any() and out.min() < 0 and _keeps_signs(stored_matrix(self._A, "its signs"), step):
                np.maximum(out, 0, out=out, where=columns)  # which can only bring an entry nearer to its true value
