"""Each pass of multigrid's set-up, and the products of its cycle, against SciPy's."""

import numpy as np
import pytest
import scipy.sparse
from kernels.tall import assert_rounds_to, gaussian

from benchmarks import jobs
from orthogonalizers.runtime.program import run
from rkrylov.operators.sparse import SparseOperator
from rkrylov.operators.survey import Survey, renumbered
from rkrylov.preconditioners import aggregation
from rkrylov.preconditioners.row_building import in_blocks
from rkrylov.preconditioners.smoother import measure_rows

pytestmark = pytest.mark.usefixtures("threads")

# name: (type, unknowns of a node, modes)
KINDS = {"scalar": ("d", 1, 0), "complex": ("D", 1, 0), "one mode": ("d", 1, 1), "nodes": ("d", 2, 3)}


def uneven(dtype="d", size=1, n=130):
    """The pattern of a grid, with entries of many sizes and no symmetry."""
    A = scipy.sparse.kron(jobs.poisson(n, 2), np.ones((size, size)), format="csr")
    A.data = gaussian(A.nnz, dtype) * np.exp(gaussian(A.nnz, seed=1)) / 2
    A.setdiag(4 + abs(gaussian(A.shape[0], seed=2)))
    A = jobs.compressed(A)
    return A.tobsr((size, size)) if size > 1 else A


def assert_close(actual, expected, dtype):
    difference = scipy.sparse.csr_array(actual.copy()) - scipy.sparse.csr_array(expected)
    assert abs(difference).max() <= 20 * np.finfo(dtype).eps * abs(expected).max()


def tentative(aggregates, size):
    numbers, nodes = aggregates.numbers, len(aggregates.numbers)
    blocks = np.ones((nodes, 1, 1)) if aggregates.T is None else aggregates.T
    arrays = blocks * (numbers >= 0)[:, None, None], np.maximum(numbers, 0), np.arange(nodes + 1)
    return scipy.sparse.bsr_array(arrays, (nodes * size, aggregates.count * aggregates.width)).tocsr()


@pytest.mark.parametrize("kind", KINDS)
def test_the_measures_of_rows(kind):
    A = uneven(*KINDS[kind][:2])
    rows, relative = measure_rows(A), scipy.sparse.diags_array(1 / A.diagonal()) @ A.tocsr()
    np.testing.assert_array_equal(rows.diagonal, A.diagonal())
    assert_rounds_to(rows.magnitudes, abs(relative).sum(axis=1), "f")
    assert_rounds_to(rows.squares, (abs(relative) ** 2).sum(axis=1), "f")
    assert_rounds_to(rows.sums, relative.sum(axis=1).real, "f")
    assert_close(rows.minus_A, -A.tocsr(), "f")


@pytest.mark.parametrize("size", [2, 3, 6])
def test_a_matrix_in_blocks_that_are_mostly_empty(size):
    A = uneven(n=132)
    blocks = in_blocks(A, size)
    assert (blocks.blocksize, len(blocks.indices)) == ((size, size), len(A.tobsr((size, size)).indices))
    assert (blocks.tocsr() != A).nnz == 0


@pytest.mark.parametrize("dtype", "dD")
def test_strong_entries(dtype):
    A = uneven(dtype)
    is_strong, starts, indices = aggregation.strong_graph(A, A.diagonal(), 0.02)
    entries, d = A.tocoo(), abs(A.diagonal())
    expected = abs(entries.data) > 0.02 * np.sqrt(d[entries.row] * d[entries.col])
    assert 0.3 < expected.mean() < 0.95
    np.testing.assert_array_equal(is_strong, expected)
    np.testing.assert_array_equal(indices, entries.col[expected])
    np.testing.assert_array_equal(np.diff(starts), np.bincount(entries.row[expected]))


