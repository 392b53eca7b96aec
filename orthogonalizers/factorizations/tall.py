"""The tall matrix that a factorization turns into Q, behind the passes that the methods are made of."""

from typing import Literal

import numpy as np

from orthogonalizers.arrays import adjoint, as_real, double, has_contiguous_rows
from orthogonalizers.bases.plain import solve_right
from orthogonalizers.copying import copy_block
from orthogonalizers.rows import Rows
from orthogonalizers.runtime.memory import aligned
from orthogonalizers.runtime.program import Job, parts_for, run
from orthogonalizers.runtime.threads import parallel_map

# With fewer entries, NumPy is done before the kernels would have loaded.
_KERNEL_ENTRIES = 200_000
_CHUNK_ENTRIES = 1 << 17


def row_chunks(X: np.ndarray, entries: int) -> list[slice]:
    """Cut X's rows into chunks of about this many entries."""
    step = max(entries // max(X.shape[1], 1), 256)
    return [slice(top, top + step) for top in range(0, len(X), step)]


class Tall:
    """`data` starts as X. Each pass replaces it, and only the first needs new memory, unless X may be overwritten."""

    def __init__(self, X: np.ndarray, rows: Rows, overwrite: bool) -> None:
        self.X = self.data = X
        self.rows, self.dtype, self.overwrite = rows, X.dtype, overwrite
        self._in_place = overwrite and X.flags.writeable and X.flags.aligned and X.flags.forc
        self._kernels = X.size >= _KERNEL_ENTRIES

    @property
    def intact(self) -> bool:
        """Whether X can still be read. Every process gives the same answer, whatever its own layout."""
        return not self.overwrite or self.data is self.X

    def is_finite(self) -> bool:
        bad = sum(not np.isfinite(self.X[rows]).all() for rows in row_chunks(self.X, _CHUNK_ENTRIES))
        return not self.rows.sum(np.array([bad], float))[0]

    def rewind(self) -> None:
        self.data = self.X

    def _target(self, width: int) -> np.ndarray:
        """Where the next pass writes."""
        if width == self.data.shape[1] and (self._in_place or self.data is not self.X):
            return self.data[...]
        return aligned((len(self.data), width), self.dtype)

    def own(self, order: Literal["C", "F"] | None = None) -> np.ndarray:
        """X as `data`, in memory that may be overwritten."""
        if self._in_place and (order is None or self.X.flags[order]):
            self.data = self.X[...]
        else:
            self.data = np.empty(self.X.shape, self.dtype, order or "C")
            copy_block(self.X, self.data)
        return self.data

    def empty(self) -> None:
        """Leave `data` without columns."""
        self.data = np.empty((len(self.X), 0), self.dtype)

    def gram(self) -> np.ndarray:
        """data^H data, in one reduction."""
        return self.rows.sum(self._pass(self.data, None, None, None, True))

    def divide(self, R: np.ndarray, columns: np.ndarray | None = None) -> None:
        """data = data[:, columns] R^-1."""
        source, self.data = self.data, self._target(len(R))
        self._pass(source, columns, R, self.data, False)

    def divide_and_gram(self, R: np.ndarray, columns: np.ndarray | None = None) -> np.ndarray:
        """`divide`, then `gram`, in one pass."""
        source, self.data = self.data, self._target(len(R))
        return self.rows.sum(self._pass(source, columns, R, self.data, True))

    def multiply(self, C: np.ndarray, scale: float) -> None:
        """data = (scale data) C."""
        source, self.data, C = self.data, self._target(C.shape[1]), C.astype(self.dtype)

        def chunk(rows: slice) -> None:
            self.data[rows] = (scale * source[rows]) @ C

        parallel_map(chunk, row_chunks(self.X, _CHUNK_ENTRIES))

    def _pass(
        self, X: np.ndarray, columns: np.ndarray | None, R: np.ndarray | None, out: np.ndarray | None, gram: bool
    ) -> np.ndarray:
        """``out = X[:, columns] R^-1`` if there is an R, and with `gram` this process's Gram matrix of the result."""
        width = X.shape[1] if R is None else len(R)
        if not self._kernels:
            if R is not None and out is not None:
                out[...] = X if columns is None else X[:, columns]
                solve_right(X := out, R)
            X = X.astype(double(self.dtype), copy=False)
            return adjoint(X) @ X if gram else X[:0]
        moved_in_place = columns is not None and out is not None and np.may_share_memory(X, out)
        if X.flags.aligned and has_contiguous_rows(X if out is None else out) and not moved_in_place:
            return _kernel_pass(X, columns, R, out, gram)
        G, chunks = np.zeros((width, width), double(self.dtype)), row_chunks(self.X, 16 * _CHUNK_ENTRIES)
        buffer = aligned((len(X[chunks[0]]), width), self.dtype)  # kernels write only to rows that are in one piece
        for rows in chunks:
            source = np.require(X[rows], requirements="A")
            piece = buffer[: len(source)]
            G += _kernel_pass(source, columns, R, piece, gram)
            if out is not None:
                out[rows] = piece
        return G


def _kernel_pass(
    X: np.ndarray, columns: np.ndarray | None, R: np.ndarray | None, out: np.ndarray | None, gram: bool
) -> np.ndarray:
    from orthogonalizers.kernels import dense

    out = X if out is None else out
    stages, parts, width = [], parts_for(out.size), out.shape[1]
    if columns is not None or not has_contiguous_rows(X):
        stages.append(dense.gather(X, out, columns))
        X = out
    if R is not None:
        stages.append(dense.update(out, X, dense.blocks_of([], X.dtype), np.empty((0, width)), R))
    inner, result = dense.inner(dense.blocks_of([out], X.dtype), out, parts, hermitian=True)
    run(Job(len(X), stages + [inner] * gram, parts, dense.chunk_rows(as_real(out).shape[1])))
    return result()


class StreamedTall(Tall):
    """`data` is never stored: each pass forms it from X a chunk at a time. That spares fresh memory of X's size.

    Attributes
    ----------
    inner : ndarray
        data^H B, as of the last pass.
    """

    def __init__(self, X: np.ndarray, B: np.ndarray) -> None:
        super().__init__(X, Rows(len(X)), overwrite=False)
        self._B = B
        self.rewind()

    def rewind(self) -> None:
        self._divisors: list[tuple[np.ndarray | None, np.ndarray]] = []

    def divide_and_gram(self, R: np.ndarray, columns: np.ndarray | None = None) -> np.ndarray:
        self._divisors.append((columns, R))
        chunks = row_chunks(self.X, 8 * _CHUNK_ENTRIES)
        buffer, G = aligned((len(self.X[chunks[0]]), len(R)), self.dtype), np.zeros((len(R), len(R)), self.dtype)
        self.inner = np.zeros((len(R), self._B.shape[1]), self.dtype)
        for rows in chunks:
            source = self.X[rows]
            for divisor in self._divisors:
                piece = buffer[: len(source)]
                gram, source = self._pass(source, *divisor, piece, divisor is self._divisors[-1]), piece
            G += gram
            self.inner += adjoint(adjoint(self._B[rows]) @ source)
        return G
