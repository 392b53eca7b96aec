"""Minimum degree and the structural rank, against SuperLU and SciPy's graph routines."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import splu

from benchmarks import jobs, programs
from rkrylov.direct.ordering import column_graph, minimum_degree, symmetric_graph
from rkrylov.operators.matching import SingularError, check_structural_rank, match_rows

PATTERNS = {
    "2-D": lambda: jobs.poisson(70, 2),
    "3-D": lambda: jobs.shuffled(jobs.poisson(13, 3)),
    "elasticity": lambda: jobs.elasticity(12, 4),
    "network": lambda: programs.power_grid(2000)[0],
    "scale-free": lambda: jobs.pagerank(1500, 0.9),
    "diagonal": lambda: scipy.sparse.eye_array(50, format="csr"),
    "full": lambda: scipy.sparse.csr_array(np.ones((30, 30))),
    "a long row": lambda: scipy.sparse.block_array(
        [[jobs.poisson(40, 2), np.ones((1600, 1))], [np.ones((1, 1600)), None]]
    ),
}


def dominant(A):
    """A matrix with the pattern of A + A^T, in which no entry cancels."""
    A = abs(A) + abs(A.T)
    return (scipy.sparse.diags_array(2 * A.sum(axis=0) + 1) - A).tocsr()


def entries_of(lu):
    return lu.L.nnz + lu.U.nnz - lu.shape[0]


@pytest.mark.parametrize("kind", PATTERNS)
def test_the_fill_is_as_counted_and_near_that_of_superlus_own_order(kind):
    A = dominant(PATTERNS[kind]())
    order, fill = minimum_degree(symmetric_graph(A), lambda _: False)
    np.testing.assert_array_equal(np.sort(order), np.arange(A.shape[0]))
    options = {"diag_pivot_thresh": 0, "relax": 1, "options": {"SymmetricMode": True}}
    ours = splu(A[order][:, order].tocsc(), "NATURAL", **options)
    below = np.diff(ours.L.indptr) - 1.0
    assert fill.entries == pytest.approx(entries_of(ours), rel=0.1 if kind == "a long row" else 0)
    assert fill.flops == pytest.approx(2 * (below + 0.5) @ (below + 0.5), rel=0.35)
    assert entries_of(ours) < 1.25 * entries_of(splu(A.tocsc(), "MMD_AT_PLUS_A", **options))


@pytest.mark.parametrize("kind", [kind for kind in PATTERNS if kind != "a long row"])
def test_the_column_order_bounds_the_fill_of_any_pivots(kind):
    A = scipy.sparse.csr_array(PATTERNS[kind]())
    rng = np.random.default_rng(0)
    A = A[rng.permutation(A.shape[0])]
    A.data = rng.standard_normal(A.nnz)
    order, fill = minimum_degree(column_graph(A), lambda _: False)
    np.testing.assert_array_equal(np.sort(order), np.arange(A.shape[0]))
    ours = entries_of(splu(A[:, order].tocsc(), "NATURAL", relax=1))
    assert ours <= fill.entries
    assert ours < 1.3 * entries_of(splu(A.tocsc(), relax=1))


def test_it_gives_up_early_on_a_graph_that_fills_in():
    graph = symmetric_graph(jobs.pagerank(30_000, 0.9))
    order, fill = minimum_degree(graph, lambda fill: fill.flops > 1e8)
    assert order is None
    assert 1e8 < fill.flops < minimum_degree(graph, lambda _: False).fill.flops / 100


@pytest.mark.parametrize("rows", [40, 2500])
@pytest.mark.parametrize("seed", range(4))
def test_the_structural_rank_is_scipys(rows, seed):
    A = scipy.sparse.random_array((rows, rows), density=(1 + seed / 2) / rows, rng=seed, format="csr")
    with pytest.raises(SingularError, match=f"more than {scipy.sparse.csgraph.structural_rank(A)} nonzero"):
        check_structural_rank(A)
    full = A + scipy.sparse.eye_array(rows, format="csr")[np.random.default_rng(seed).permutation(rows)]
    assert full[match_rows(full)].diagonal().all()
