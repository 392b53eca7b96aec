"""Row permutations and scalings that put large entries on the diagonal."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching, structural_rank

from orthogonalizers.arrays import unit_scales


class FactorizationError(np.linalg.LinAlgError):
    """A preconditioner cannot be built for this matrix."""


class SingularError(FactorizationError):
    """The matrix is exactly singular."""


def _magnitudes(A: Any) -> Any:
    M = scipy.sparse.csr_array((abs(A.data).astype(float), A.indices.copy(), A.indptr.copy()), A.shape)
    M.eliminate_zeros()
    return scipy.sparse.csr_array((M.data, M.indices.astype(np.int32), M.indptr.astype(np.int32)), shape=M.shape)


def match_rows(A: Any) -> np.ndarray:
    """An order of the rows that nearly maximises the product of the diagonal's magnitudes."""
    costs = _magnitudes(A)
    rank = structural_rank(costs)
    if rank < A.shape[0]:
        raise SingularError(f"A is singular: no order of its {A.shape[0]} rows gives more than {rank} nonzero pivots")
    logs = np.log2(costs.data)
    largest = np.repeat(np.maximum.reduceat(logs, costs.indptr[:-1]), np.diff(costs.indptr))
    costs.data = np.round(4 * (largest - logs)) + 1  # with fractions, SciPy's search may never end
    rows, columns = min_weight_full_bipartite_matching(costs)
    return rows[np.argsort(columns)]


def equilibrate(A: Any, sweeps: int = 20) -> tuple[np.ndarray, np.ndarray]:
    """Powers of two r and c such that the rows and columns of diag(r) A diag(c) have 1-norms near 1."""
    M = _magnitudes(A)
    r, c = np.ones((2, A.shape[0]))
    for _ in range(sweeps):
        row_sums, column_sums = r * (M @ c), c * (M.T @ r)
        r /= np.sqrt(np.where(row_sums > 0, row_sums, 1))
        c /= np.sqrt(np.where(column_sums > 0, column_sums, 1))
    return 1 / unit_scales(r), 1 / unit_scales(c)
