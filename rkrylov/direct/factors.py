"""Solves with the factors of a direct solver."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rkrylov.operators import in_own_type
from rkrylov.operators.base import Operator

# Solves with a factored matrix, or with its conjugate transpose, for a block of the factors' type that it leaves alone.
Substitution = Callable[[np.ndarray, bool], np.ndarray]


class Side(NamedTuple):
    """What has been done to the rows of A, or to its columns: they were scaled, and then put in another order."""

    order: np.ndarray | None = None
    scales: np.ndarray | None = None

    def places(self) -> np.ndarray | None:
        """Where each has gone."""
        if self.order is None:
            return None
        places = np.empty(len(self.order), np.int32)
        places[self.order] = np.arange(len(self.order), dtype=np.int32)
        return places

    def then(self, places: np.ndarray) -> "Side":
        """Return this side with each row or column moved once more, to these `places`."""
        order = np.empty(len(places), np.int32)
        order[places] = np.arange(len(places)) if self.order is None else self.order
        return Side(order, None if self.scales is None else np.ascontiguousarray(self.scales, float))


UNCHANGED = Side()


class Factors(Operator):
    """The inverse of A, from a factorization of A with its `rows` and `columns` changed.

    Attributes
    ----------
    solver : str
        Who has made it: ``"lapack"``, ``"superlu"`` or ``"pardiso"``.
    has_pivoted : bool
        Whether it chose its pivots by size, which makes it stable in norm.
    """

    dtype: np.dtype
    size: int
    has_pivoted = False

    def __init__(
        self,
        solver: str,
        substitution: Substitution,
        matrix: np.ndarray,
        entries: int,
        rows: Side = UNCHANGED,
        columns: Side = UNCHANGED,
        has_pivoted: bool = False,
    ) -> None:
        """`matrix` is A, for its size and type. A solve reads so many `entries`."""
        self.solver, self.entries = solver, entries
        self.dtype, self.size = matrix.dtype, matrix.shape[0]
        self._substitution, self._rows, self._columns = substitution, rows, columns
        self.has_pivoted = has_pivoted
        self._is_adjoint = False

    def for_many_solves(self) -> "Factors":
        """The same, in the form that solves fastest."""
        return self

    def adjoint(self) -> "Factors":
        other = copy.copy(self)
        other._rows, other._columns, other._is_adjoint = self._columns, self._rows, not self._is_adjoint
        return other

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        rows, columns = self._rows, self._columns
        if not X.size:
            return
        if rows.scales is not None:
            X = X * rows.scales[:, None]
        if rows.order is not None:
            X = X.take(rows.order, axis=0)
        Y = in_own_type(lambda B: self._substitution(B, self._is_adjoint), np.promote_types(self.dtype, float), X)
        if columns.order is not None:
            ordered, Y = Y, np.empty(Y.shape, Y.dtype)
            Y[columns.order] = ordered
        out[...] = Y if columns.scales is None else Y * columns.scales[:, None]
