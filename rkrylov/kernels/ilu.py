"""Incomplete LU factorization within the pattern of a CSR matrix, straight into the form that the sweeps read."""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.signature import Pointer, Record

FINE, UNSORTED, LOST_PIVOT = range(3)
STATE = np.dtype(
    [
        ("row", np.int64),  # the next to be eliminated
        ("stop", np.int64),
        ("outcome", np.int64),
    ]
)


@kernel
def eliminate(index: Any, entry: Any) -> Any:
    """Gaussian elimination of the rows ``row:stop`` of the `state`. Its `row` moves on, or its `outcome` says why not.

    Both sweeps share `columns` and `entries`. The lower one fills them from the front, and the upper one, which runs
    through the rows backwards, from the end. The row w is dense, and what it holds outside the pattern is never read.
    """
    tiny = float(np.finfo(entry).eps)

    def run(
        starts: Pointer[index],
        indices: Pointer[index],
        values: Pointer[entry],
        m: int,
        columns: Pointer[index],
        entries: Pointer[entry],
        w: Pointer[entry],
        lower: Pointer[index],
        below: Pointer[entry],
        upper: Pointer[index],
        above: Pointer[entry],
        inverse: Pointer[entry],
        state: Record[STATE],
    ) -> None:
        for i in range(state.row, state.stop):
            first = np.int64(starts[i])
            end = np.int64(starts[i + 1])
            previous = np.int64(-1)
            w[i] = 0
            split = first
            state.row = i
            for k in range(first, end):
                j = np.int64(indices[k])
                if j <= previous:
                    state.outcome = UNSORTED
                    return
                w[j] = values[k]
                previous = j
                split += j < i

            before = abs(w[i])
            front = np.int64(lower[i])
            size = 0.0
            for k in range(first, split):
                j = np.int64(indices[k])
                factor = w[j]
                q = m - 1 - j
                w[j + 1] += factor * above[q]
                for u in range(np.int64(upper[q]), np.int64(upper[q + 1])):
                    w[columns[u]] += factor * entries[u]
                factor *= -inverse[q]
                size += abs(factor.real) + abs(factor.imag)
                if j == i - 1:
                    below[i] = factor
                else:
                    columns[front] = j
                    entries[front] = factor
                    front += 1

            if not tiny * before < abs(w[i]) < np.inf:  # before dividing, which raises for a complex zero
                state.outcome = LOST_PIVOT
                return
            p = m - 1 - i
            inverse[p] = 1 / w[i]
            back = np.int64(upper[p + 1])
            for k in range(split, end):
                j = np.int64(indices[k])
                factor = -w[j] * inverse[p]
                size += abs(factor.real) + abs(factor.imag)
                if j == i + 1:
                    above[p] = factor
                elif j > i:
                    back -= 1
                    columns[back] = j
                    entries[back] = factor
            lower[i + 1] = front
            upper[p] = back
            if not size + abs(inverse[p]) < np.inf:
                state.outcome = LOST_PIVOT
                return
        state.row = state.stop

    return run
