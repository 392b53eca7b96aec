"""The vectors and matrices of a column step. In round n of its program, the basis has n columns."""

from typing import Any, NamedTuple

import numpy as np

from orthogonalizers.listing.spaces import Space
from orthogonalizers.listing.terms import Vector
from orthogonalizers.runtime.memory import address
from orthogonalizers.runtime.signature import Moving, Stored


class NoLastColumn(ValueError):
    """A step for the first column has asked for the one before it."""


class Column(Vector):
    def __init__(self, array: np.ndarray, space: Space) -> None:
        super().__init__(array)
        self.space = space


class Matrix:
    """Column-major `storage`, whose first n columns are in use.

    Attributes
    ----------
    last, next : Column
        Columns n - 1 and n.
    moving : list
        What a program must substitute for them.
    """

    def __init__(self, storage: np.ndarray, space: Space, is_empty: bool) -> None:
        self.storage = storage
        self.space = space
        self.is_empty = is_empty
        self.column_bytes = storage.strides[1]
        self.last = Column(storage[:, :1], space)
        self.next = Column(storage[:, :1], space)
        self.moving = [
            (self.last.array, Moving(address(storage) - self.column_bytes, self.column_bytes)),
            (self.next.array, Moving(address(storage), self.column_bytes)),
        ]

    def whole(self) -> "Span":
        return Span(self, Moving(0, 1), self.storage.shape[1])


class Span:
    """The last `most` columns of a matrix before the column `end`, or as many as there are."""

    def __init__(self, matrix: Matrix, end: Moving | Stored, most: int) -> None:
        self.matrix = matrix
        self.end = end
        self.most = most

    @property
    def last(self) -> Column:
        if self.matrix.is_empty:
            raise NoLastColumn
        return self.matrix.last

    @property
    def next(self) -> Column:
        return self.matrix.next

    def __getitem__(self, columns: Any) -> "Span":
        """``Q[-k:]`` or ``Q[:-k]``, or both at once."""
        is_slice = isinstance(columns, slice) and columns.step is None
        if not is_slice or not all(edge is None or edge < 0 for edge in (columns.start, columns.stop)):
            raise IndexError(f"a column step counts columns from the end, as in Q[-4:] or Q[:-1], got {columns!r}")
        if not isinstance(self.end, Moving):
            raise IndexError("the one column of a loop cannot be sliced")
        dropped = -(columns.stop or 0)
        most = self.most if columns.start is None else min(-columns.start, self.most)
        return Span(self.matrix, Moving(self.end.start - dropped, 1), max(most - dropped, 0))

    def __matmul__(self, h: Column) -> "Combination":
        return Combination(self, h)


class Combination:
    """``Q @ h``, to be subtracted from a vector."""

    def __init__(self, span: Span, h: Column) -> None:
        self.span = span
        self.h = h

    def __rsub__(self, vector: Column) -> "Remainder":
        return Remainder(vector, self.span, self.h)


class Remainder(NamedTuple):
    """``vector - span @ h``."""

    vector: Column
    span: Span
    h: Column
