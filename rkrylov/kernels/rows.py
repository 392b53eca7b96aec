"""Passes over the rows of a CSR matrix or a block, on all threads."""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.native import pointer, prefetch

_LONGEST_SORTED = 100  # entries of a row that are sorted by insertion
_AHEAD = 8  # rows


@kernel
def renumber(index: Any, entry: Any) -> Any:
    """``A[order][:, order]``, where `place` is the inverse of `order`. Short rows come out sorted."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        starts, indices, values = pointer(args[0], index), pointer(args[1], index), pointer(args[2], entry)
        order, place = pointer(args[3], index), pointer(args[4], index)
        new_starts, new_indices, new_values = pointer(args[5], index), pointer(args[6], index), pointer(args[7], entry)
        for i in range(lo, hi):
            if i + 2 * _AHEAD < hi:  # the rows are anywhere in memory
                prefetch(starts, np.int64(order[i + 2 * _AHEAD]))
                prefetch(indices, np.int64(starts[order[i + _AHEAD]]))
                prefetch(values, np.int64(starts[order[i + _AHEAD]]))
            first, length = np.int64(new_starts[i]), new_starts[i + 1] - new_starts[i]
            for q in range(length):
                k, at = starts[order[i]] + q, first + q
                j = place[indices[k]]
                while length <= _LONGEST_SORTED and at > first and new_indices[at - 1] > j:
                    new_indices[at], new_values[at] = new_indices[at - 1], new_values[at - 1]
                    at -= 1
                new_indices[at], new_values[at] = j, values[k]

    return run


@kernel
def scale_rows(weight: Any, scalar: Any) -> Any:
    """``out = weights[:, None] * X``, for a real block."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        weights, X, out, width = pointer(args[0], weight), pointer(args[1], scalar), pointer(args[2], scalar), args[3]
        if width == 1:
            for i in range(lo, hi):
                out[i] = weights[i] * X[i]
        else:
            for i in range(lo, hi):
                for j in range(i * width, (i + 1) * width):
                    out[j] = weights[i] * X[j]

    return run
