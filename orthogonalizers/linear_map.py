"""The base of every SciPy `LinearOperator` that we hand out.

Before 1.18, SciPy gives ``_matvec`` a vector or one column, and ``_matmat`` a matrix. From 1.18 on, either may have any
number of leading axes, and an ``np.matrix`` comes unchecked. Here they all become one vector or one matrix with the
right number of rows.
"""

import math
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator


def _as_array(X: Any) -> np.ndarray:
    if hasattr(X, "todense"):  # a sparse matrix of SciPy or of pydata/sparse
        X = X.todense()
    return np.asarray(X) if isinstance(X, np.matrix) else np.asanyarray(X)


class LinearMap(LinearOperator):
    """A subclass defines `_product`."""

    def _product(self, X: np.ndarray, adjoint: bool) -> np.ndarray:
        """With the map or its conjugate transpose, of a vector or a matrix whose rows have been checked."""
        raise NotImplementedError

    def _along(self, axis: int, X: np.ndarray, adjoint: bool) -> np.ndarray:
        """The products with all the vectors that lie along an `axis` of X, counted from the end, as one block."""
        rows = self.shape[0 if adjoint else 1]
        if X.ndim < -axis or X.shape[axis] != rows:
            raise ValueError(f"dimension mismatch: the operator takes vectors of {rows} entries, got shape {X.shape}")
        if X.ndim == -axis:
            return self._product(X, adjoint)
        X = np.moveaxis(X, axis, 0)
        batch = X.shape[1:]
        Y = self._product(X.reshape(rows, math.prod(batch)), adjoint)
        return np.moveaxis(Y.reshape(len(Y), *batch), 0, axis)

    def _of_vectors(self, x: Any, adjoint: bool) -> np.ndarray:
        x = _as_array(x)
        is_column = x.shape == (self.shape[0 if adjoint else 1], 1)
        return self._along(-2 if is_column else -1, x, adjoint)

    def _matvec(self, x: Any) -> np.ndarray:
        return self._of_vectors(x, adjoint=False)

    def _rmatvec(self, x: Any) -> np.ndarray:
        return self._of_vectors(x, adjoint=True)

    def _matmat(self, X: Any) -> np.ndarray:
        return self._along(-2, _as_array(X), adjoint=False)

    def _rmatmat(self, X: Any) -> np.ndarray:
        return self._along(-2, _as_array(X), adjoint=True)

    def __getstate__(self) -> dict[str, Any]:
        """Without SciPy's array namespace, so that a pickle opens with any version of SciPy."""
        return {name: value for name, value in vars(self).items() if name != "_xp"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        LinearOperator.__init__(self, self.dtype, self.shape)
