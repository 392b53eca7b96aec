"""Rows of very different sizes, such as the penalty rows by which finite-element codes impose boundary values."""

from typing import Any

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import as_real, double, unit_scales
from orthogonalizers.runtime.program import Job
from rkrylov.operators.base import Composition, Operator
from rkrylov.operators.foreign import DenseOperator
from rkrylov.operators.sparse import SparseOperator

# Rows swamp the norm of a residual if they are this much larger than a tenth of the others,
_UNEVEN, _TENTH = 1e8, 0.1
# or if they stand apart from the rest by this factor, however few those are.
_GAP = 1e5
_SAMPLED_ENTRIES, _SAMPLED_ROWS = 100_000, 500  # a matrix with more entries is first judged by about so many rows


def row_sizes(A: Any) -> np.ndarray:
    """Each row's largest magnitude."""
    if not scipy.sparse.issparse(A):
        return abs(A).max(axis=1)
    sizes, filled = np.zeros(A.shape[0]), np.flatnonzero(np.diff(A.indptr))
    sizes[filled] = np.maximum.reduceat(abs(A.data[: A.nnz]), A.indptr[filled])
    return sizes


def _is_plainly_even(A: SparseOperator | DenseOperator) -> bool:
    """Whether no entry stands out from the diagonal, or from a sample of a large matrix's rows. That costs one reading
    of the entries."""
    matrix: Any = A.matrix
    reals = as_real(matrix.data[: A.entries] if isinstance(A, SparseOperator) else matrix.ravel("K"))
    if len(reals) > _SAMPLED_ENTRIES:
        sizes = row_sizes(matrix[:: max(matrix.shape[0] // _SAMPLED_ROWS | 1, 9)])
    else:
        sizes = abs(matrix.diagonal())
    return bool(2 * max(reals.max(), -reals.min()) < _GAP * sizes.min())


def row_scales(A: Operator) -> np.ndarray | None:
    """Powers of two that bring each row's largest entry near 1. None unless A has entries, and uneven rows."""
    if not isinstance(A, SparseOperator | DenseOperator) or not A.entries:
        return None
    if _is_plainly_even(A):
        return None
    sizes = row_sizes(A.matrix)
    if not sizes.max() > _GAP * sizes.min(where=sizes > 0, initial=np.inf):
        return None
    rising = np.sort(sizes[sizes > 0])
    is_uneven = rising[-1] >= _UNEVEN * rising[int(_TENTH * len(rising))] or (rising[1:] / _GAP > rising[:-1]).any()
    return unit_scales(np.where(sizes > 0, sizes, rising[-1])) if is_uneven else None


def with_rows_scaled(A: Any, scales: np.ndarray) -> Operator:
    """diag(scales) A, for an operator with entries."""
    if isinstance(A, DenseOperator):
        return DenseOperator((scales[:, None] * A.matrix).astype(A.matrix.dtype, copy=False))
    matrix = A.matrix
    values = (np.repeat(scales, np.diff(matrix.indptr)) * matrix.data[: matrix.nnz]).astype(matrix.dtype, copy=False)
    scaled = scipy.sparse.csr_array((values, matrix.indices[: matrix.nnz], matrix.indptr), matrix.shape)
    return SparseOperator(scaled, A.block_size)


class Unscaling(Operator):
    """M diag(scales)^-1, which is to the scaled A what M is to A."""

    def __init__(self, M: Operator, scales: np.ndarray) -> None:
        self._M, self._division = M, SparseOperator(scipy.sparse.diags_array(1 / scales, format="csr"))
        self.dtype, self.size, self.entries = M.dtype, M.size, M.entries
        self.is_native, self.is_linear = M.is_native, M.is_linear

    def _composition(self, out: np.ndarray) -> Composition:
        """Return the composition with a block of its own, since threads may share this operator."""
        between = np.empty(out.shape, double(out.dtype))
        return Composition(self._division, self._M, lambda _: between)

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        self._composition(out).apply(X, out)

    def jobs(self, X: np.ndarray, out: np.ndarray, repeats: int) -> list[Job] | None:
        return self._composition(out).jobs(X, out, repeats)
