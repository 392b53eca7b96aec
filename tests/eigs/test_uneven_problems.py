"""Problems on which a test against a norm of A goes wrong: penalty rows, zero and infinite eigenvalues."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from eigs.test_eigsh import ROUTES
from kernels.tall import gaussian
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, aslinearoperator

import rkrylov
from benchmarks import jobs

ROTATION = np.array([[1e14, 0, 0, 0], [0, 1, 1, 0], [0, -1, 1, 0], [0, 0, 0, 3]])


@ROUTES
def test_a_penalty_row_does_not_hide_that_the_rest_is_not_symmetric(route):
    np.testing.assert_allclose(np.sort_complex(rkrylov.eigs(ROTATION, 2, sigma=0, **route)[0]), [1 - 1j, 1 + 1j])


@ROUTES
@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_a_huge_eigenvalue_excuses_no_error_in_the_next(form, route):
    A = scipy.linalg.block_diag(1e15, gaussian((80, 80)))
    try:
        w = rkrylov.eigs(form(A), 4, maxiter=100, **route)[0]
    except ArpackNoConvergence as error:
        w = error.eigenvalues
    exact = np.append(np.linalg.eigvals(A[1:, 1:]), 1e15)
    assert len(w)
    assert all(abs(exact - value).min() < 1e-2 * abs(value) for value in w)


@pytest.mark.parametrize("n", [10, 30])
@pytest.mark.parametrize("penalty", [1e10, 1e20, 1e30])
def test_convection_with_a_penalty_on_its_boundary(penalty, n):
    A, on_edge = jobs.convection(n, 2, 5), np.isin(np.indices((n, n)), (0, n - 1)).any(axis=0).ravel()
    exact = np.sort(np.linalg.eigvals(A[~on_edge][:, ~on_edge].toarray()).real)
    w = rkrylov.eigs(A + scipy.sparse.diags_array(penalty * on_edge), 4, sigma=0, return_eigenvectors=False)
    np.testing.assert_allclose(w[::-1], exact[:4], rtol=1e-7)


def grid_graph(rows, columns):
    first, second = (jobs.poisson(n, 1) - scipy.sparse.diags_array(jobs.poisson(n, 1).sum(1)) for n in (rows, columns))
    return scipy.sparse.kronsum(first, second)


@ROUTES
@pytest.mark.parametrize("tol", [0, 1e-10, 1e-6, 1e-3])
@pytest.mark.parametrize("shapes", [[(5, 6), (6, 7)], [(20, 21), (30, 31), (9, 9)], [(50, 51), (40, 41)]], ids=str)
def test_a_repeated_zero_eigenvalue(shapes, tol, route):
    A = scipy.sparse.block_diag([grid_graph(*shape) for shape in shapes], "csr")
    exact = np.sort([0] * len(shapes) + [2 - 2 * np.cos(np.pi / n) for shape in shapes for n in shape])[:4]
    w = rkrylov.eigs(A, 4, which="SR", tol=tol, return_eigenvectors=False, **route)
    np.testing.assert_allclose(w[::-1], exact, rtol=10 * tol, atol=1e-11)


@ROUTES
@pytest.mark.parametrize("kind", ["diagonal", "rotated", "saddle point"])
def test_infinite_eigenvalues_are_not_returned(kind, route):
    A, M = gaussian((30, 30)) + 8 * np.eye(30), np.diag(1.0 * (np.arange(30) < (17 if kind == "saddle point" else 4)))
    if kind == "saddle point":
        A[17:, 17:] = 0
    exact = scipy.linalg.eigvals(A, M)
    exact = exact[np.argsort(abs(exact))[:4]]
    if kind == "rotated":
        Q = np.linalg.qr(gaussian((30, 30), seed=1))[0]
        A, M = Q @ A @ Q.T, Q @ M @ Q.T
    np.testing.assert_allclose(abs(rkrylov.eigs(A, 4, M, sigma=0, **route)[0]), abs(exact))
    with pytest.raises(ArpackNoConvergence, match="4/7") as caught:
        rkrylov.eigs(A, 7, M, sigma=0, **route)
    np.testing.assert_allclose(abs(caught.value.eigenvalues), abs(exact))


@ROUTES
def test_a_small_mass_is_not_taken_for_none(route):
    M = np.diag(np.r_[1e-9, np.ones(29)])
    np.testing.assert_allclose(rkrylov.eigs(np.diag(np.arange(1.0, 31)), 1, M, **route)[0], 1e9)


@pytest.mark.parametrize("function", [rkrylov.eigs, rkrylov.eigsh, rkrylov.svds])
def test_a_zero_start_raises_scipys_error_and_the_earlier_one(function):
    with pytest.raises(ArpackError, match="v0") as caught:
        function(jobs.poisson(5, 2), v0=np.zeros(25))
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), ValueError)


@pytest.mark.parametrize("sigma", [0, -1e-13, -1e-4])
@pytest.mark.parametrize("rows", [100, 400])
def test_a_shift_near_a_null_space_of_many_dimensions(rows, sigma):
    G = gaussian((rows, 5))
    w, V = rkrylov.eigsh(A := G @ G.T, 7, sigma=sigma, maxiter=100)
    assert max(abs(w).max(), abs(A @ V).max(), abs(V.T @ V - np.eye(7)).max()) < 1e-9


@pytest.mark.parametrize("dtype", "dD")
def test_a_shift_that_is_an_eigenvalue_of_a_generalized_problem(dtype):
    G, M = gaussian((200, 200), dtype), np.diag(np.exp(gaussian(200)))
    exact = scipy.linalg.eigvalsh(A := G + G.conj().T, M)
    for k in 1, 6:
        np.testing.assert_allclose(rkrylov.eigsh(A, k, M, sigma=exact[0])[0], exact[:k], rtol=1e-7)
