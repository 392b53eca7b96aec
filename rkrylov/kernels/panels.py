"""Packing SuperLU's `Supernodes` into dense panels. `direct/panels.py` has the layout.

Each kernel's first arguments are the arrays of the supernodes, then the panels' count and edges.
"""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.native import advance, pointer

WIDEST = 4  # columns of a panel. With so many, a sweep already waits for memory


@kernel
def cut() -> Any:
    """Cut the supernodes ``lo:hi``. Write the panels' edges, the rows of each, each column's panel, and the count."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        supernodes, row_starts = pointer(args[0], np.int32), pointer(args[1], np.int32)
        edges, counts, panel_of = pointer(args[9], np.int32), pointer(args[10], np.int32), pointer(args[11], np.int32)
        p = 0
        for s in range(lo, hi):
            start, end = supernodes[s], supernodes[s + 1]
            first = np.int64(start)
            while first < end:
                width = WIDEST if end - first >= WIDEST else min(end - first, 2)
                counts[p] = row_starts[start + 1] - row_starts[start] - (first - start) - 1
                for j in range(first, first + width):
                    panel_of[j] = p
                first += width
                p += 1
                edges[p] = first
        pointer(args[8], np.int64)[0] = p

    return run


@kernel
def pack_lower(given: Any, entry: Any) -> Any:
    """Write the rows and the values of L's panels."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        supernodes, row_starts, given_rows = pointer(args[0], np.int32), pointer(args[1], np.int32), args[2]
        value_starts, given_values, edges = (
            pointer(args[3], np.int32),
            pointer(args[4], given),
            pointer(args[9], np.int32),
        )
        rows, values = pointer(args[10], np.int32), pointer(args[11], entry)
        s = 0
        for p in range(args[8]):
            first, width = edges[p], edges[p + 1] - edges[p]
            s += first == supernodes[s + 1]
            start = supernodes[s]
            skipped = first - start + 1  # rows of the supernode, down to the panel's first pivot
            count = row_starts[start + 1] - row_starts[start] - skipped
            below = advance(pointer(given_rows, np.int32), row_starts[start] + skipped)
            for k in range(count):
                rows[k] = below[k]
            for c in range(width):
                column = advance(given_values, value_starts[first + c] + skipped)
                for k in range(c):
                    values[k * width + c] = 0
                for k in range(c, count):
                    values[k * width + c] = -column[k]
            rows = advance(rows, count)
            values = advance(values, count * width)

    return run


@kernel
def pack_upper(given: Any, entry: Any) -> Any:
    """Count the rows of each panel of the transpose of U. If there is room for `values`, which are zero, also write
    them, with each row of U times its inverse pivot.

    The incomplete LU may list a row twice in one column. Such entries add up, as they do in SuperLU's solve.
    """

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        supernodes, block_starts, blocks = (
            pointer(args[0], np.int32),
            pointer(args[3], np.int32),
            pointer(args[4], given),
        )
        starts, indices, above = pointer(args[5], np.int32), pointer(args[6], np.int32), pointer(args[7], given)
        edges, panel_of, inverse_pivots = (
            pointer(args[9], np.int32),
            pointer(args[10], np.int32),
            pointer(args[11], entry),
        )
        counts, last_met = pointer(args[12], np.int32), pointer(args[13], np.int32)  # the last column to reach each
        row_starts, value_starts = pointer(args[14], np.int64), pointer(args[15], np.int64)
        rows, values, writes = pointer(args[16], np.int32), pointer(args[17], entry), args[17] != 0
        s = 0
        for j in range(edges[args[8]]):
            s += j == supernodes[s + 1]
            start, stop = np.int64(supernodes[s]), np.int64(starts[j + 1])
            first = end = at = 0  # the rows of U in the panel at hand, and the place of its values for column j
            for k in range(starts[j], stop + j - start):
                i = indices[k] if k < stop else start + k - stop
                if not first <= i < end:
                    p = panel_of[i]
                    first, end = edges[p], edges[p + 1]
                    counts[p] += last_met[p] != j
                    last_met[p] = j
                    if writes:
                        rows[row_starts[p] + counts[p] - 1] = j
                        at = value_starts[p] + np.int64(counts[p] - 1) * (end - first) - first
                if writes:
                    value = above[k] if k < stop else blocks[block_starts[j] + k - stop]
                    values[at + i] -= value * inverse_pivots[i]

    return run
