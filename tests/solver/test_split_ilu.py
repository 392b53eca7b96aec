"""``ilu(A, ordering="split")``."""

import numpy as np
import pytest
import scipy.sparse
from kernels.tall import gaussian
from scipy.sparse.linalg import spsolve_triangular
from solver.systems import solved

import rkrylov
from benchmarks import jobs


def shuffled(A):
    order = np.random.default_rng(0).permutation(A.shape[0])
    return A[order][:, order].sorted_indices()


MATRICES = {
    "3-D": lambda: jobs.convection(22, 3, 20),
    "2-D, many parts": lambda: jobs.recirculating(300, 100),
    "complex": lambda: (1 + 0.5j) * jobs.convection(22, 3, 20),
    "shuffled": lambda: shuffled(jobs.convection(22, 3, 20)),
    "upper triangle": lambda: scipy.sparse.triu(jobs.poisson(25, 3), format="csr"),
    "disconnected": lambda: scipy.sparse.block_diag([jobs.poisson(80, 2)] * 2, format="csr"),
}


@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("name", MATRICES)
def test_it_is_the_ilu_of_a_renumbering_on_any_number_of_threads(name, level):
    A = MATRICES[name]()
    M, x = rkrylov.ilu(A, level, "split"), gaussian(A.shape[0], A.dtype)
    order = M.row_order
    assert len(M._operator.edges) > 2
    renumbered = A[order][:, order]
    assert abs((M.L @ M.U - renumbered).multiply(renumbered != 0)).max() < 1e-12 * abs(A).max()
    expected = np.empty_like(x)
    expected[order] = spsolve_triangular(M.U, spsolve_triangular(M.L, x[order]), lower=False)
    products = []
    for threads in 1, 2, 5:
        with rkrylov.thread_limit(threads):
            products += [M @ x, rkrylov.ilu(A, level, "split") @ x]
    np.testing.assert_allclose(products[0], expected, atol=1e-12 * abs(expected).max())
    np.testing.assert_array_equal(products, [products[0]] * 6)
    np.testing.assert_allclose(np.vdot(M.H @ x, x), np.vdot(x, products[0]))


@pytest.mark.parametrize("name", ["3-D", "2-D, many parts"])
def test_it_takes_about_the_steps_of_the_natural_order(name):
    A = MATRICES[name]()
    b = gaussian(A.shape[0])
    split, natural = (solved(A, b, M=M, rtol=1e-3, restart=30, recycle=0).iterations for M in ("ilu0 split", "ilu0"))
    assert split <= 1.25 * natural + 1


@pytest.mark.parametrize(
    "A", [jobs.poisson(5, 2), jobs.stokes(60, 2), np.empty((0, 0))], ids=["small", "saddle", "empty"]
)
def test_a_matrix_without_parts_keeps_its_order(A):
    np.testing.assert_array_equal(rkrylov.ilu(A, ordering="split").row_order, np.arange(A.shape[0]))
