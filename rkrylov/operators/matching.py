"""Row permutations and scalings that put large entries on the diagonal."""

from typing import Any

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import unit_scales
from orthogonalizers.runtime.program import run, serial

_FLOW_ROWS = 2000  # up to which a matching is not worth loading a kernel for


class FactorizationError(np.linalg.LinAlgError):
    """A preconditioner cannot be built for this matrix."""


class SingularError(FactorizationError):
    """The matrix is exactly singular."""


def _magnitudes(A: Any) -> Any:
    indices = A.indices.astype(np.int32), A.indptr.astype(np.int32)
    M = scipy.sparse.csr_array((abs(A.data).astype(float, copy=False), *indices), A.shape)
    M.eliminate_zeros()
    return M


def _match_by_flow(A: Any) -> np.ndarray:
    """Return each column's row in a largest matching, or -1. The flow runs from a source through rows to columns."""
    from scipy.sparse.csgraph import maximum_flow

    m = A.shape[0]
    nodes = np.arange(1, m + 1)
    heads = np.concatenate([nodes, A.indices + (m + 1), np.full(m, 2 * m + 1)], dtype=np.int32)
    starts = np.concatenate([[0], m + A.indptr, m + A.nnz + nodes, [len(heads)]], dtype=np.int32)
    network = scipy.sparse.csr_array((np.ones(len(heads), np.int32), heads, starts), (2 * m + 2, 2 * m + 2))
    flow = maximum_flow(network, 0, 2 * m + 1).flow
    tails = np.repeat(np.arange(-1, 2 * m + 1), np.diff(flow.indptr))
    is_matched, row_of = (flow.data > 0) & (tails >= 0) & (tails < m), np.full(m, -1)
    row_of[flow.indices[is_matched] - (m + 1)] = tails[is_matched]
    return row_of


def _match_by_kernel(A: Any) -> np.ndarray:
    """The same, starting from the diagonal."""
    from rkrylov.kernels.graph import augment

    m = A.shape[0]
    row_of = np.where(A.diagonal() != 0, np.arange(m, dtype=np.int32), -1)
    column_of = row_of.copy()
    unseen = A.indptr[:-1].copy()
    visited, cursor, path = np.zeros((3, m), np.int32)
    phase = 0
    free_before = m + 1
    while 0 < (free := int(np.count_nonzero(row_of < 0))) < free_before:
        phase += 1
        free_before = free
        run(serial(augment()(A.indptr, A.indices, m, phase, row_of, column_of, visited, unseen, cursor, path)))
    return row_of


def _transversal(A: Any) -> np.ndarray:
    """An order of the rows that leaves no zero on the diagonal, for the `_magnitudes` of a matrix."""
    m = A.shape[0]
    row_of = _match_by_flow(A) if m <= _FLOW_ROWS else _match_by_kernel(A)
    if (pivots := np.count_nonzero(row_of >= 0)) < m:
        raise SingularError(f"A is singular: no order of its {m} rows gives more than {pivots} nonzero pivots")
    return row_of


def check_structural_rank(A: Any) -> None:
    """Raise `SingularError` if the places of a CSR matrix's zeros alone make it singular."""
    if not A.diagonal().all():
        _transversal(_magnitudes(A))


def match_rows(A: Any) -> np.ndarray:
    """An order of the rows that nearly maximises the product of the diagonal's magnitudes."""
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    costs = _magnitudes(A)
    order = np.arange(A.shape[0]) if costs.diagonal().all() else _transversal(costs)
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
