"""A tall basis that grows block by block, behind the few operations that orthogonalizers need."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from orthogonalizers.rows import Rows
from orthogonalizers.sketches import Sketch


class Basis(ABC):
    """The matrix Q = [Q_0, Q_1, ...] of at most `capacity` columns, of which this process holds its own `rows`.

    Tall arguments are arrays from `scratch`. Small ones are double precision, whatever the basis holds. An
    `Orthogonalizer` is given its basis, and does not construct one.

    Parameters
    ----------
    rows : Rows
        The rows that this process holds. ``rows.sum`` adds an array over all processes.
    capacity : int
        The most columns.
    dtype : numpy.dtype
        The type of the entries.

    Attributes
    ----------
    size : int
        Columns so far.
    offsets : list of int
        Block i is the columns ``offsets[i]:offsets[i + 1]``.

    Examples
    --------
    >>> class Inspected(orthogonalizers.BCGS2):
    ...     def finish_last_block(self):
    ...         print(self.basis.size, self.basis.offsets)
    >>> Q, R = rkrylov.orthogonalize(np.eye(8, 4), Inspected, block_size=2)
    4 [0, 2, 4]
    """

    has_column_kernels = False  # whether compiled steps can work on it
    has_block_kernels = False  # and the same for blocks
    usual_width = 1  # of its blocks

    def __init__(self, rows: Rows, capacity: int, dtype: np.dtype) -> None:
        self.rows, self.capacity, self.dtype = rows, capacity, dtype
        self.size = 0
        self._most_columns = 0
        self.clear()

    def clear(self) -> None:
        """Forget the columns and keep the memory."""
        self._most_columns = max(self._most_columns, self.size)
        self.size = 0
        self.offsets = [0]
        self.blocks: list[np.ndarray] = []

    def __reduce__(self) -> tuple[Any, ...]:
        """Copy or pickle by value: blocks are views, and kernels know them by their addresses."""
        return type(self), (self.rows, self.capacity, self.dtype), self.blocks or None

    def __setstate__(self, blocks: list[np.ndarray]) -> None:
        for block in blocks:
            self.append(block)

    def _keep(self, block: np.ndarray) -> None:
        self.blocks.append(block)
        self.size += block.shape[1]
        self.offsets.append(self.size)

    def _read_by_inner(self, block: int | slice | None, gram_columns: int) -> tuple[int, int]:
        """The first block that `inner` reads, and the number of columns from there on, with those of the scratch."""
        count = len(self.blocks)
        if block is None:
            return 0, self.size + gram_columns
        if not isinstance(block, slice):
            return range(count)[block], self.blocks[block].shape[1]
        first, stop, step = block.indices(count)
        if (stop, step) != (count, 1):
            raise ValueError(f"a slice of blocks must reach to the last, as slice(-k, None) does, got {block}")
        return first, self.size - self.offsets[first] + gram_columns

    def _check_room(self, width: int) -> None:
        if self.size + width > self.capacity:
            raise ValueError(f"a basis with room for {self.capacity} columns cannot take {self.size} + {width}")

    def _check_rows(self, W: np.ndarray) -> None:
        if W.shape[0] != self.rows.local:
            raise ValueError(f"a block of this basis has {self.rows.local} rows, got shape {W.shape}")

    def _check_sketch(self, sketch: Sketch | None) -> None:
        if sketch is not None and sketch.rows < self.rows.start + self.rows.local:
            raise ValueError(f"the sketch takes {sketch.rows} rows, but the basis has {self.rows.total}")

    def _check_factor(self, R: np.ndarray | None, width: int) -> None:
        if R is not None and R.shape != (width, width):
            raise ValueError(f"R must have shape {(width, width)} for a block of {width} columns, got {R.shape}")

    def _check_out(self, out: np.ndarray) -> None:
        if len(out) != self.rows.local or out.dtype.kind != self.dtype.kind:
            raise ValueError(f"out must have {self.rows.local} rows and the basis's field, got {out.dtype} {out.shape}")

    def to_array(self) -> np.ndarray:
        """A copy of this process's rows of Q."""
        return np.hstack([np.empty((self.rows.local, 0), self.dtype), *self.blocks])

    @abstractmethod
    def scratch(self, width: int) -> np.ndarray:
        """The memory where a next block of `width` columns will be kept. Scratch of any width overlaps it.

        Parameters
        ----------
        width : int
            Columns of the block.
        """

    @abstractmethod
    def inner(self, W: np.ndarray, block: int | slice | None = None, gram: bool = False) -> np.ndarray:
        """Q^H W, or Q_block^H W, in one reduction.

        Parameters
        ----------
        W : ndarray
            A tall block.
        block : int or slice, optional
            The one block of Q to use, or with ``slice(-k, None)`` the last k: all by default.
        gram : bool
            Also return W^H W, in the rows below Q^H W.
        """

    @abstractmethod
    def subtract(self, W: np.ndarray, C: np.ndarray, block: int = 0) -> None:
        """W -= Q C in place.

        Parameters
        ----------
        W : ndarray
            A tall block.
        C : ndarray
            Coefficients, whose rows stand for whole blocks of Q.
        block : int
            The first of those blocks.
        """

    @abstractmethod
    def append(
        self, W: np.ndarray, C: np.ndarray | None = None, R: np.ndarray | None = None, sketch: Sketch | None = None
    ) -> np.ndarray | None:
        """Make (W - Q C) R^-1 the next block.

        Parameters
        ----------
        W : ndarray
            A tall block.
        C : ndarray, optional
            Zero by default. If it has fewer rows than Q has columns, they stand for the last blocks.
        R : ndarray, optional
            Upper triangular, with a real diagonal. The identity by default.
        sketch : Sketch, optional
            If given, return this process's term of the new block's sketch, computed in the same pass where possible.
        """

    def inner_last(self, W: np.ndarray | None = None, block: int = 0) -> np.ndarray:
        """[Q, W]^H [U, W] in one reduction, where U is the last block of Q.

        Parameters
        ----------
        W : ndarray, optional
            The scratch block: no columns by default.
        block : int
            The first block of Q to use.
        """
        raise NotImplementedError

    def replace_last(self, C: np.ndarray, R: np.ndarray, W: np.ndarray | None = None) -> None:
        """Make ([U, W] - Q C) R^-1 the last blocks, where U is the last one now, and Q holds those before it.

        Parameters
        ----------
        C : ndarray
            Coefficients, with a row for each column before U.
        R : ndarray
            Upper triangular, with a column for each of [U, W].
        W : ndarray, optional
            The scratch block: no columns by default.
        """
        raise NotImplementedError

    @abstractmethod
    def combine(self, Y: np.ndarray, out: np.ndarray, add: bool = False) -> None:
        """out = Q[:, :len(Y)] Y, in the precision of `out`.

        Parameters
        ----------
        Y : ndarray
            Coefficients of the leading columns of Q.
        out : ndarray
            The tall array that receives the product.
        add : bool
            Add to `out` instead of overwriting it.
        """
