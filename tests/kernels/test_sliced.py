"""The sliced layout against SciPy's product, and polynomials in either layout against their definitions."""

import numpy as np
import pytest
import scipy.sparse
from kernels.tall import gaussian

from benchmarks import jobs
from orthogonalizers.runtime.program import run
from rkrylov.operators import as_operator
from rkrylov.operators.polynomial import Filter, Polynomial
from rkrylov.operators.sliced import sliced


def diagonals(rows, offsets):
    return scipy.sparse.diags_array(gaussian((len(offsets), rows)), offsets=offsets, shape=(rows, rows), format="csr")


def untidy(A):
    """The same matrix with 64-bit indices, its rows backwards and each entry in two halves."""
    order = np.repeat(np.lexsort((-A.indices, A.tocoo().row)), 2)
    B = scipy.sparse.csr_array((A.data[order] / 2, A.indices[order], 2 * A.indptr), A.shape)
    B.indices, B.indptr = B.indices.astype(np.int64), B.indptr.astype(np.int64)
    return B


MATRICES = {
    "a stencil": lambda: jobs.poisson(29, 3),
    "no two numbers alike": lambda: diagonals(30_001, [-170, -1, 0, 1, 170]),
    "diagonals that leave at the corners": lambda: diagonals(1003, [-1002, -999, -5, 0, 3, 997, 1002]),
    "empty slices": lambda: diagonals(1000, [-700, 700]),
    "untidy": lambda: untidy(jobs.recirculating(33, 5)),
    "single precision": lambda: jobs.recirculating(33, 5).astype("f"),
}


@pytest.mark.usefixtures("threads")
@pytest.mark.parametrize("name", MATRICES)
def test_product(name):
    A = MATRICES[name]()
    matrix, base = sliced(A)._replace(shift=0.3, scale=-2), gaussian((A.shape[0], 1))
    x, padded = matrix.new_vector(), np.full((A.shape[0] + 2, 1), 7.0)
    x[...] = base[::-1]
    run(*matrix.jobs(x, padded[1:-1], 1, base, -1))
    np.testing.assert_allclose(padded[1:-1], -2 * (A @ x - 0.3 * x) - base, atol=1e-12)
    assert (padded[[0, -1]] == 7).all()


def test_a_stencil_stores_its_numbers_once():
    assert len(sliced(jobs.poisson(64, 2)).table) == 4  # 4s, -1s, and -1s with a gap at either end


@pytest.mark.parametrize(
    "A",
    [jobs.pagerank(2000, 0.85), jobs.shuffled(jobs.poisson(50, 2)), jobs.helmholtz(40, 2, 10)],
    ids=["a graph", "a shuffled grid", "complex"],
)
def test_a_matrix_that_would_gain_nothing_is_declined(A):
    assert sliced(A) is None


@pytest.mark.parametrize("layout", [sliced, lambda A: as_operator(A, "A")], ids=["sliced", "CSR"])
@pytest.mark.parametrize("is_chebyshev", [False, True])
@pytest.mark.parametrize("degree", [1, 2, 7])
def test_a_polynomial(layout, is_chebyshev, degree):
    A, x, out = jobs.poisson(11, 2), gaussian((121, 1)), np.empty((121, 1))
    values, V = np.linalg.eigh(A.toarray())
    angle = np.arccos(t := (values[:, None] - 4) / 4.5)
    factors = np.sin((degree + 0.5) * angle) / np.sin(angle / 2) if is_chebyshev else t**degree
    Polynomial(layout(A), Filter(degree, 4, 4.5, is_chebyshev), out.dtype).apply(x, out)
    np.testing.assert_allclose(out, V @ (factors * (V.T @ x)), atol=1e-11)
