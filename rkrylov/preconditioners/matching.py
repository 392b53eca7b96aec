"""Row permutations and scalings that put large entries on the diagonal."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import maximum_flow, min_weight_full_bipartite_matching

from orthogonalizers.arrays import unit_scales


class FactorizationError(np.linalg.LinAlgError):
    """A preconditioner cannot be built for this matrix."""


class SingularError(FactorizationError):
    """The matrix is exactly singular."""


def _magnitudes(A: Any) -> Any:
    M = scipy.sparse.csr_array((abs(A.data).astype(float), A.indices.copy(), A.indptr.copy()), A.shape)
    M.eliminate_zeros()
    return scipy.sparse.csr_array((M.data, M.indices.astype(np.int32), M.indptr.astype(np.int32)), shape=M.shape)


def _transversal(A: Any) -> np.ndarray:
    """An order of the rows that leaves no zero on the diagonal.

    It is found as a flow from the columns to the rows, since SciPy's own bipartite matching can take exponential time.
    """
    m = A.shape[0]
    if A.diagonal().all():
        return np.arange(m)
    source, sink = (scipy.sparse.csr_array(np.ones(shape, bool)) for shape in ((1, m), (m, 1)))
    network = scipy.sparse.block_diag([source, A.T.astype(bool), sink], "csr", np.int32)
    network = scipy.sparse.csr_array(
        (network.data, network.indices + 1, np.append(network.indptr, network.indptr[-1])), (2 * m + 2,) * 2
    )
    found = maximum_flow(network, 0, 2 * m + 1)
    if found.flow_value < m:
        raise SingularError(
            f"A is singular: no order of its {m} rows gives more than {found.flow_value} nonzero pivots"
        )
    return (found.flow[1 : m + 1] > 0).indices - (m + 1)


def match_rows(A: Any) -> np.ndarray:
    """An order of the rows that nearly maximises the product of the diagonal's magnitudes."""
    costs = _magnitudes(A)
    order = _transversal(costs)
    costs = costs[order].sorted_indices()  # on which SciPy's test that there is a matching ends in one pass
    logs = np.log2(costs.data)
    largest = np.repeat(np.maximum.reduceat(logs, costs.indptr[:-1]), np.diff(costs.indptr))
    costs.data = np.round(4 * (largest - logs)) + 1  # with fractions, SciPy's search may never end
    rows, columns = min_weight_full_bipartite_matching(costs)
    return order[rows[np.argsort(columns)]]


def equilibrate(A: Any, sweeps: int = 20) -> tuple[np.ndarray, np.ndarray]:
    """Powers of two r and c such that the rows and columns of diag(r) A diag(c) have 1-norms near 1."""
    M = _magnitudes(A)
    r, c = np.ones((2, A.shape[0]))
    for _ in range(sweeps):
        row_sums, column_sums = r * (M @ c), c * (M.T @ r)
        r /= np.sqrt(np.where(row_sums > 0, row_sums, 1))
        c /= np.sqrt(np.where(column_sums > 0, column_sums, 1))
    return 1 / unit_scales(r), 1 / unit_scales(c)
