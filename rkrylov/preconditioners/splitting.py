"""A numbering whose first rows fall into parts that do not depend on each other, with the separators last.

The parts are ranges of a numbering that has locality already. Their count follows from the matrix alone.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rkrylov.operators.survey import Survey, renumbered

_MOST_PARTS = 32
_LEAST_ENTRIES = 20_000  # of a part. A smaller one is not worth a thread
# The separators' rows are solved on one core, and each costs a few steps. They may take the first share of the rows for
# two parts, and the second for more.
_LARGEST_SEPARATOR = 0.4
_THIN_SEPARATORS = 0.03


class Split(NamedTuple):
    order: np.ndarray
    edges: np.ndarray  # of the parts, in that order. The separators follow the last


def _separators(A: Any, cuts: np.ndarray) -> np.ndarray:
    """Mark the later end of each entry that crosses one of the `cuts`. The rows must be sorted."""
    is_separator = np.zeros(A.shape[0], bool)
    filled = np.diff(A.indptr) > 0
    first = np.where(filled, A.indices.take(A.indptr[:-1], mode="clip"), A.shape[0])
    last = np.where(filled, A.indices.take(A.indptr[1:] - 1, mode="clip"), 0)
    for start, end in pairwise(cuts):
        is_separator[start:end] |= first[start:end] < start
        reaching = np.flatnonzero(last[start:end] >= end)
        if len(reaching):
            columns = A.indices[A.indptr[start + reaching[0]] : A.indptr[end]]
            is_separator[columns[columns >= end]] = True
    return is_separator


def _split(A: Any) -> Split | None:
    m = A.shape[0]
    is_separator = _separators(A, np.array([0, m // 2, m]))
    share = is_separator.mean()
    if share > _LARGEST_SEPARATOR:
        return None
    parts = 2
    while (2 * parts - 1) * share <= _THIN_SEPARATORS and 2 * parts <= min(_MOST_PARTS, A.nnz / _LEAST_ENTRIES):
        parts *= 2
    width = int(share * m)  # of a separator, which the parts after it lose
    cuts = np.append(0, np.arange(1, parts + 1) * (m - (parts - 1) * width) // parts + np.arange(parts) * width)
    is_separator = _separators(A, cuts)
    if is_separator.mean() > _LARGEST_SEPARATOR:
        return None
    pieces = [start + np.flatnonzero(~is_separator[start:end]) for start, end in pairwise(cuts)]
    order = np.concatenate([*pieces, np.flatnonzero(is_separator)])
    return Split(order, np.cumsum([0, *map(len, pieces)]))


def split_of(survey: Survey) -> Split | None:
    """Split A's own numbering if that will do, else a breadth-first one. Return None if A is too small, or too
    connected."""
    if survey.entries < 2 * _LEAST_ENTRIES or survey.zero_pivots:  # a saddle point needs its constraints last
        return None
    split = _split(survey.sorted) if survey.local_order is None else None
    if split is not None:
        return split
    order = survey.levels.order
    split = _split(renumbered(survey.A, order))
    return None if split is None else split._replace(order=order[split.order])
