"""The inverse of the diagonal."""

import numpy as np
import scipy.sparse

from rkrylov.operators.sparse import SparseOperator
from rkrylov.preconditioners.matching import FactorizationError


def inverse_diagonal(diagonal: np.ndarray, purpose: str) -> np.ndarray:
    inverse = 1 / diagonal
    if not np.isfinite(inverse).all():
        row = np.isfinite(inverse).argmin()
        raise FactorizationError(
            f"{purpose} meets a zero on the diagonal in row {row} (counting from 0): try the preconditioner 'auto'"
        )
    return inverse


def jacobi(diagonal: np.ndarray) -> SparseOperator:
    return SparseOperator(scipy.sparse.diags_array(inverse_diagonal(diagonal, "Jacobi"), format="csr"))
