"""The matrix of `svds` as a tall matrix B, at a scale at which B^H B neither overflows nor underflows."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from orthogonalizers.arrays import adjoint, column_norms, double, unit_scales
from orthogonalizers.runtime.blas import serial_blas
from rkrylov.operators import as_operator
from rkrylov.operators.base import Operator
from rkrylov.operators.gram import SparseAdjoint, SparseGram
from rkrylov.operators.rectangular import Rectangular
from rkrylov.policy.eigenvalues import forms_dense_gram, forms_sparse_gram

_ORDINARY_SCALES = 1e-30, 1e30  # a matrix whose products have this size is not copied to be scaled


class _Gram(Operator):
    def __init__(self, B: "Tall") -> None:
        self._B = B
        self.dtype = B.dtype
        self.size = B.shape[1]
        self.entries = 2 * B.matrix.size if B.has_entries else None

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        out[...] = self._B.adjoint_times(self._B.times(X))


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
        self._B = Rectangular(A, self.dtype, self.is_adjoint)
        self.matrix: Any = self._B.explicit() if self.has_entries else None
        if scipy.sparse.issparse(A) and self.is_adjoint:  # the passes over B^H B go along the rows of B
            self._B = Rectangular(self.matrix)

    def _scaled(self, X: np.ndarray) -> np.ndarray:
        return X if self.has_entries else X * self.scale

    def times(self, X: np.ndarray) -> np.ndarray:
        return self._scaled(self._B.times(X))

    def adjoint_times(self, X: np.ndarray) -> np.ndarray:
        return self._scaled(self._B.adjoint_times(X))

    def gram(self) -> Operator:
        """B^H B, which multiplies by one and then by the other."""
        is_on_kernels = isinstance(self._B.backward, SparseAdjoint) and self.dtype.kind != "c"
        return SparseGram(self.matrix) if is_on_kernels else _Gram(self)

    def formed_gram(self, wanted: int) -> Operator | None:
        """B^H B as a matrix, where forming it costs less than it saves. It loses the small singular values."""
        B = self.matrix
        if isinstance(B, np.ndarray) and forms_dense_gram(B.shape[1], wanted):
            with serial_blas(False):
                return as_operator(adjoint(B) @ B, "A^H A")
        if scipy.sparse.issparse(B) and forms_sparse_gram(B):
            return as_operator(B.T.conj(copy=False).astype(double(self.dtype), copy=False) @ B, "A^H A")
        return None

    def toarray(self) -> np.ndarray:
        if not self.has_entries:
            return self.times(np.eye(self.shape[1]))
        return self.matrix if isinstance(self.matrix, np.ndarray) else self.matrix.astype(double(self.dtype)).toarray()
