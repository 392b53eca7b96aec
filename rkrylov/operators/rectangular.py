"""A matrix of any shape, as two operators: itself and its adjoint."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from orthogonalizers.arrays import double, floating
from orthogonalizers.runtime.blas import serial_blas
from rkrylov.operators.base import ComplexResult, Operator
from rkrylov.operators.foreign import DenseOperator, call_user
from rkrylov.operators.gram import SparseAdjoint
from rkrylov.operators.sparse import SparseOperator

_KERNEL_ENTRIES = 20_000  # of a sparse matrix, from which its products repay loading the kernels


class _ByScipy(Operator):
    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix
        self.entries = matrix.nnz

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        out[...] = self._matrix @ X


class _DenseAdjoint(DenseOperator):
    """Applies the adjoint of a complex matrix, given its transpose, so that it is not copied."""

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        super().apply(X.conj(), out)
        np.conjugate(out, out=out)


class _ByUser(Operator):
    """The functions get a copy, in the given `precision`."""

    def __init__(self, of_vector: Callable[..., Any], of_block: Callable[..., Any], precision: np.dtype) -> None:
        self._of_vector = of_vector
        self._of_block = of_block
        self._precision = precision

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        given = X.astype(np.promote_types(self._precision, np.complex64) if X.dtype.kind == "c" else self._precision)
        Y = call_user(self._of_vector, given[:, 0]) if X.shape[1] == 1 else call_user(self._of_block, given)
        if np.iscomplexobj(Y) and out.dtype.kind != "c":
            raise ComplexResult("A returned complex numbers, but its dtype is real")
        out[...] = np.asarray(Y).reshape(out.shape)


class Rectangular:
    """Wraps a checked CSR matrix, an array or a LinearOperator, which is given vectors of some `precision`.

    With `is_adjoint`, it stands for the adjoint of that. A small sparse matrix stays with SciPy unless `compiled`.

    Attributes
    ----------
    forward, backward : Operator
        The products with it, and with its adjoint.
    """

    def __init__(
        self, given: Any, precision: np.dtype | None = None, is_adjoint: bool = False, compiled: bool = False
    ) -> None:
        self._given = given
        self._precision = precision
        self._is_adjoint = is_adjoint
        self.dtype = floating(np.dtype(given.dtype), "A")
        self.shape: tuple[int, int] = given.shape[::-1] if is_adjoint else given.shape
        self.has_entries = not isinstance(given, LinearOperator)
        pair: tuple[Operator, Operator]
        if not self.has_entries:
            precision = precision or self.dtype
            pair = _ByUser(given.matvec, given.matmat, precision), _ByUser(given.rmatvec, given.rmatmat, precision)
        elif not scipy.sparse.issparse(given):
            pair = DenseOperator(given), (_DenseAdjoint if self.dtype.kind == "c" else DenseOperator)(given.T)
        elif compiled or given.nnz >= _KERNEL_ENTRIES:
            pair = SparseOperator(given), SparseAdjoint(given)
        else:
            pair = _ByScipy(given), _ByScipy(given.T.conj(copy=False))
        self.forward = pair[is_adjoint]
        self.backward = pair[not is_adjoint]

    def explicit(self) -> Any:
        """Return it as a CSR matrix or an array."""
        matrix = self._given.T if self._is_adjoint else self._given
        matrix = matrix.conj() if self._is_adjoint and self.dtype.kind == "c" else matrix
        return matrix.tocsr() if scipy.sparse.issparse(matrix) else matrix

    def magnitude(self, dtype: np.dtype) -> float:
        """Return the size of its largest entry, or of an operator's product with a random vector of this type."""
        if self.has_entries:
            return float(abs(self.explicit()).max())
        x = np.random.default_rng(0).standard_normal((self.shape[1], 1))
        return float(abs(self.times((x / np.linalg.norm(x)).astype(dtype))).max())

    def scaled(self, factor: float) -> "Rectangular":
        """A matrix is copied, in double precision."""
        return Rectangular(self._given * np.float64(factor), self._precision, self._is_adjoint, compiled=True)

    def _product(self, operator: Operator, rows: int, X: np.ndarray) -> np.ndarray:
        out = np.empty((rows, X.shape[1]), double(np.promote_types(X.dtype, self.dtype)))
        with serial_blas():
            operator.apply(X.astype(out.dtype, copy=False), out)
        return out

    def times(self, X: np.ndarray) -> np.ndarray:
        """Multiply X in double precision."""
        return self._product(self.forward, self.shape[0], X)

    def adjoint_times(self, X: np.ndarray) -> np.ndarray:
        return self._product(self.backward, self.shape[1], X)
