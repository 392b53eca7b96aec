"""Incomplete LU factorization within the pattern of a CSR matrix, straight into the form that the sweeps read."""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.native import pointer

FINE, UNSORTED, LOST_PIVOT = range(3)


@kernel
def eliminate(index: Any, entry: Any) -> Any:
    """Gaussian elimination of the rows ``state[0]:state[1]``. ``state[0]`` moves on, and ``state[2]`` says why not.

    Both sweeps share `columns` and `entries`. The lower one fills them from the front, and the upper one, which runs
    through the rows backwards, from the end. The row w is dense, and what it holds outside the pattern is never read.
    """
    tiny = float(np.finfo(entry).eps)

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        starts, indices, values, m = pointer(args[0], index), pointer(args[1], index), pointer(args[2], entry), args[3]
        columns, entries, w = pointer(args[4], index), pointer(args[5], entry), pointer(args[6], entry)
        lower, below = pointer(args[7], index), pointer(args[8], entry)
        upper, above, inverse = pointer(args[9], index), pointer(args[10], entry), pointer(args[11], entry)
        state = pointer(args[12], np.int64)
        for i in range(state[0], state[1]):
            first, end, previous = np.int64(starts[i]), np.int64(starts[i + 1]), np.int64(-1)
            w[i], split, state[0] = 0, first, i
            for k in range(first, end):
                j = np.int64(indices[k])
                if j <= previous:
                    state[2] = UNSORTED
                    return
                w[j], previous, split = values[k], j, split + (j < i)

            before, front, size = abs(w[i]), np.int64(lower[i]), 0.0
            for k in range(first, split):
                j = np.int64(indices[k])
                factor, p = w[j], m - 1 - j
                w[j + 1] += factor * above[p]
                for u in range(np.int64(upper[p]), np.int64(upper[p + 1])):
                    w[columns[u]] += factor * entries[u]
                factor *= -inverse[p]
                size += abs(factor.real) + abs(factor.imag)
                if j == i - 1:
                    below[i] = factor
                else:
                    columns[front], entries[front], front = j, factor, front + 1

            if not tiny * before < abs(w[i]) < np.inf:  # before dividing, which raises for a complex zero
                state[2] = LOST_PIVOT
                return
            p = m - 1 - i
            inverse[p], back = 1 / w[i], np.int64(upper[p + 1])
            for k in range(split, end):
                j = np.int64(indices[k])
                factor = -w[j] * inverse[p]
                size += abs(factor.real) + abs(factor.imag)
                if j == i + 1:
                    above[p] = factor
                elif j > i:
                    back -= 1
                    columns[back], entries[back] = j, factor
            lower[i + 1], upper[p] = front, back
            if not size + abs(inverse[p]) < np.inf:
                state[2] = LOST_PIVOT
                return
        state[0] = state[1]

    return run
