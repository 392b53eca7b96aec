"""An approximate LU factorization as a SciPy operator."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from orthogonalizers.arrays import floating
from rkrylov.operators.triangular import TriangularSolves


class IncompleteLU(LinearOperator):
    """The inverse of an approximate factorization ``A[row_order][:, column_order] ~ L @ U``."""

    def __init__(self, solves: TriangularSolves) -> None:
        self._operator = solves
        self._adjoint_factors: IncompleteLU | None = None
        super().__init__(solves.dtype, (solves.size, solves.size))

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

    def _matmat(self, X: Any) -> np.ndarray:
        X = X.toarray() if hasattr(X, "toarray") else np.asarray(X)
        X = X.astype(np.result_type(floating(X.dtype, "X"), self.dtype), copy=False)
        out = np.empty(X.shape, X.dtype)
        self._operator.apply(X, out)
        return out

    def _adjoint(self) -> "IncompleteLU":
        if self._adjoint_factors is None:
            orders = self._operator.columns, self._operator.rows
            self._adjoint_factors = IncompleteLU(TriangularSolves.of(self.U.conj().T, self.L.conj().T, *orders))
        return self._adjoint_factors
