"""Breadth-first search through all components of a matrix's graph. SciPy's ``breadth_first_order`` does one."""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.native import pointer, prefetch

_AHEAD = 8  # nodes


@kernel
def search(index: Any) -> Any:
    """List the nodes that are not yet `seen` in `order`, from `root` on, and where each level `ends`.

    Each further component starts at its first node. The count of levels goes to ``ends[m]``.
    """

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        starts, indices, m, root = pointer(args[0], index), pointer(args[1], index), args[2], args[3]
        seen, order, ends = pointer(args[4], np.uint8), pointer(args[5], index), pointer(args[6], index)
        done = found = levels = next_root = 0
        while root < m:
            if not seen[root]:
                seen[root], order[found], found = 1, root, found + 1
            while done < found:
                first, done = done, found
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
                ends[levels], levels = done, levels + 1
            root, next_root = next_root, next_root + 1
        ends[m] = levels

    return run
