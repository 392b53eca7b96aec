"""Sparse matrices: checked once, then multiplied by kernels."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import KERNEL_ENTRIES, floating, single
from orthogonalizers.copying import copy_block
from orthogonalizers.runtime.lazy import cached_property
from orthogonalizers.runtime.memory import aligned
from orthogonalizers.runtime.program import Job, run
from rkrylov.operators.base import Operator

# What ``@`` calls in the end. For a small matrix, getting there takes longer than the product.
_add_product = getattr(getattr(scipy.sparse, "_sparsetools", None), "csr_matvec", None)
_LARGEST_BLOCK = 8  # whose rows fit in the registers


def _check_indices(name: str, indices: np.ndarray, limit: int) -> None:
    if indices.dtype.kind not in "iu" or indices.ndim != 1:
        raise ValueError(f"the indices of {name} must be a vector of integers, got {indices.dtype} {indices.shape}")
    unsigned = indices.view(indices.dtype.str.replace("i", "u"))  # a negative index is now too large
    if indices.size and unsigned[worst := unsigned.argmax()] >= min(
        limit, 1 << (8 * indices.itemsize - (indices.dtype.kind == "i"))
    ):
        raise ValueError(f"{name} has the index {indices[worst]}, out of range for its size {limit}")


def check_structure(A: Any, name: str) -> None:
    """SciPy trusts a matrix's index arrays, and so do the kernels."""
    if A.format in ("csr", "csc", "bsr"):
        height, width = getattr(A, "blocksize", (1, 1))
        lines, limit = A.shape[::-1] if A.format == "csc" else (A.shape[0] // height, A.shape[1] // width)
        starts = A.indptr
        if len(starts) != lines + 1 or starts[0] != 0 or np.count_nonzero(starts[1:] < starts[:-1]):
            raise ValueError(f"the indptr of {name} must hold {lines + 1} offsets that start at 0 and never fall")
        if starts[-1] > min(len(A.indices), len(A.data)):
            raise ValueError(f"the indptr of {name} ends at {starts[-1]}, past the end of its indices or data")
        _check_indices(name, A.indices[: starts[-1]], limit)
    elif A.format == "coo":
        _check_indices(name, A.row, A.shape[0])
        _check_indices(name, A.col, A.shape[1])


def checked_csr(A: Any, name: str) -> Any:
    """A as a CSR matrix with sound, contiguous arrays of finite floating-point numbers. It may be A itself."""
    check_structure(A, name)
    dtype = floating(A.dtype, name)
    if A.format != "csr":
        A = (A if A.dtype == dtype else A.astype(dtype)).tocsr()  # in this order, duplicates cannot overflow
        check_structure(A, name)
    arrays = A.data, A.indices, A.indptr
    same_index = A.indices.dtype == A.indptr.dtype and A.indices.dtype in (np.int32, np.int64)
    if not (A.data.dtype == dtype and same_index and all(a.flags.c_contiguous and a.flags.aligned for a in arrays)):
        index = np.int32 if max(A.nnz, *A.shape) < 2**31 else np.int64
        copies = A.data[: A.nnz].astype(dtype), A.indices[: A.nnz].astype(index), A.indptr.astype(index)
        A = scipy.sparse.csr_array(copies, shape=A.shape)
    if not np.isfinite(A.data[: A.nnz]).all():
        k = int(np.argmin(np.isfinite(A.data)))
        row = np.searchsorted(A.indptr, k, side="right") - 1
        raise ValueError(f"{name} must be finite, but {name}[{row}, {A.indices[k]}] is {A.data[k]}")
    return A


def alike(A: Any, kind: type, values: np.ndarray) -> Any:
    """A matrix of the given `kind` with A's index arrays, without the checks of SciPy's constructors."""
    other: Any = object.__new__(kind)
    vars(other).update(vars(A), data=values)
    return other


def row_major(apply: Callable[[np.ndarray, np.ndarray], None], X: np.ndarray, out: np.ndarray) -> None:
    """`apply` to X and `out` in C order, by way of copies where they are not."""
    if not (X.flags.c_contiguous and X.flags.aligned):
        original, X = X, aligned(X.shape, X.dtype)
        copy_block(original, X)
    target = out if out.flags.c_contiguous else aligned(out.shape, out.dtype)
    apply(X, target)
    if target is not out:
        copy_block(target, out)


class SparseOperator(Operator):
    """A CSR matrix from `checked_csr`, or a BSR one of our own making. Unsorted and repeated indices do no harm."""

    dtype: np.dtype
    size: int
    entries: int
    _blocks: Any = None  # the matrix as BSR

    def __init__(self, matrix: Any, block_size: int = 1) -> None:
        self._given, self.dtype, self.size = matrix, matrix.dtype, matrix.shape[0]
        self.entries, self.block_size = matrix.nnz, block_size
        if matrix.format == "bsr":
            self.multiply_by(matrix)

    def multiply_by(self, blocks: Any) -> None:
        """Take products with one real column from the same matrix as BSR, with 32-bit indices."""
        if blocks.dtype.kind != "c" and max(blocks.blocksize) <= _LARGEST_BLOCK:
            self._blocks = blocks

    @cached_property
    def matrix(self) -> Any:
        """Return the matrix as CSR."""
        return self._given.tocsr()

    @cached_property
    def _arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.matrix.indptr, self.matrix.indices, self.matrix.data

    @property
    def is_row_by_row(self) -> bool:
        return self._blocks is None

    @property
    def weights(self) -> np.ndarray | None:
        return self._weights

    @cached_property
    def _weights(self) -> np.ndarray | None:
        if self.dtype.kind == "c" or self._given.shape != (self.entries, self.entries):
            return None
        starts, indices, values = self._arrays
        counting = np.arange(self.size + 1)
        is_diagonal = np.array_equal(starts, counting) and np.array_equal(indices[: self.size], counting[:-1])
        return values if is_diagonal else None

    def adjoint(self) -> "SparseOperator":
        return self._adjoint

    @cached_property
    def _adjoint(self) -> "SparseOperator":
        return SparseOperator(self.matrix.T.tocsr().conj(copy=False), self.block_size)

    def in_single(self) -> "SparseOperator":
        return self if self.dtype == single(self.dtype) else self._single_copy

    @cached_property
    def _single_copy(self) -> "SparseOperator":
        rounded = copy.copy(self._given)
        rounded.data = rounded.data.astype(single(self.dtype), copy=False)
        return SparseOperator(rounded)

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        if X.size >= KERNEL_ENTRIES or self._blocks is not None:
            row_major(self._apply_kernel, X, out)
            return
        if X.shape[1] == 1 and _add_product and X.dtype == out.dtype == self.dtype and out.flags.c_contiguous:
            out.fill(0)
            _add_product(len(out), len(X), *self._arrays, X, out)
        else:
            out[...] = self.matrix @ X.astype(np.promote_types(X.dtype, out.dtype), copy=False)

    def _apply_kernel(self, X: np.ndarray, out: np.ndarray) -> None:
        run(*self.jobs(X, out, 1))

    def jobs(
        self, X: np.ndarray, out: np.ndarray, repeats: int, base: Any = None, sign: int = 1, weights: Any = None
    ) -> list[Job]:
        """Return the jobs of the product. With a `base` of the type of `out`, they add `sign` times that to it.

        With real `weights` of the entries' type, `out` is then X plus that sum with its rows weighted.
        """
        from rkrylov.kernels import bsr, csr

        sign = 0 if base is None else sign
        if self._blocks is not None and csr.real_width(X) == 1:
            return [bsr.product_job(self._blocks, X, out, base, sign, weights)]
        starts, indices, values = self._arrays
        return [csr.product_job(starts, indices, values, X, out, base, sign, weights)]
