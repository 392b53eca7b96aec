"""`rkrylov.svds` against LAPACK. SciPy's own tests, of small matrices, run in solver/test_scipy_suite.py."""

import numpy as np
import pytest
import scipy.sparse
from eigs.test_eigs import laplace_values
from kernels.tall import DTYPES, gaussian
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import rkrylov
from benchmarks import jobs


def assert_triplets(A, u, s, vh, accuracy=1e-11):
    scale, identity = max(s.max(), abs(A).max()), np.eye(len(s))
    assert abs(u.conj().T @ u - identity).max() < accuracy > abs(vh @ vh.conj().T - identity).max()
    assert abs(A @ vh.conj().T - u * s).max() < accuracy * scale > abs(A.conj().T @ u - vh.conj().T * s).max()


def sparse(shape, density, dtype="d"):
    A = scipy.sparse.random_array(shape, density=density, format="csr", rng=0)
    return scipy.sparse.csr_array((gaussian(A.nnz, dtype), A.indices, A.indptr), shape)


@pytest.mark.parametrize("form", [lambda A: A, lambda A: A.toarray(), aslinearoperator], ids=["csr", "dense", "op"])
@pytest.mark.parametrize("shape", [(900, 400), (400, 900)], ids=str)
@pytest.mark.parametrize("dtype", DTYPES)
def test_each_type_shape_and_form(dtype, shape, form):
    A, accuracy = sparse(shape, 0.05, dtype), 3e3 * np.finfo(dtype).eps
    u, s, vh = rkrylov.svds(form(A), 5)
    assert (u.dtype, s.dtype, vh.dtype) == (dtype, np.finfo(dtype).dtype, dtype)
    np.testing.assert_allclose(s, np.linalg.svd(A.toarray(), compute_uv=False)[4::-1], rtol=accuracy)
    assert_triplets(A, u, s, vh, accuracy)


@pytest.mark.parametrize("dtype", "dD")
def test_a_matrix_whose_products_run_on_kernels(dtype):
    A = sparse((3500, 9000), 0.004, dtype)
    u, s, vh = rkrylov.svds(A, 4)
    np.testing.assert_allclose(s, np.sort(scipy.sparse.linalg.svds(A, 4, return_singular_vectors=False, rng=0)))
    assert_triplets(A, u, s, vh)


def test_repeated_values():
    u, s, vh = rkrylov.svds(A := jobs.poisson(16, 3), 17)
    np.testing.assert_allclose(s, laplace_values(16, 3)[-17:])
    assert_triplets(A, u, s, vh)


@pytest.mark.parametrize("n", [30, 400])
@pytest.mark.parametrize("rank", [0, 3])
def test_more_values_than_the_rank(rank, n):
    A = gaussian((500, rank)) @ gaussian((rank, n), seed=1)
    u, s, vh = rkrylov.svds(A, 6)
    np.testing.assert_allclose(s, np.linalg.svd(A, compute_uv=False)[5::-1], atol=1e-11)
    assert_triplets(A + 1e-300, u, s, vh, 1e-10) if rank else np.testing.assert_array_equal(s, 0)


@pytest.mark.parametrize("transposed", [False, True])
def test_the_vectors_of_a_zero_value_are_null_vectors_on_both_sides(transposed):
    A = gaussian((90, 38)) @ gaussian((38, 40), seed=1)
    A = A.T if transposed else A
    u, s, vh = rkrylov.svds(A, 3, which="SM")
    np.testing.assert_allclose(s, np.linalg.svd(A, compute_uv=False)[:-4:-1], atol=1e-10)
    assert_triplets(A, u, s, vh, 1e-9)


def test_columns_in_very_different_units():
    A = sparse((2000, 400), 0.05) @ scipy.sparse.diags_array(np.r_[1e6, 1e4, np.ones(398)])
    s, exact = rkrylov.svds(A, 5, return_singular_vectors=False), np.linalg.svd(A.toarray(), compute_uv=False)
    np.testing.assert_allclose(s, exact[4::-1], rtol=1e-5)


@pytest.mark.parametrize("solver", ["lobpcg", "propack"])
def test_the_other_solvers_arguments(solver):
    A = gaussian((12, 7))
    k, v0 = (7, np.ones(12)) if solver == "propack" else (6, np.ones(7))
    u, s, vh = rkrylov.svds(A, k, v0=v0, solver=solver, random_state=np.random.RandomState(0))
    np.testing.assert_allclose(s, np.linalg.svd(A, compute_uv=False)[k - 1 :: -1])
    assert_triplets(A, u, s, vh)


@pytest.mark.parametrize("v0", [None, np.ones(600)], ids=["random", "given"])
@pytest.mark.parametrize(("name", "make"), [("rng", np.random.default_rng), ("random_state", np.random.RandomState)])
def test_a_generator_advances_as_in_scipy(name, make, v0):
    A, ours, theirs = sparse((900, 600), 0.02), make(5), make(5)
    rkrylov.svds(A, 3, v0=v0, **{name: ours})
    scipy.sparse.linalg.svds(A, 3, v0=v0, **{name: theirs})
    assert ours.random() == theirs.random()


def test_a_wrong_adjoint_is_noticed():
    A = gaussian((50, 20))
    with pytest.warns(rkrylov.ConvergenceWarning, match="rmatvec"):
        rkrylov.svds(LinearOperator(A.shape, lambda x: A @ x, lambda y: 2 * A.T @ y), 3)
