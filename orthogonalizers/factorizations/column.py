"""RCholeskyQR for a matrix that arrives block by block."""

import math
from typing import Any

import numpy as np

from orthogonalizers.arrays import FLOAT64, adjoint, column_norms, double, epsilon, floating
from orthogonalizers.bases import new_basis
from orthogonalizers.bases.plain import PlainBasis
from orthogonalizers.basis import Basis
from orthogonalizers.block.sketch_qr import SketchQR, append_block
from orthogonalizers.copying import copy_block
from orthogonalizers.factorizations.cholesky import WELL_CONDITIONED, require_condition
from orthogonalizers.factorizations.front import as_matrix
from orthogonalizers.factorizations.reduced import extractors
from orthogonalizers.factorizations.result import Breakdown
from orthogonalizers.factorizations.sketched import Sketched, draw
from orthogonalizers.rows import Rows
from orthogonalizers.runtime.blas import serial_blas
from orthogonalizers.sketches import Sketch
from orthogonalizers.sketches.source import SketchSource
from orthogonalizers.small import Independent, assemble, require_finite


class _NoisySketchQR(SketchQR):
    """It also drops what stands out only by the rounding errors of the sketch's long sums."""

    def __init__(self, sketch: Sketch, basis: Basis, noise: float) -> None:
        super().__init__(sketch, basis)
        self._margin = max(noise / (16 * epsilon(basis.dtype)), 1)

    def independent(self, T: np.ndarray, P: np.ndarray) -> Independent:
        new = super().independent(require_finite(T) / self._margin, P)
        return new._replace(R=new.R * self._margin)


def _truncate(basis: Basis, count: int) -> None:
    """Go back to the first `count` blocks."""
    blocks = basis.blocks[:count]
    basis.clear()
    for block in blocks:
        basis.append(block)


