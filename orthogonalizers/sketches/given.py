"""Sketches that are not drawn: the identity, one that keeps some rows, and a user's matrix or function."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from orthogonalizers.arrays import double, floating
from orthogonalizers.rows import Rows
from orthogonalizers.runtime.blas import serial_blas
from orthogonalizers.sketches.base import SIGN_PADDING, Bands, Sketch

_CHUNK_ENTRIES = 1 << 20


class Identity(Sketch):
    """No sketch at all, for vectors that are hardly longer than a sketch would be."""

    def __init__(self, rows: int) -> None:
        super().__init__(max(rows, 1), rows)

    def _is_reliable(self, dimension: int) -> bool:
        return True

    def _apply(self, X: np.ndarray, start: int) -> np.ndarray:
        P = np.zeros((self.size, X.shape[1]), double(X.dtype))
        P[start : start + len(X)] = X
        return P

    def _bands(self, start: int, count: int) -> Bands:
        return Bands(np.zeros(count + SIGN_PADDING, np.uint8), np.zeros((1, 1), np.int64), start, self.size)


class WithLeadingRows(Sketch):
    """diag(I, Omega): it keeps the first `count` entries of a vector, and another sketch takes the rest."""

    def __init__(self, other: Sketch, count: int) -> None:
        super().__init__(count + other.size, other.rows, other.seed)
        self._other = other
        self._count = count

    def _apply(self, X: np.ndarray, start: int) -> np.ndarray:
        own = min(max(self._count - start, 0), len(X))
        rest = X.copy(order="K")
        rest[:own] = 0
        leading = np.zeros((self._count, X.shape[1]), double(X.dtype))
        leading[start : start + own] = X[:own]
        return np.vstack([leading, self._other.apply(rest, start)])


class _UsersMap(Sketch):
    """A user's map, passed as the argument `name`. With `real`, it must not make real data complex."""

    def __init__(self, size: int, rows: int, name: str, real: bool) -> None:
        super().__init__(size, rows)
        self._name, self._real = name, real

    def _checked(self, result: Any, X: np.ndarray) -> np.ndarray:
        P, expected = np.asarray(result), (self.size, X.shape[1])
        if P.shape != expected:
            raise ValueError(f"{self._name} returned shape {P.shape} for shape {X.shape}; expected {expected}")
        if self._real and P.dtype.kind == "c" and X.dtype.kind != "c":
            raise ValueError(f"a complex {self._name} cannot serve real data")
        return P.astype(np.result_type(double(X.dtype), floating(P.dtype, self._name)))


class MatrixSketch(_UsersMap):
    """A dense or sparse matrix with one column for each global row."""

    def __init__(self, matrix: Any, name: str, real: bool) -> None:
        super().__init__(matrix.shape[0], matrix.shape[1], name, real)
        self._matrix = matrix.tocsc() if hasattr(matrix, "tocsc") else np.asarray(matrix)

    def _apply(self, X: np.ndarray, start: int) -> np.ndarray:
        step = max(_CHUNK_ENTRIES // X.shape[1], 4 * self.size)  # a change of precision or layout copies the rows
        terms = (self._term(X[top : top + step], start + top) for top in range(0, len(X), step))
        return functools.reduce(np.add, terms)

    def _term(self, X: np.ndarray, start: int) -> np.ndarray:
        theta = self._matrix if len(X) == self.rows else self._matrix[:, start : start + len(X)]
        return self._checked(theta @ X.astype(double(X.dtype), copy=False), X)


class FunctionSketch(_UsersMap):
    """A linear function of all of this process's rows at once. It is called on a zero column to learn its size."""

    def __init__(self, function: Callable[[np.ndarray], Any], rows: Rows, name: str, real: bool) -> None:
        super().__init__(len(np.atleast_1d(function(np.zeros((rows.local, 1))))), rows.total, name, real)
        self._function, self._local = function, rows.local

    def _apply(self, X: np.ndarray, start: int) -> np.ndarray:
        if len(X) != self._local:
            raise ValueError(f"{self._name} is a function, and needs all rows at once; pass a matrix or a Sketch")
        with serial_blas(False):
            return self._checked(self._function(X.astype(double(X.dtype))), X)  # a copy, which it may overwrite


def as_sketch(given: Any, rows: Rows, name: str, real: bool = True) -> Sketch:
    if isinstance(given, Sketch):
        sketch = given
    elif callable(given):
        sketch = FunctionSketch(given, rows, name, real)
    elif getattr(given, "ndim", None) == 2:
        sketch = MatrixSketch(given, name, real)
    else:
        raise TypeError(f"{name} must be a matrix, a function or a Sketch, got {given!r}")
    if sketch.rows != rows.total:
        raise ValueError(f"{name} takes {sketch.rows} rows, but the data has {rows.total}")
    return sketch
