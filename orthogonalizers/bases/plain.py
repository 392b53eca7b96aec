"""The basis in NumPy."""

from typing import Any

import numpy as np
from scipy.linalg import get_blas_funcs

from orthogonalizers.arrays import double, unit_scales
from orthogonalizers.basis import Basis
from orthogonalizers.rows import Rows
from orthogonalizers.runtime.memory import aligned
from orthogonalizers.sketches import Sketch


class PlainBasis(Basis):
    """One column-major array, worked on by NumPy. It serves small problems, and is the kernels' reference."""

    def __init__(self, rows: Rows, capacity: int, dtype: np.dtype) -> None:
        super().__init__(rows, capacity, dtype)
        self._Q, self._double = self._allocate(), double(dtype)
        # dot is the quicker call, but would copy a matrix with gaps between its columns.
        self._times: Any = np.dot if self._Q.flags.f_contiguous else np.matmul

    def _allocate(self) -> np.ndarray:
        return aligned((self.capacity, self.rows.local), self.dtype).T

    def truncate(self, size: int) -> None:
        """Keep the first `size` columns. The others stay where they are, so they are now the scratch."""
        while self.size > size:
            del self.blocks[-1], self.offsets[-1]
            self.size = self.offsets[-1]
        if self.size < size:
            self._keep(self.scratch(size - self.size))

    def keep_columns(self, count: int) -> None:
        """Take the next `count` columns, which a kernel has written, as a block each."""
        first, self.size = self.size, self.size + count
        self.blocks += [self._Q[:, j : j + 1] for j in range(first, self.size)]
        self.offsets += range(first + 1, self.size + 1)

    @property
    def storage(self) -> np.ndarray:
        """All `capacity` columns."""
        return self._Q

    def scratch(self, width: int) -> np.ndarray:
        self._check_room(width)
        return self._Q[:, self.size : self.size + width]

    def inner(self, W: np.ndarray, block: int | slice | None = None, gram: bool = False) -> np.ndarray:
        first, count = self._read_by_inner(block, gram * W.shape[1])
        Q = self._Q[:, self.offsets[first] : self.offsets[first] + count]
        product = self._times(Q.T, W.conj()).conj() if self.dtype.kind == "c" else self._times(Q.T, W)
        return self.rows.sum(product.astype(self._double, copy=False))

    def gram(self, first: int = 0) -> np.ndarray:
        """The upper triangle of Q^H Q from the column `first` on, in one reduction."""
        return np.triu(PlainBasis.inner(self, self._Q[:, first : self.size]), -first)

    def subtract(self, W: np.ndarray, C: np.ndarray, block: int = 0) -> None:
        first = self.offsets[block]
        W -= self._times(self._Q[:, first : first + len(C)], C.astype(self.dtype, copy=False))

    def append(
        self, W: np.ndarray, C: np.ndarray | None = None, R: np.ndarray | None = None, sketch: Sketch | None = None
    ) -> np.ndarray | None:
        block = self.scratch(W.shape[1])
        if C is None:
            block[...] = W
        else:
            np.subtract(
                W, self._times(self._Q[:, self.size - len(C) : self.size], C.astype(self.dtype, copy=False)), block
            )
        if R is not None:
            solve_right(block, R)
        self._keep(block)
        return None if sketch is None else sketch.apply(block, self.rows.start)

    def _reopen(self, W: np.ndarray | None) -> np.ndarray:
        """Take back the last block, and return it together with W as the scratch."""
        if W is not None:
            self._check_rows(W)
        width = self.blocks[-1].shape[1]
        self.truncate(self.size - width)
        return self.scratch(width + (0 if W is None else W.shape[1]))

    def inner_last(self, W: np.ndarray | None = None, block: int = 0) -> np.ndarray:
        last = self.blocks[-1]
        products = self.inner(self._reopen(W), slice(block, None), gram=True)
        self._keep(last)
        return products

    def replace_last(self, C: np.ndarray, R: np.ndarray, W: np.ndarray | None = None) -> None:
        size = self.size
        self.append(self._reopen(W), C, R)
        if W is not None:
            self.truncate(size)
            self._keep(W)

    def combine(self, Y: np.ndarray, out: np.ndarray, add: bool = False) -> None:
        step = max(2**18 // max(len(Y), 1), 1)  # rows at a time, since a change of precision copies them
        for top in range(0, len(out), step):
            product = self._Q[top : top + step, : len(Y)] @ Y.astype(out.dtype, copy=False)
            out[top : top + step] = product + out[top : top + step] if add else product


def solve_right(X: np.ndarray, R: np.ndarray) -> None:
    """X = X R^-1 in place, by forward substitution with an upper triangular R whose diagonal is real."""
    if len(R) == 1 and 1e-30 < abs(pivot := R.item().real) < 1e30:
        X *= 1 / pivot
    elif X.size:
        scales = unit_scales(abs(R).max(axis=0), X.dtype)  # BLAS multiplies by 1 / diag(R), which could overflow
        scaled = np.multiply(X, scales.astype(X.real.dtype), order="F")
        X[...] = get_blas_funcs("trsm", (X,))(1.0, (R * scales).astype(X.dtype), scaled, side=1, overwrite_b=True)
