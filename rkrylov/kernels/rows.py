"""Passes over the rows of a CSR matrix or a block, on all threads."""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.native import prefetch
from orthogonalizers.runtime.signature import Pointer

_LONGEST_SORTED = 100  # entries of a row that are sorted by insertion
_AHEAD = 8  # rows


@kernel
def renumber(index: Any, entry: Any) -> Any:
    """``A[order][:, order]``, where `place` is the inverse of `order`. Short rows come out sorted."""

    def run(
        lo: int,
        hi: int,
        starts: Pointer[index],
        indices: Pointer[index],
        values: Pointer[entry],
        order: Pointer[index],
        place: Pointer[index],
        new_starts: Pointer[index],
        new_indices: Pointer[index],
        new_values: Pointer[entry],
    ) -> None:
        for i in range(lo, hi):
            if i + 2 * _AHEAD < hi:  # the rows are anywhere in memory
                prefetch(starts, np.int64(order[i + 2 * _AHEAD]))
                prefetch(indices, np.int64(starts[order[i + _AHEAD]]))
                prefetch(values, np.int64(starts[order[i + _AHEAD]]))
            first = np.int64(new_starts[i])
            length = new_starts[i + 1] - new_starts[i]
            for q in range(length):
                k = starts[order[i]] + q
                at = first + q
                j = place[indices[k]]
                while length <= _LONGEST_SORTED and at > first and new_indices[at - 1] > j:
                    new_indices[at] = new_indices[at - 1]
                    new_values[at] = new_values[at - 1]
                    at -= 1
                new_indices[at] = j
                new_values[at] = values[k]

    return run


@kernel
def scale_rows(weight: Any, scalar: Any) -> Any:
    """``out = weights[:, None] * X``, for a real block."""

    def run(lo: int, hi: int, weights: Pointer[weight], X: Pointer[scalar], out: Pointer[scalar], width: int) -> None:
        if width == 1:
            for i in range(lo, hi):
                out[i] = weights[i] * X[i]
        else:
            for i in range(lo, hi):
                for j in range(i * width, (i + 1) * width):
                    out[j] = weights[i] * X[j]

    return run
