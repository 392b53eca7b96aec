"""Bounds on the growth of A^k and of exp(t A), from the magnitudes of A's entries."""

from typing import Any

import numpy as np
import scipy.sparse

from orthogonalizers.runtime.lazy import cached_property
from rkrylov.operators.sparse import alike

_POWER = 8  # the highest for which a Taylor series of 55 terms may use it


class Norms:
    """Computes norms of an array, or of a CSR matrix without repeated entries.

    Attributes
    ----------
    centre : float or complex
        The middle of the diagonal's range, which makes A - centre I about as small as a shift can.
    """

    def __init__(self, A: Any) -> None:
        self._diagonal = A.diagonal().astype(np.promote_types(A.dtype, float))
        self._magnitudes = alike(A, type(A), abs(A.data)) if scipy.sparse.issparse(A) else abs(A)
        real, imaginary = (part.min() / 2 + part.max() / 2 for part in (self._diagonal.real, self._diagonal.imag))
        self.centre = complex(real, imaginary) if imaginary else float(real)
        self._change = abs(self._diagonal - self.centre) - abs(self._diagonal)  # by the shift, of each magnitude there

    @cached_property
    def _row_sums(self) -> np.ndarray:
        return self._magnitudes @ np.ones(len(self._diagonal))

    @cached_property
    def shifted(self) -> float:
        """The infinity norm of A - centre I."""
        return float(max((self._row_sums + self._change).max(), 0))

    @cached_property
    def of_powers(self) -> float:
        """A bound on ``||(A - centre I)^k||^(1/k)`` for large k (Al-Mohy and Higham 2009). It is far under the norm for
        a triangular or badly scaled matrix, and for a graph with hubs."""
        x = np.ones(len(self._diagonal))
        roots = []
        for power in range(1, _POWER + 2):
            x = np.maximum(self._magnitudes @ x + self._change * x, 0) / (self.shifted or 1)
            roots.append(x.max() ** (1 / power))
        return self.shifted * float(min(max(roots[-2:]), 1))

    def growth(self, sign: float) -> float:
        """An omega with ``||exp(sign t A)|| <= exp(t omega)`` in the 1-, 2- or infinity norm, by Gershgorin's discs."""
        centres = sign * self._diagonal.real - abs(self._diagonal)
        by_rows = centres + self._row_sums
        by_columns = centres + self._magnitudes.T @ np.ones(len(centres))
        return float(min(by_rows.max(), by_columns.max(), (by_rows + by_columns).max() / 2))
