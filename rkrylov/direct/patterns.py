"""The orderings of the last few patterns, since Newton's method and ODE solvers factor one pattern many times.

An ordering follows from the pattern alone, so a result does not depend on what is remembered here.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rkrylov.direct.ordering import Ordering

MOST_PATTERNS = 4
MOST_BYTES = 64_000_000  # of all together

Orderings = dict[int, Ordering]  # of the whole graph, and of the parts that came before it, by their rows


class _Known(NamedTuple):
    """It has its own copy of the pattern, since the caller may change the matrix."""

    pivots: bool
    starts: np.ndarray
    indices: np.ndarray
    orderings: Orderings


# The latest first. It is replaced whole, so threads need no lock: at worst, one's addition is lost.
_known: tuple[_Known, ...] = ()


def _bytes(starts: np.ndarray, indices: np.ndarray) -> int:
    return 2 * starts.nbytes + indices.nbytes  # an order is as long as the starts


def _put_first(latest: _Known) -> None:
    global _known
    kept = [latest, *(other for other in _known if other is not latest)][:MOST_PATTERNS]
    while sum(_bytes(each.starts, each.indices) for each in kept) > MOST_BYTES:
        kept.pop()
    _known = tuple(kept)


def recall(rows: int, pivots: bool, matrix: Callable[[], Any]) -> Orderings:
    """What is known of a CSR `matrix` with so many `rows`, for a factorization that `pivots` or does not."""
    for known in _known:
        if known.pivots == pivots and len(known.starts) == rows + 1:
            A = matrix()
            if np.array_equal(known.starts, A.indptr) and np.array_equal(known.indices, A.indices[: A.nnz]):
                _put_first(known)
                return dict(known.orderings)
    return {}


def remember(A: Any, pivots: bool, orderings: Orderings) -> None:
    if _bytes(A.indptr, A.indices[: A.nnz]) <= MOST_BYTES:
        _put_first(_Known(pivots, A.indptr.copy(), A.indices[: A.nnz].copy(), dict(orderings)))


def forget() -> None:
    global _known
    _known = ()
