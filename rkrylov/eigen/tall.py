"""The matrix of `svds` as a tall matrix B, at a scale at which B^H B neither overflows nor underflows."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from orthogonalizers.arrays import column_norms, double, unit_scales
from orthogonalizers.runtime.blas import serial_blas
from rkrylov.operators import as_operator
from rkrylov.operators.base import Operator
from rkrylov.operators.foreign import call_user
from rkrylov.operators.gram import SparseGram
from rkrylov.policy.eigenvalues import forms_dense_gram, forms_sparse_gram

_KERNEL_ENTRIES = 20_000  # of a sparse B, from which its products repay loading the kernels
_ORDINARY_SCALES = 1e-30, 1e30  # a matrix whose products have this size is not copied to be scaled


class _Gram(Operator):
    def __init__(self, B: "Tall") -> None:
        self._B = B
        self.dtype = B.dtype
        self.size = B.shape[1]
        self.entries = 2 * B.matrix.size if B.has_entries else None

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        out[...] = self._B.gram_times(X)


class Tall:
    """B is `scale` times the user's A, or its adjoint if A is wide. A is a checked CSR matrix, an array or a
    LinearOperator.

    `dtype` is that of the user's data. Products are in double precision, except within a LinearOperator.
    """

    def __init__(self, A: Any, dtype: np.dtype) -> None:
        self.dtype = dtype
        self.is_adjoint = A.shape[0] < A.shape[1]
        self.shape = max(A.shape), min(A.shape)
        self.has_entries = not isinstance(A, LinearOperator)
        self.scale = 1.0
        self._on_kernels: SparseGram | None = None
        self._take(A.astype(double(dtype), copy=False) if isinstance(A, np.ndarray) else A)
        x = np.random.default_rng(0).standard_normal((self.shape[1], 1))
        size = column_norms(self.times(x / column_norms(x))).item()
        if not np.isfinite(size):
            raise FloatingPointError
        if not self.has_entries:
            self.scale = float(unit_scales(size, dtype))
        elif size and not _ORDINARY_SCALES[0] < size < _ORDINARY_SCALES[1]:
            self.scale = float(unit_scales(size))
            self._take(A.astype(double(dtype)) * self.scale)

    def _take(self, A: Any) -> None:
        AH = A.H if isinstance(A, LinearOperator) else A.T.conj() if self.dtype.kind == "c" else A.T
        self.matrix, self._adjoint = (AH, A) if self.is_adjoint else (A, AH)
        if scipy.sparse.issparse(A) and self.dtype.kind != "c" and A.nnz >= _KERNEL_ENTRIES:
            self.matrix = self.matrix.tocsr()
            self._on_kernels = SparseGram(self.matrix)

    def _by_user(self, operator: Any, X: np.ndarray) -> np.ndarray:
        """In the operator's own precision."""
        given = X.astype(self.dtype)
        Y = call_user(operator.matvec, given[:, 0]) if X.shape[1] == 1 else call_user(operator.matmat, given)
        return np.asarray(Y).reshape(-1, X.shape[1]) * self.scale

    def _product(self, matrix: Any, X: np.ndarray) -> np.ndarray:
        if not self.has_entries:
            return self._by_user(matrix, X).astype(double(self.dtype), copy=False)
        with serial_blas(False):
            return matrix @ X

    def times(self, X: np.ndarray) -> np.ndarray:
        return self._product(self.matrix, X) if self._on_kernels is None else self._on_kernels.product(X)

    def adjoint_times(self, X: np.ndarray) -> np.ndarray:
        return self._product(self._adjoint, X) if self._on_kernels is None else self._on_kernels.transposed_product(X)

    def gram_times(self, X: np.ndarray) -> np.ndarray:
        return self.adjoint_times(self.times(X) if self.has_entries else self._by_user(self.matrix, X))

    def gram(self) -> Operator:
        """B^H B, which multiplies by one and then by the other."""
        return self._on_kernels or _Gram(self)

    def formed_gram(self, wanted: int) -> Operator | None:
        """B^H B as a matrix, where forming it costs less than it saves. It loses the small singular values."""
        B = self.matrix
        if isinstance(B, np.ndarray) and forms_dense_gram(B.shape[1], wanted):
            with serial_blas(False):
                return as_operator(self._adjoint @ B, "A^H A")
        if scipy.sparse.issparse(B) and forms_sparse_gram(B := B.tocsr()):
            return as_operator(self._adjoint.astype(double(self.dtype), copy=False) @ B, "A^H A")
        return None

    def toarray(self) -> np.ndarray:
        if not self.has_entries:
            return self.times(np.eye(self.shape[1]))
        return self.matrix if isinstance(self.matrix, np.ndarray) else self.matrix.astype(double(self.dtype)).toarray()
