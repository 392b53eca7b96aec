"""With the user's operator, products are the cost. They are counted against SciPy's."""

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from scipy.sparse.linalg import LinearOperator

import rkrylov
from benchmarks import jobs
from benchmarks.eigs import documents


def graph():
    return scipy.sparse.random_array((3000, 3000), density=0.003, rng=0, format="csr").ceil()


def products(function, A, k):
    """Over three start vectors."""
    calls = []
    operator = LinearOperator(
        A.shape, lambda x: calls.append(1) or A @ x, lambda x: calls.append(1) or A.T @ x, dtype=A.dtype
    )
    for v0 in np.random.default_rng(0).random((3, min(A.shape)), A.dtype):
        function(operator, k, v0=v0)
    return len(calls)


@pytest.mark.parametrize("k", [1, 12])
@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("eigs", graph),
        ("eigsh", lambda: graph() + graph().T),
        ("eigsh", lambda: jobs.poisson(40, 2, (1, 0.7))),
        ("svds", lambda: documents(10_000, 2000, 30)),
        ("svds", lambda: documents(10_000, 2000, 30).astype("f")),
    ],
    ids=["directed graph", "graph", "grid", "documents", "documents in single precision"],
)
def test_products_against_scipys(name, make, k):
    ours, theirs = (products(getattr(package, name), make(), k) for package in (rkrylov, scipy.sparse.linalg))
    assert ours <= (1.3 if k == 1 else 1.5) * theirs


def test_restarts_do_not_stall_on_a_spectrum_along_a_curve():
    """SciPy takes some 30,000 products here, as does a restart that always keeps the same number of vectors."""
    assert products(lambda *given, v0: rkrylov.eigs(*given, v0=v0, ncv=20), jobs.recirculating(50, 30), 6) < 3 * 4000
