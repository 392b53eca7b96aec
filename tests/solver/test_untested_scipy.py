"""On a release of SciPy that we have not tested, its private objects are left alone and all answers stay right."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy
from kernels.tall import gaussian
from solver.systems import EPS, solved
from solver.test_splu import assert_factors, backward_error, system

import rkrylov
from benchmarks import jobs
from rkrylov.direct import superlu, superlu_memory, supernodes
from rkrylov.direct.scipy_version import is_tested_scipy
from rkrylov.scipy_like import lu as lu_module


@pytest.fixture(autouse=True)
def future_scipy(monkeypatch):
    monkeypatch.setattr(scipy, "__version__", "1.99.0")
    monkeypatch.setattr(supernodes, "_Object", None)  # so that any use of either raises
    monkeypatch.setattr(superlu_memory.OwnedFactors, "_factor_with_own_list", None)


@pytest.mark.parametrize(
    ("version", "is_tested"),
    [
        ("1.15.0", True),
        ("1.18.1", True),
        ("1.14.1", False),
        ("1.150.0", False),
        ("1.99.0.dev0", False),
        ("2.17.0", False),
    ],
)
def test_which_releases_are_tested(version, is_tested, monkeypatch):
    monkeypatch.setattr(scipy, "__version__", version)
    assert is_tested_scipy() == is_tested


@pytest.mark.parametrize("name", ["tiny", "small", "hermitian", "saddle point"])
def test_splu(name):
    A = system(name)
    B = gaussian((A.shape[0], 20), A.dtype)
    lu = rkrylov.splu(A)
    for other in lu, pickle.loads(pickle.dumps(lu)):
        for trans, matrix in ("N", A), ("T", A.T), ("H", A.conj().T):
            assert backward_error(matrix, other.solve(B, trans), B) < 100 * EPS
    assert_factors(A, lu)


def test_the_determinant():
    A = jobs.convection(6, 3, 9).tocsc()
    np.testing.assert_allclose(rkrylov.splu(A).slogdet(), np.linalg.slogdet(A.toarray()), rtol=1e-9)


def test_the_other_functions_that_factor():
    A = jobs.poisson(60, 2)
    B = gaussian((3600, 20))
    assert backward_error(A, rkrylov.spsolve(A, B), B) < 100 * EPS
    solved(A, B, M="lu")
    least = 4 - 4 * np.cos(np.pi / 61)
    np.testing.assert_allclose(rkrylov.eigsh(A, 1, sigma=0)[0], least)


@pytest.mark.parametrize("name", ["tiny", "symmetric"])
def test_no_thread_uses_anothers_factors(name, monkeypatch):
    """SciPy may free them when that thread ends."""
    makers = []

    def recording(*args, **options):
        makers.append(threading.current_thread())
        return scipy.sparse.linalg.splu(*args, **options)

    monkeypatch.setattr(superlu, "splu", recording)
    monkeypatch.setattr(lu_module, "scipys_splu", recording)
    A = system(name)
    b = gaussian(A.shape[0])
    with ThreadPoolExecutor(1) as executor:
        lu = executor.submit(rkrylov.splu, A).result()
        executor.submit(lu.solve, b).result()
    assert len(makers) == 1
    for _ in range(2):
        assert backward_error(A, lu.solve(b), b) < 100 * EPS
    assert makers[1:] == [threading.current_thread()]
    assert lu.perm_c.flags.owndata
