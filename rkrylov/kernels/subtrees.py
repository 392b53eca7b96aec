"""Passes over the elimination tree of packed factors, for `direct/subtrees.py`.

`panel_of` has each column's panel. `starts` and `rows` list the rows of each panel of a triangle.
"""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.signature import Pointer


@kernel
def find_parents() -> Any:
    """Lower each panel's parent to the first later panel that it has a row of."""

    def run(
        panels: int,
        panel_of: Pointer[np.int32],
        starts: Pointer[np.int64],
        rows: Pointer[np.int32],
        edges: Pointer[np.int32],
        parents: Pointer[np.int32],
    ) -> None:
        for p in range(panels):
            first = starts[p] + edges[p + 1] - edges[p] - 1
            if first < starts[p + 1]:
                least = rows[first]
                for k in range(first, starts[p + 1]):
                    least = min(least, rows[k])
                parents[p] = min(parents[p], panel_of[least])

    return run


@kernel
def add_to_parents() -> Any:
    """Turn each panel's work into that of its subtree."""

    def run(panels: int, parents: Pointer[np.int32], work: Pointer[np.int64]) -> None:
        for p in range(panels):
            work[parents[p]] += work[p]

    return run


@kernel
def settle_owners() -> Any:
    """A panel without an owner takes its parent's. Then any that is reached from another part goes to the `top`.

    That happens only for an unsymmetric pattern. There are one or two `triangles`.
    """

    def run(
        panels: int,
        panel_of: Pointer[np.int32],
        triangles: int,
        first_starts: Pointer[np.int64],
        first_rows: Pointer[np.int32],
        second_starts: Pointer[np.int64],
        second_rows: Pointer[np.int32],
        parents: Pointer[np.int32],
        owners: Pointer[np.int32],
        top: int,
    ) -> None:
        for p in range(panels - 1, -1, -1):
            if owners[p] < 0:
                owners[p] = owners[parents[p]]
        for p in range(panels):
            owner = owners[p]
            for triangle in range(triangles):
                starts = second_starts if triangle else first_starts
                rows = second_rows if triangle else first_rows
                for k in range(starts[p], starts[p + 1]):
                    other = owners[panel_of[rows[k]]]
                    if other != owner and other != top:
                        owners[panel_of[rows[k]]] = top

    return run


@kernel
def redirect() -> Any:
    """Point each part's rows of the top at its own copies, which follow the m rows, `length` for each part.

    `place_in_top` is -1 for the other rows.
    """

    def run(
        panels: int,
        starts: Pointer[np.int64],
        rows: Pointer[np.int32],
        owners: Pointer[np.int32],
        top: int,
        m: int,
        length: int,
        place_in_top: Pointer[np.int32],
    ) -> None:
        for p in range(panels):
            if owners[p] != top:
                copies = m + owners[p] * length
                for k in range(starts[p], starts[p + 1]):
                    place = place_in_top[rows[k]]
                    rows[k] = rows[k] if place < 0 else copies + place

    return run
