"""An orthonormal Q that is never formed."""

import numpy as np
import scipy.linalg

from orthogonalizers.linear_map import LinearMap
from orthogonalizers.rows import Rows


class ImplicitQ(LinearMap):
    """``basis @ inv(R)``. Both factors are well conditioned, so the products are as accurate as with Q itself."""

    def __init__(self, basis: np.ndarray, R: np.ndarray, rows: Rows) -> None:
        super().__init__(basis.dtype, basis.shape)
        self._basis, self._R, self._rows = basis, R.astype(basis.dtype), rows

    def _product(self, X: np.ndarray, adjoint: bool) -> np.ndarray:
        if adjoint:
            inner = self._rows.sum((self._basis.T @ X.conj()).conj())
            return scipy.linalg.solve_triangular(self._R, inner, trans="C", check_finite=False)
        return self._basis @ scipy.linalg.solve_triangular(self._R, X, check_finite=False)
