"""The preconditioners that can be asked for by name."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import double
from rkrylov.operators import as_operator, canonical
from rkrylov.operators.base import Operator
from rkrylov.operators.sparse import SparseOperator
from rkrylov.preconditioners.level import factor_by_level
from rkrylov.preconditioners.matching import FactorizationError
from rkrylov.preconditioners.threshold import factor_by_threshold


def _require_diagonal(A: Any, name: str) -> np.ndarray:
    inverse = 1 / A.diagonal()
    if not np.isfinite(inverse).all():
        row = np.isfinite(inverse).argmin()
        raise FactorizationError(
            f"{name} meets a zero on the diagonal in row {row} (counting from 0): try the preconditioner 'auto'"
        )
    return inverse


def jacobi(A: Any) -> Operator:
    return SparseOperator(scipy.sparse.diags_array(_require_diagonal(A, "Jacobi"), format="csr"))


def amg(A: Any) -> Operator:
    """One V-cycle of PyAMG's smoothed aggregation."""
    _require_diagonal(A, "AMG")
    A = canonical(A)
    A = scipy.sparse.csr_array(
        (A.data.astype(double(A.dtype)), A.indices.astype(np.int32), A.indptr.astype(np.int32)), A.shape
    )
    # Local weights need no estimate of the spectral radius, which would draw on NumPy's global random state.
    smoothing = ("jacobi", {"omega": 4 / 3, "weighting": "local"})
    symmetry = "nonsymmetric" if (A != A.conj().T).nnz else "hermitian"
    with warnings.catch_warnings(action="ignore"):
        import pyamg

        hierarchy = pyamg.smoothed_aggregation_solver(A, symmetry=symmetry, smooth=smoothing, max_coarse=200)
        b = np.random.default_rng(0).standard_normal(A.shape[0]).astype(A.dtype)
        if not np.linalg.norm(b - A @ (hierarchy.aspreconditioner() @ b)) < 100 * np.linalg.norm(b):
            # Smoothing can cancel the coarse diagonals of a nonsymmetric matrix. Plain aggregation is weaker but safe.
            hierarchy = pyamg.smoothed_aggregation_solver(A, symmetry="hermitian", smooth=None, max_coarse=200)
    return as_operator(hierarchy, "M")


NAMED: dict[str, Callable[[Any], Operator]] = {
    "ilu0": lambda A: as_operator(factor_by_level(A), "M"),
    "ilut": lambda A: as_operator(factor_by_threshold(A), "M"),
    "jacobi": jacobi,
    "amg": amg,
}
