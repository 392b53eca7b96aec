"""Searches through a matrix's graph.

SciPy's ``breadth_first_order`` takes one component only, and its bipartite matching can take exponential time.
"""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.native import prefetch
from orthogonalizers.runtime.signature import Pointer

_AHEAD = 8  # nodes


@kernel
def search(index: Any) -> Any:
    """List the nodes that are not yet `seen` in `order`, from `first_root` on, and where each level `ends`.

    Each further component starts at its first node. The count of levels goes to ``ends[m]``.
    """

    def run(
        starts: Pointer[index],
        indices: Pointer[index],
        m: int,
        first_root: int,
        seen: Pointer[np.uint8],
        order: Pointer[index],
        ends: Pointer[index],
    ) -> None:
        root = first_root
        done = found = levels = next_root = 0
        while root < m:
            if not seen[root]:
                seen[root] = 1
                order[found] = root
                found += 1
            while done < found:
                first = done
                done = found
                for place in range(first, done):
                    i = order[place]
                    if place + 2 * _AHEAD < found:  # without locality, each row would wait for memory twice
                        prefetch(starts, np.int64(order[place + 2 * _AHEAD]))
                        prefetch(indices, np.int64(starts[order[place + _AHEAD]]))
                    for k in range(starts[i], starts[i + 1]):
                        j = indices[k]
                        order[found] = j
                        found += 1 - seen[j]
                        seen[j] = 1
                ends[levels] = done
                levels += 1
            root = next_root
            next_root += 1
        ends[m] = levels

    return run


@kernel
def augment() -> Any:
    """One phase of Pothen and Fan's matching: from each free row, a depth-first search for a path to a free column.

    The searches of a phase visit a column once in all. `row_of` and `column_of` hold the matching, or -1. `unseen` is
    where each row goes on looking for a free column of its own, and `cursor` where it goes on descending.
    """
    index = np.int32

    def run(
        starts: Pointer[index],
        indices: Pointer[index],
        m: int,
        phase: int,
        row_of: Pointer[index],
        column_of: Pointer[index],
        visited: Pointer[index],
        unseen: Pointer[index],
        cursor: Pointer[index],
        path: Pointer[index],
    ) -> None:
        for root in range(m):
            depth = 0 if column_of[root] < 0 else -1
            path[0] = root
            cursor[root] = 0
            while depth >= 0:
                i = path[depth]
                while unseen[i] < starts[i + 1] and row_of[indices[unseen[i]]] >= 0:
                    unseen[i] += 1
                if unseen[i] < starts[i + 1]:  # each row on the path takes the column of the next
                    j = indices[unseen[i]]
                    while depth >= 0:
                        i = path[depth]
                        depth -= 1
                        row_of[j] = i
                        column_of[i], j = j, column_of[i]
                elif cursor[i] == starts[i + 1] - starts[i]:
                    depth -= 1
                else:  # every other phase runs through the rows backwards, which keeps the phases few
                    j = indices[starts[i] + cursor[i] if phase % 2 else starts[i + 1] - 1 - cursor[i]]
                    cursor[i] += 1
                    if visited[j] != phase:
                        visited[j] = phase
                        depth += 1
                        path[depth] = row_of[j]
                        cursor[row_of[j]] = 0

    return run
