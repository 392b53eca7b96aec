"""A - sigma M."""

import numpy as np
import scipy.sparse

from rkrylov.operators.base import Operator, times
from rkrylov.operators.sparse import SparseOperator, checked_csr


class Shifted(Operator):
    """A - sigma M, where None is the identity."""

    def __init__(self, A: Operator, M: Operator | None, sigma: complex, dtype: np.dtype | None) -> None:
        self._A = A
        self._M = M
        self._sigma = sigma
        self.dtype = dtype
        self.size = A.size

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        out[...] = times(self._A, X) - self._sigma * times(self._M, X)


def shifted(A: Operator, shift: float) -> Operator:
    """A - shift I, as a matrix if A is a sparse one."""
    if isinstance(A, SparseOperator):
        identity = scipy.sparse.eye_array(A.size, dtype=A.dtype, format="csr")
        return SparseOperator(checked_csr(A.matrix - float(shift) * identity, "A"))
    return Shifted(A, None, float(shift), A.dtype)
