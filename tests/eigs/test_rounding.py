"""Dominant values, extreme scales, operators that round coarsely, and shifts that are eigenvalues."""

import numpy as np
import pytest
import scipy.sparse
from eigs.test_eigsh import ROUTES
from eigs.test_svds import assert_triplets
from kernels.tall import gaussian
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, aslinearoperator

import rkrylov
from benchmarks import jobs

FORMS = pytest.mark.parametrize(
    "form", [lambda A: A, lambda A: A.toarray(), aslinearoperator], ids=["csr", "dense", "operator"]
)


def diagonal(*values):
    return scipy.sparse.diags_array(np.hstack(values), format="csr")


def path_laplacian(n):
    return jobs.poisson(n, 1) - diagonal(1.0, np.zeros(n - 2), 1.0)


@FORMS
def test_singular_values_beside_a_dominant_one(form):
    values = np.linspace(2, 1, 300)
    s = rkrylov.svds(form(diagonal(2e7, values)), 3, return_singular_vectors=False)
    np.testing.assert_allclose(s, [values[1], 2, 2e7], rtol=1e-12)


def test_the_same_for_an_operator_in_single_precision():
    values = np.linspace(2, 1, 1099)
    s = rkrylov.svds(aslinearoperator(diagonal(1e3, values).astype("f")), 3, return_singular_vectors=False)
    np.testing.assert_allclose(s, [values[1], 2, 1e3], rtol=1e-5)


@FORMS
@pytest.mark.parametrize("n", [99, 399])
@pytest.mark.parametrize("dominant", [1e12, 1e16])
@pytest.mark.parametrize("which", ["LM", "SA"])
def test_eigenvalues_beside_a_dominant_one(which, dominant, n, form):
    values = np.sort(np.append(np.linspace(2, 1, n), dominant))
    w = rkrylov.eigsh(form(diagonal(values[::-1])), 4, which=which)[0]
    np.testing.assert_allclose(w, values[-4:] if which == "LM" else values[:4], rtol=1e-10)


@FORMS
@pytest.mark.parametrize("scale", [1e-305, 1e-170, 1e170, 1e305])
def test_singular_values_whose_squares_are_out_of_range(scale, form):
    s = rkrylov.svds(form(diagonal(scale * np.arange(1, 5))), 1, return_singular_vectors=False)
    np.testing.assert_allclose(s, 4 * scale, rtol=1e-14)


@FORMS
@pytest.mark.parametrize("n", [301, 700])
def test_the_smallest_singular_values_of_an_ill_conditioned_matrix(n, form):
    values = np.geomspace(1, 1e3, n)
    u, s, vh = rkrylov.svds(form(A := diagonal(values)), 3, which="SM")
    np.testing.assert_allclose(s, values[:3], rtol=1e-12)
    assert_triplets(A, u, s, vh)


@FORMS
@pytest.mark.parametrize("n", [100, 500])
@pytest.mark.parametrize("scale", [1e-9, 1, 1e40])
def test_the_null_vectors_of_a_laplacian_at_any_scale(scale, n, form):
    u, s, vh = rkrylov.svds(form(scale * path_laplacian(n)), 1, which="SM")
    assert s < 1e-11 * scale
    np.testing.assert_allclose(abs(np.vstack([u, vh.T])), n**-0.5, rtol=1e-6)


def test_the_null_vectors_of_an_operator_that_is_too_large_for_lapack():
    A = 1e-9 * diagonal(0.0, np.linspace(1, 2, 5999))
    u, s, vh = rkrylov.svds(aslinearoperator(A), 2, which="SM")
    np.testing.assert_allclose(s, [0, 1e-9], atol=1e-20)
    assert_triplets(A, u, s, vh, 1e-9)


@pytest.mark.parametrize("mean", [0, 300])
def test_a_centred_table_in_single_precision(mean):
    """As scikit-learn's PCA passes it. With a large mean, its products lose digits by cancellation."""
    X = (gaussian((3000, 700)) * np.geomspace(3, 1, 700) + mean).astype("f")
    centre = X.mean(axis=0)
    A = LinearOperator(X.shape, lambda v: X @ v - centre @ v, lambda u: X.T @ u.ravel() - centre * u.sum(), dtype="f")
    exact = np.linalg.svd(X.astype("d") - centre, compute_uv=False)
    np.testing.assert_allclose(rkrylov.svds(A, 10)[1], exact[9::-1], rtol=1e-4)


@pytest.mark.parametrize("function", [rkrylov.eigs, rkrylov.eigsh])
def test_an_operator_that_works_in_a_lower_precision_than_it_declares(function):
    G = gaussian((400, 400), "f")
    A = G + G.T
    w = function(LinearOperator(A.shape, lambda x: A @ x.astype("f"), dtype="d"), 4, return_eigenvectors=False)
    np.testing.assert_allclose(abs(w), np.sort(abs(np.linalg.eigvalsh(A.astype("d"))))[-4:], rtol=1e-5)


def test_a_search_that_has_stalled_ends():
    """All eigenvalues of a cycle have one magnitude, so restarts favour none."""
    n, products = 600, []
    cycle = LinearOperator((n, n), lambda x: products.append(1) or np.roll(x, 1), dtype="d")
    with pytest.raises(ArpackNoConvergence):
        rkrylov.eigs(cycle, 3, ncv=12, maxiter=10**6)
    assert len(products) < 100_000


@ROUTES
def test_a_neighbour_of_a_shift_that_is_an_eigenvalue(route):
    w, V = rkrylov.eigsh(diagonal(0, -1e-9, 1, 2, 3, 4), 1, sigma=0, **route)
    np.testing.assert_allclose([w[0], abs(V[0, 0])], [0, 1], atol=1e-14)


def test_many_neighbours_of_a_shift_that_is_an_eigenvalue():
    n = 300_000
    w = rkrylov.eigsh(-path_laplacian(n), 3, sigma=0, return_eigenvectors=False)
    np.testing.assert_allclose(w, -4 * np.sin(np.arange(2, -1, -1) * np.pi / 2 / n) ** 2, rtol=0, atol=1e-14)


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("n", [50, 2000, 100_000])
def test_the_stationary_vector_of_a_random_walk(n, k):
    adjacency = diagonal(path_laplacian(n).diagonal()) - path_laplacian(n)
    degrees = adjacency.sum(axis=0)
    w, V = rkrylov.eigs(adjacency @ diagonal(1 / degrees), k, sigma=1)
    np.testing.assert_allclose(w, np.cos(np.arange(k) * np.pi / (n - 1)), rtol=0, atol=1e-12)
    np.testing.assert_allclose(V[:, 0] / V[:, 0].sum(), degrees / degrees.sum(), rtol=1e-5)
