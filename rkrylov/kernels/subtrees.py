"""Passes over the elimination tree of packed factors, for `direct/subtrees.py`.

Each begins with the same arguments: the count of panels, each column's panel, and a triangle's starts and rows.
"""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.native import pointer


@kernel
def find_parents() -> Any:
    """Lower each panel's parent to the first later panel that it has a row of."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        panel_of, starts, rows = pointer(args[1], np.int32), pointer(args[2], np.int64), pointer(args[3], np.int32)
        edges, parents = pointer(args[4], np.int32), pointer(args[5], np.int32)
        for p in range(args[0]):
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

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        parents, work = pointer(args[1], np.int32), pointer(args[2], np.int64)
        for p in range(args[0]):
            work[parents[p]] += work[p]

    return run


@kernel
def settle_owners() -> Any:
    """A panel without an owner takes its parent's. Then any that is reached from another part goes to the `top`.

    That happens only for an unsymmetric pattern. The second triangle's starts and rows follow the first's.
    """

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        panel_of, parents = pointer(args[1], np.int32), pointer(args[6], np.int32)
        owners, top = pointer(args[7], np.int32), args[8]
        for p in range(args[0] - 1, -1, -1):
            if owners[p] < 0:
                owners[p] = owners[parents[p]]
        for p in range(args[0]):
            owner = owners[p]
            for triangle in range(1 if args[3] == args[5] else 2):
                starts, rows = pointer(args[2 + 2 * triangle], np.int64), pointer(args[3 + 2 * triangle], np.int32)
                for k in range(starts[p], starts[p + 1]):
                    other = owners[panel_of[rows[k]]]
                    if other != owner and other != top:
                        owners[panel_of[rows[k]]] = top

    return run


@kernel
def redirect() -> Any:
    """Point each part's rows of the top at its own copies, which follow the m rows, `length` for each part."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        starts, rows = pointer(args[2], np.int64), pointer(args[3], np.int32)
        owners, top, m, length = pointer(args[4], np.int32), args[5], args[6], args[7]
        place_in_top = pointer(args[8], np.int32)  # or -1
        for p in range(args[0]):
            if owners[p] != top:
                copies = m + owners[p] * length
                for k in range(starts[p], starts[p + 1]):
                    place = place_in_top[rows[k]]
                    rows[k] = rows[k] if place < 0 else copies + place

    return run
