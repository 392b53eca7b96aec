"""The orderings of the last few patterns, since Newton's method and ODE solvers factor one pattern many times.

An ordering follows from the pattern alone, so a result does not depend on what is remembered here.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rkrylov.direct.ordering import Ordering

MOST_PATTERNS = 4
MOST_BYTES = 64_000_000  # of all together


class _Known(NamedTuple):
    """It has its own copy of the pattern, since the caller may change the matrix."""

    pivots: bool
    starts: np.ndarray
    indices: np.ndarray
    ordering: Ordering

    def is_for(self, A: Any, pivots: bool) -> bool:
        is_alike = self.pivots == pivots and np.array_equal(self.starts, A.indptr)
        return is_alike and np.array_equal(self.indices, A.indices[: A.nnz])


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


def recalled(A: Any, pivots: bool, order: Callable[[Any], Ordering]) -> Ordering:
    """``order(A)`` for a CSR matrix and a factorization that `pivots` or does not, unless that is known."""
    for known in _known:
        if known.is_for(A, pivots):
            _put_first(known)
            return known.ordering
    ordering = order(A)
    if ordering.order is not None and _bytes(A.indptr, A.indices[: A.nnz]) <= MOST_BYTES:
        ordering.order.flags.writeable = False
        _put_first(_Known(pivots, A.indptr.copy(), A.indices[: A.nnz].copy(), ordering))
    return ordering


def forget() -> None:
    global _known
    _known = ()