@pytest.mark.parametrize("kind", KINDS)
def test_the_prolongator_its_transpose_and_the_galerkin_product(kind):
    dtype, size, width = KINDS[kind]
    A = uneven(dtype, size)
    modes = gaussian((A.shape[0], width), dtype) if width else None
    aggregates = aggregation.aggregate(A, A.diagonal(), 0.02, modes)
    T, S = tentative(aggregates, size), A.tocsr(copy=True)
    if width:
        assert_rounds_to(T @ aggregates.coarse_modes, modes, "d", 1e4)
    else:
        S.data *= aggregates.is_strong
        lumped = S + scipy.sparse.diags_array((A - S).sum(axis=1))
        S.setdiag(np.where(abs(lumped.diagonal()) > 0.01 * abs(A.diagonal()), lumped.diagonal(), A.diagonal()))

    P = aggregation.prolongator(A, A.diagonal(), aggregates, 2.0)
    assert_close(P, T - scipy.sparse.diags_array(2 / 3 / S.diagonal()) @ S @ T, "f")
    R, exact_P = aggregation.restriction(P), P.copy().tocsr().astype(dtype)
    assert (R.copy().tocsr() != exact_P.conj().T).nnz == 0
    coarse, expected = aggregation.galerkin(R, A, P), exact_P.conj().T @ A.tocsr() @ exact_P
    assert_close(coarse, expected + scipy.sparse.diags_array(1.0 * (expected.diagonal() == 0)), "d")

    again = aggregation.prolongator(2 * A, 2 * A.diagonal(), aggregates, 2.0, like=P)
    assert np.shares_memory(again.indices, P.indices)
    np.testing.assert_array_equal(again.data, P.data)
    np.testing.assert_array_equal(aggregation.galerkin(R, A, P, like=coarse).data, coarse.data)


def test_a_galerkin_product_with_more_entries_than_the_matrix():
    A = jobs.poisson(130, 2)
    P = jobs.compressed(scipy.sparse.random_array((16_900, 3000), density=1e-3, dtype="f", rng=0))
    coarse, expected = aggregation.galerkin(aggregation.restriction(P), A, P), P.T.astype("d") @ A @ P.astype("d")
    assert coarse.nnz > 3 * A.nnz
    assert_close(coarse, expected + scipy.sparse.diags_array(1.0 * (expected.diagonal() == 0)), "d")
    lengths, entries = np.diff(P.indptr), A.tocoo()
    assert aggregation.multiplications(A, P) == lengths[entries.row] @ lengths[entries.col]


@pytest.mark.parametrize("block", [(1, 1), (2, 2), (3, 3), (3, 6), (6, 3), (5, 5)], ids=str)
def test_products_with_blocks_and_a_fused_smoothing_step(block):
    pattern = scipy.sparse.random_array((3000, 3000), density=3e-3, format="csr", rng=0)
    A = scipy.sparse.bsr_array((gaussian((pattern.nnz, *block), "f"), pattern.indices, pattern.indptr))
    A = A.tocsr() if block == (1, 1) else A
    x, b, out = gaussian((A.shape[1], 1)), gaussian((A.shape[0], 1), seed=1), np.full((A.shape[0], 1), np.nan)
    run(*SparseOperator(A).jobs(x, out, 1, base=b, sign=-1))
    assert_rounds_to(out, A @ x - b, "d")
    if block[0] == block[1]:
        weights = gaussian(len(x), "f")
        run(*SparseOperator(A).jobs(x, out, 1, base=b, weights=weights))
        assert_rounds_to(out, x + weights[:, None] * (A @ x + b), "d")


@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_the_diagonal_and_a_renumbering(index):
    A = uneven(n=330)
    A = (A + scipy.sparse.coo_array((np.ones(500), (np.full(500, 7), np.arange(500))), A.shape)).tocsr()  # a long row
    A.indices, A.indptr = A.indices.astype(index), A.indptr.astype(index)
    np.testing.assert_array_equal(Survey(A).diagonal, A.diagonal())
    order = np.random.default_rng(0).permutation(A.shape[0])
    result = renumbered(A, order)
    assert (result != A[order][:, order]).nnz == 0
    assert (np.diff(result.indices)[np.diff(result.tocoo().row) == 0] > 0).all()