class ColumnQR:
    """Column-oriented RCholeskyQR (Algorithm 4), or with `L` its reduced, single-pass form (Algorithm 6).

    After each `append`, the blocks so far are ``Q @ R`` with a well-conditioned Q. A column that adds only rounding
    error to the earlier ones adds no column to Q and no row to R.

    Parameters
    ----------
    rows : int
        Rows of X.
    columns : int
        The most columns that X may grow to.
    dtype : dtype
        The type of X and Q. It must be complex for complex blocks.
    L : matrix, Sketch, LinearOperator or function, or a list of them, optional
        As for `reduced_qr`. Then only ``Z = L @ Q`` is kept, and nothing tall.
    sketch : str, matrix, function or Sketch, optional
        As for `qr`, except ``"leverage"``, which would need a second pass.
    sketch_size : int, optional
        Rows of a named sketch.
    rng : int, numpy.random.Generator or None
        The source of the sketch.

    Attributes
    ----------
    sketch : Sketch
        The sketch in use.

    Examples
    --------
    >>> X, f = problems.tall_graded(500, 6, sigma=1e-3), rkrylov.ColumnQR(500, 6)
    >>> f.append(X[:, :2]).shape, f.append(X[:, 2:]).shape
    ((2, 2), (6, 4))
    >>> np.allclose(f.Q @ f.R, X)
    True
    """

    def __init__(
        self,
        rows: int,
        columns: int,
        dtype: Any = np.float64,
        *,
        L: Any = None,
        sketch: Any = None,
        sketch_size: int | None = None,
        rng: Any = 0,
    ) -> None:
        if not all(isinstance(size, int | np.integer) and size > 0 for size in (rows, columns)):
            raise ValueError(f"rows and columns must be positive integers, got {rows!r} and {columns!r}")
        self._rows, self._capacity, self._dtype = Rows(int(rows)), int(columns), floating(np.dtype(dtype), "X")
        source = SketchSource(sketch, sketch_size, self._rows, rng)
        self.sketch = draw(source, self._capacity)
        self._sketched = Sketched(self.sketch, source, self._capacity, witnessed=True)
        self._noise = self._sketched.noise(self._dtype, self._capacity)
        self._maps = [] if L is None else extractors(L, self._rows)
        self._small = _NoisySketchQR(self.sketch, PlainBasis(Rows(0), self._capacity, self._dtype), self._noise)
        height = sum(one.size for one in self._maps) or self._rows.total
        self._basis: Basis = PlainBasis(Rows(height), 0, double(self._dtype) if self._maps else self._dtype)
        self._stacked = np.empty((sum(one.size for one in self._sketched.sketches), columns), double(self._dtype), "F")
        self._R: list[np.ndarray] = []
        self._independent: list[int] = []  # the columns of X that gave those of Q

    def append(self, X: Any) -> np.ndarray:
        """Take the next column or block of columns, and return its part of R. After an error, nothing has changed.

        Parameters
        ----------
        X : array of shape (rows,) or (rows, s)
            The new columns.

        Raises
        ------
        numpy.linalg.LinAlgError
            If Q would be ill conditioned: X is losing its numerical rank by degrees, or the sketch is too poor.
        """
        X = as_matrix(np.reshape(X, (-1, 1)) if np.ndim(X) == 1 else X)
        taken, width = sum(R.shape[1] for R in self._R), X.shape[1]
        if len(X) != self._rows.total or not 0 < width <= self._capacity - taken:
            raise ValueError(
                f"a block needs {self._rows.total} rows and 1 to {self._capacity - taken} columns, got shape {X.shape}"
            )
        with serial_blas(), np.errstate(all="ignore"):
            X = self._in_field(X).astype(self._dtype, copy=False)
            Y = self._in_field(np.vstack([one.apply(X) for one in self._maps])) if self._maps else X
            self._stacked[:, taken : taken + width] = stacked = self._sketched.apply(X)
            if not (np.isfinite(stacked).all() and np.isfinite(Y).all()):
                raise ValueError(f"the block must be finite in {self._dtype}, but it holds NaN or inf")
            counts = len(self._R), len(self._independent), len(self._basis.blocks)
            try:
                self._extend(Y, taken)
                self._check(taken + width)
            except (Breakdown, FloatingPointError) as error:
                del self._R[counts[0] :], self._independent[counts[1] :]
                _truncate(self._basis, counts[2])
                _truncate(self._small.S, counts[2])
                cause = error if isinstance(error, Breakdown) else "a value has overflowed"
                raise np.linalg.LinAlgError(f"ColumnQR broke down: {cause}. Use qr(X, 'rrrcholqr').") from None
        return self._R[-1].copy()

    def _in_field(self, X: np.ndarray) -> np.ndarray:
        if X.dtype.kind == "c" != self._dtype.kind:
            raise TypeError(f"complex blocks or a complex L need a complex dtype, got dtype={self._dtype}")
        return X

    def _extend(self, Y: np.ndarray, taken: int) -> None:
        """Steps 3 to 5, for the block Y of X or of L X."""
        basis, width = self._basis, Y.shape[1]
        if not basis.capacity:  # the first block's width decides what kind of basis is fastest
            basis = self._basis = new_basis(basis.rows, self._capacity, basis.dtype, 0 if self._maps else width)
        C, new = self._small.extend(self._sketched.split(self._stacked[:, : taken + width])[:, taken:])
        W = basis.scratch(width)
        copy_block(Y, W)
        append_block(basis, W, C, new)
        self._R.append(np.vstack([C, new.R]))
        self._independent += np.arange(taken, taken + width)[new.columns].tolist()

    def _check(self, columns: int) -> None:
        sketched, r = self._sketched, len(self._independent)
        order = np.concatenate([self._independent, np.setdiff1d(np.arange(columns), self._independent)]).astype(np.intp)
        R = require_finite(self.R[:, order])
        sketched.witness(R, order, 40 * self._noise * math.sqrt(r + 1) * column_norms(R[:, r:]))
        if r and sketched.is_doubtful(R[:, :r], FLOAT64 if self._maps else self._dtype):
            if self._maps:
                raise Breakdown("X is not numerically of full rank")
            seen = np.hstack([sketched.sketches[-1].apply(block) for block in self._basis.blocks])
            require_condition(adjoint(seen) @ seen, WELL_CONDITIONED)

    @property
    def Q(self) -> np.ndarray:
        """A copy of the well-conditioned factor."""
        if self._maps:
            raise AttributeError("with L, Q is not kept: Z holds L @ Q")
        return self._basis.to_array()

    @property
    def Z(self) -> np.ndarray:
        """``L @ Q`` in double precision."""
        if not self._maps:
            raise AttributeError("Z is L @ Q, and no L was given")
        return self._basis.to_array()

    @property
    def R(self) -> np.ndarray:
        """A row for each column of Q, in double precision: upper triangular until a column is dropped."""
        return assemble(self._R, self._basis.size, double(self._dtype))

    @property
    def S(self) -> np.ndarray:
        """The orthonormal sketch of Q."""
        return self._small.S.to_array()
