"""What `qr` returns, and what it raises."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, SupportsIndex

import numpy as np

from orthogonalizers.sketches import Sketch


class Breakdown(Exception):
    """A method cannot keep its promise for this X. `qr` turns it into a `LinAlgError` that says what to use."""


@dataclass(frozen=True, eq=False)
class QRResult:
    """``X[:, perm] = Q @ R``. It unpacks and is indexed as the pair ``Q, R``, like NumPy's.

    Attributes
    ----------
    Q : ndarray or LinearOperator
        Orthonormal or well conditioned, as the method promises.
    R : ndarray
        Upper triangular or trapezoidal, with a real diagonal that is not negative. For ``"sketched_svd"``, Sigma V^H.
    perm : ndarray
        ``arange(n)`` unless the method reveals rank.
    rank : int
        The columns of Q. Only the rank-revealing methods measure it.
    S : ndarray or None
        The orthonormal sketch of Q in double precision, for the randomized methods whose Q is not orthonormal itself.
    sketch : Sketch or None
        The sketch that was used.
    method : str
        The method that produced the result, which for ``"auto"`` is the one that it chose.

    Examples
    --------
    >>> f = rkrylov.qr(problems.tall_graded(500, 6, sigma=0.1, rank=4), "rrrcholqr", tol=1e-10)
    >>> f.rank, f.Q.shape, f.R.shape
    (4, (500, 4), (4, 6))
    """

    Q: Any
    R: np.ndarray
    perm: np.ndarray
    rank: int
    S: np.ndarray | None
    sketch: Sketch | None
    method: str

    def __iter__(self) -> Iterator[Any]:
        return iter((self.Q, self.R))

    def __len__(self) -> int:
        return 2

    def __getitem__(self, index: SupportsIndex | slice) -> Any:
        return (self.Q, self.R)[index]


@dataclass
class Factors:
    """A factorization's small half. Q is the `Tall` matrix's data, times the inverse of `last` if it is implicit."""

    R: np.ndarray
    perm: np.ndarray | None = None
    S: np.ndarray | None = None
    sketch: Sketch | None = None
    last: np.ndarray | None = None
    method: str | None = None
