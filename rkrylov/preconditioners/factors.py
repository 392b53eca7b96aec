"""Our preconditioners as SciPy operators."""

from typing import Any

import numpy as np

from orthogonalizers.arrays import floating
from orthogonalizers.linear_map import LinearMap
from rkrylov.operators.base import Operator
from rkrylov.operators.foreign import library_code
from rkrylov.operators.triangular import TriangularSolves
from rkrylov.version import SameVersionOnly


class Preconditioner(SameVersionOnly, LinearMap):
    """Wraps any `Operator`. A solve that is given it as M takes the operator out again."""

    def __init__(self, operator: Operator, size: int | None = None, dtype: np.dtype | None = None) -> None:
        """`size` and `dtype` serve where the operator does not know its own."""
        self._operator, size = operator, operator.size if size is None else size
        super().__init__(operator.dtype or dtype or float, (size, size))

    def _product(self, X: np.ndarray, adjoint: bool) -> np.ndarray:
        operator = self._operator.adjoint() if adjoint else self._operator
        block = np.asarray(X, np.result_type(floating(X.dtype, "X"), self.dtype))
        if X.ndim == 1:
            block = block[:, None]
        out = np.empty(block.shape, block.dtype)
        if out.size:
            with library_code():
                operator.bound_to(block.dtype, block.shape[1] == 1).apply(block, out)
        return out.reshape(X.shape)

    def _adjoint(self) -> "Preconditioner":
        return type(self)(self._operator.adjoint(), self.shape[0], self.dtype)


class IncompleteLU(Preconditioner):
    """The inverse of an approximate factorization ``A[row_order][:, column_order] ~ L @ U``."""

    _operator: TriangularSolves

    @property
    def L(self) -> Any:
        return self._operator.factor(upper=False)

    @property
    def U(self) -> Any:
        return self._operator.factor(upper=True)

    @property
    def row_order(self) -> np.ndarray:
        return self._order(self._operator.rows)

    @property
    def column_order(self) -> np.ndarray:
        return self._order(self._operator.columns)

    def _order(self, order: np.ndarray | None) -> np.ndarray:
        return np.arange(self.shape[0], dtype=self._operator.sweeps[0].indices.dtype) if order is None else order.copy()
