"""Sharing a solve out: subtrees of the elimination tree do not depend on each other, and the top is what lies above.

A part is a set of subtrees. It adds to a copy of the top's rows that is its own, so that no two threads write one row.
"""

from typing import NamedTuple

import numpy as np

from orthogonalizers.runtime.program import parts_for, run, serial
from rkrylov.direct.panels import Panels, Triangle

_PANEL_WORK = 30  # entries that take as long as beginning a panel does
_TRIED_SIZES = 5  # of the largest subtree, each half of the last
_LARGER_PARTS = 8  # times those of a product, since finding them takes as long as some dozen small solves
_LEAST_GAIN = 1.2  # for which threads are worth waking


class Lists(NamedTuple):
    """Holds some numbers for each part, and last those of the top."""

    edges: np.ndarray
    numbers: np.ndarray

    @classmethod
    def by(cls, owners: np.ndarray, parts: int) -> "Lists":
        numbers = [np.flatnonzero(owners == owner) for owner in range(parts + 1)]
        return cls(np.cumsum([0, *map(len, numbers)], dtype=np.int64), np.concatenate(numbers).astype(np.int32))


class Schedule(NamedTuple):
    """Lists the panels and the columns of each part. With no `parts`, all is in the top."""

    parts: int
    panels: Lists
    columns: Lists

    @property
    def top(self) -> np.ndarray:
        return self.columns.numbers[self.columns.edges[self.parts] :]

    def true_rows(self) -> np.ndarray:
        """The row that each of a solve's stands for."""
        return np.concatenate([np.arange(len(self.columns.numbers), dtype=np.int32), *[self.top] * self.parts])


def _time(owners: np.ndarray, work: np.ndarray, parts: int) -> float:
    """The top's work, and the largest part's."""
    shares = np.bincount(owners, work, parts + 1)
    return shares[parts] + shares[:parts].max()


def _cut_tree(parents: np.ndarray, below: np.ndarray, parts: int) -> np.ndarray:
    """Owners for the top and for the subtrees' roots, and -1 for the rest, given the work `below` each panel.

    Subtrees of up to some size are dealt out in order. Smaller ones give more even parts, but a larger top.
    """
    sizes = below[-1] / parts * 1.1 / 2 ** np.arange(_TRIED_SIZES)
    near_top = np.flatnonzero(below[parents] > sizes[-1])
    work, above = below[near_top], below[parents[near_top]]
    best_time, best = np.inf, np.empty(0)
    for size in sizes:
        is_root = (work <= size) & (above > size)
        shares = work[is_root]
        owners = np.where(work > size, parts, -1)
        owners[is_root] = (np.cumsum(shares) - shares / 2) * parts // max(shares.sum(), 1)
        time = below[-1] - shares.sum() + np.bincount(owners[is_root], shares, parts).max()
        if time < best_time:
            best_time, best = time, owners
    all_owners = np.full(len(parents), -1, np.int32)
    all_owners[near_top] = best
    return all_owners


def _owners(panels: Panels, triangles: list[Triangle], work: np.ndarray, parts: int) -> np.ndarray:
    from rkrylov.kernels import subtrees as kernels

    count = len(work)
    tree = count, panels.of_column
    parents = np.full(count, count, np.int32)  # one more node is above all the roots
    below = np.append(work, 0)
    searches = [kernels.find_parents()(*tree, T.row_starts, T.rows, panels.edges, parents) for T in triangles]
    run(serial(*searches, kernels.add_to_parents()(count, parents, below)))
    owners = _cut_tree(parents, below, parts)
    first = triangles[0]
    last = triangles[-1]
    patterns = first.row_starts, first.rows, last.row_starts, last.rows
    run(serial(kernels.settle_owners()(*tree, len(triangles), *patterns, parents, owners, top=parts)))
    return owners


def share_out(panels: Panels, triangles: list[Triangle]) -> Schedule:
    """Share out one triangle or two, and redirect their rows to the parts' copies."""
    from rkrylov.kernels.subtrees import redirect

    work = sum(np.diff(T.value_starts) + _PANEL_WORK for T in triangles)
    assert isinstance(work, np.ndarray)
    parts = parts_for(int(work.sum()) // _LARGER_PARTS)
    owners = _owners(panels, triangles, work, parts) if parts > 1 else None
    if owners is None or _LEAST_GAIN * _time(owners, work, parts) > work.sum():
        parts = 0
        owners = np.zeros(len(work), np.int32)
    schedule = Schedule(parts, Lists.by(owners, parts), Lists.by(owners[panels.of_column], parts))
    if parts:
        m = len(panels.of_column)
        top = schedule.top
        place_in_top = np.full(m, -1, np.int32)
        place_in_top[top] = np.arange(len(top))
        for T in triangles:
            run(serial(redirect()(len(work), T.row_starts, T.rows, owners, parts, m, len(top), place_in_top)))
    return schedule
