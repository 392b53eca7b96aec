"""Solving for many right-hand sides, dense or sparse, a block of columns at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import double

# A block has so many entries, which stay in cache, but no fewer columns than an iteration wants.
_BLOCK_ENTRIES = 1 << 17
_BLOCK_COLUMNS = 16
_DENSE_SHARE = 0.125  # of the entries of A and of a sparse x so far, that a block may have

Solve = Callable[[np.ndarray], np.ndarray]  # for a C-ordered block in double precision


def _widest(rows: int) -> int:
    return max(_BLOCK_ENTRIES // rows, _BLOCK_COLUMNS)


def solve_dense(solve: Solve, b: np.ndarray, dtype: np.dtype) -> np.ndarray:
    x = np.empty(b.shape, dtype)
    width = _widest(len(b))
    for first in range(0, b.shape[1], width):
        x[:, first : first + width] = solve(np.ascontiguousarray(b[:, first : first + width], double(dtype)))
    return x


def solve_sparse(solve: Solve, b: Any, dtype: np.dtype, entries: int) -> Any:
    """Solve for a CSC matrix b.

    Its dense blocks take less memory than A, which has so many `entries`, and the result do.
    """
    rows, columns = b.shape
    first = 0
    parts = []
    while first < columns:
        width = int(min(_DENSE_SHARE * entries / rows + 1, _widest(rows)))
        B = b[:, first : first + width].toarray(order="C")
        X = solve(B.astype(double(dtype), copy=False)).astype(dtype, copy=False)
        places = np.flatnonzero(X.T != 0)
        counts = np.diff(np.searchsorted(places, rows * np.arange(X.shape[1] + 1)))
        parts.append((X.T.take(places), (places % rows).astype(b.indices.dtype), counts))
        first += width
        entries += len(places)
    values, indices, counts = map(np.concatenate, zip(*parts, strict=True))
    starts = np.append(0, np.cumsum(counts)).astype(indices.dtype if len(values) < 2**31 else np.int64)
    return scipy.sparse.csc_array((values, indices, starts), b.shape)
