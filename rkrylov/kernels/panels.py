"""Packing SuperLU's `Supernodes` into dense panels. `direct/panels.py` has the layout."""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.native import advance, is_given
from orthogonalizers.runtime.signature import OptionalPointer, Pointer

WIDEST = 4  # columns of a panel. With so many, a sweep already waits for memory


@kernel
def cut() -> Any:
    """Cut the supernodes ``lo:hi``. Write the panels' edges, the rows of each, each column's panel, and the count."""

    def run(
        lo: int,
        hi: int,
        supernodes: Pointer[np.int32],
        row_starts: Pointer[np.int32],
        edges: Pointer[np.int32],
        counts: Pointer[np.int32],
        panel_of: Pointer[np.int32],
        panels: Pointer[np.int64],
    ) -> None:
        p = 0
        for s in range(lo, hi):
            start = supernodes[s]
            end = supernodes[s + 1]
            first = np.int64(start)
            while first < end:
                width = WIDEST if end - first >= WIDEST else min(end - first, 2)
                counts[p] = row_starts[start + 1] - row_starts[start] - (first - start) - 1
                for j in range(first, first + width):
                    panel_of[j] = p
                first += width
                p += 1
                edges[p] = first
        panels[0] = p

    return run


@kernel
def pack_lower(given: Any, entry: Any) -> Any:
    """Write the rows and the values of L's panels."""

    def run(
        supernodes: Pointer[np.int32],
        row_starts: Pointer[np.int32],
        given_rows: Pointer[np.int32],
        value_starts: Pointer[np.int32],
        given_values: Pointer[given],
        panels: int,
        edges: Pointer[np.int32],
        all_rows: Pointer[np.int32],
        all_values: Pointer[entry],
    ) -> None:
        rows = all_rows
        values = all_values
        s = 0
        for p in range(panels):
            first = edges[p]
            width = edges[p + 1] - edges[p]
            s += first == supernodes[s + 1]
            start = supernodes[s]
            skipped = first - start + 1  # rows of the supernode, down to the panel's first pivot
            count = row_starts[start + 1] - row_starts[start] - skipped
            below = advance(given_rows, row_starts[start] + skipped)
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
    them, with each row of U times its inverse pivot. `last_met` holds the last column to reach each panel.

    The incomplete LU may list a row twice in one column. Such entries add up, as they do in SuperLU's solve.
    """

    def run(
        supernodes: Pointer[np.int32],
        block_starts: Pointer[np.int32],
        blocks: Pointer[given],
        starts: Pointer[np.int32],
        indices: Pointer[np.int32],
        above: Pointer[given],
        panels: int,
        edges: Pointer[np.int32],
        panel_of: Pointer[np.int32],
        inverse_pivots: Pointer[entry],
        counts: Pointer[np.int32],
        last_met: Pointer[np.int32],
        row_starts: OptionalPointer[np.int64],
        value_starts: OptionalPointer[np.int64],
        rows: OptionalPointer[np.int32],
        values: OptionalPointer[entry],
    ) -> None:
        writes = is_given(values)
        s = 0
        for j in range(edges[panels]):
            s += j == supernodes[s + 1]
            start = np.int64(supernodes[s])
            stop = np.int64(starts[j + 1])
            first = end = at = 0  # the rows of U in the panel at hand, and the place of its values for column j
            for k in range(starts[j], stop + j - start):
                i = indices[k] if k < stop else start + k - stop
                if not first <= i < end:
                    p = panel_of[i]
                    first = edges[p]
                    end = edges[p + 1]
                    counts[p] += last_met[p] != j
                    last_met[p] = j
                    if writes:
                        rows[row_starts[p] + counts[p] - 1] = j
                        at = value_starts[p] + np.int64(counts[p] - 1) * (end - first) - first
                if writes:
                    value = above[k] if k < stop else blocks[block_starts[j] + k - stop]
                    values[at + i] -= value * inverse_pivots[i]

    return run
