"""`rkrylov.eigs` against LAPACK and closed forms. SciPy's own tests run in solver/test_scipy_suite.py."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from kernels.tall import DTYPES, gaussian
from scipy.sparse.linalg import ArpackNoConvergence, aslinearoperator

import problems
import rkrylov
from benchmarks import jobs
from rkrylov.operators.polynomial import Polynomial

WANTED = {
    "LM": lambda z: -abs(z),
    "SM": abs,
    "LR": lambda z: -z.real,
    "SR": np.real,
    "LI": lambda z: -z.imag,
    "SI": np.imag,
}


def assert_pairs(A, w, V, rtol, M=None):
    MV = V if M is None else M @ V
    assert (
        np.linalg.norm(A @ V - MV * w, axis=0) <= rtol * np.maximum(abs(w), 0.01) * np.linalg.norm(MV, axis=0)
    ).all()


def laplace_values(n, dim):
    line = 2 - 2 * np.cos(np.arange(1, n + 1) * np.pi / (n + 1))
    return np.sort(line[np.indices((n,) * dim)].sum(axis=0), axis=None)


def neumann(n):
    A = jobs.poisson(n, 2)
    return A - scipy.sparse.diags_array(A.sum(axis=1))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("which", WANTED)
def test_each_end_of_the_spectrum(which, dtype):
    A = (np.diag(np.linspace(1, 30, 80)) + gaussian((80, 80), dtype) * np.linspace(0, 1, 80)).astype(dtype)
    if which == "SI" and A.dtype.kind != "c":  # the real eigenvalues, which all tie
        assert not rkrylov.eigs(A, 3, which=which)[0].imag.any()
        return
    w, V = rkrylov.eigs(A, 4, which=which, ncv=40)
    exact, accuracy = np.linalg.eigvals(A.astype(complex)), 1e4 * np.finfo(dtype).eps
    if A.dtype.kind != "c":
        exact, found = (z.real + 1j * abs(z.imag) for z in (exact, w))
    else:
        found = w
    assert w.dtype == V.dtype == np.result_type(dtype, "F")
    np.testing.assert_allclose(WANTED[which](found), np.sort(WANTED[which](exact))[:4], rtol=accuracy)
    assert_pairs(A, w, V, accuracy)


@pytest.mark.parametrize("tol", [0, 1e-8])
@pytest.mark.parametrize("which", ["LM", "SR", "SM"])
@pytest.mark.parametrize(("n", "dim"), [(100, 1), (10, 2), (60, 2), (16, 3)])
def test_a_hermitian_matrix_gives_real_values_with_all_their_copies(n, dim, which, tol):
    A, exact = jobs.poisson(n, dim), laplace_values(n, dim)
    w, V = rkrylov.eigs(A, 10, which=which, tol=tol, maxiter=500)
    assert not w.imag.any()
    np.testing.assert_allclose(w.real, (exact[::-1] if which == "LM" else exact)[:10], rtol=1e-9)
    assert_pairs(A, w, V, tol or 1e-9)
    assert np.linalg.cond(V) < 2


@pytest.mark.parametrize(
    "orthogonalizer", ["rgs", "rcholqr", "bcgs2", "bmgs", "bcgs", "bcgs-pip", "bcgs2-pip", "bcgs2-delayed"]
)
def test_each_orthogonalizer_on_an_operator(orthogonalizer):
    A = jobs.poisson(15, 3)
    w = rkrylov.eigs(aslinearoperator(A), 4, tol=1e-9, return_eigenvectors=False, orthogonalizer=orthogonalizer)
    np.testing.assert_allclose(w, laplace_values(15, 3)[-4:])


@pytest.mark.parametrize("which", ["LM", "LR", "SR"])
@pytest.mark.parametrize("kind", ["symmetric", "indefinite", "flow", "complex"])
def test_a_polynomial_finds_what_the_plain_method_does(kind, which):
    A = {"flow": jobs.recirculating(70, 3), "complex": jobs.helmholtz(70, 2, 10)}.get(
        kind, jobs.poisson(70, 2, (1, 0.7))
    )
    A = A - 3.3 * (kind == "indefinite") * scipy.sparse.eye_array(4900)
    (w, V), (plain, _) = (rkrylov.eigs(A, 6, which=which, tol=1e-9, orthogonalizer=name) for name in ("auto", "bcgs2"))
    np.testing.assert_allclose(WANTED[which](w), WANTED[which](plain), rtol=1e-7)
    assert_pairs(A, w, V, 1e-9)


def test_a_large_sparse_matrix_gets_a_polynomial(monkeypatch):
    degrees, start = [], Polynomial.__init__
    monkeypatch.setattr(Polynomial, "__init__", lambda *args: degrees.append(args[2].degree) or start(*args))
    rkrylov.eigs(jobs.poisson(70, 2), 6, which="SR", tol=1e-8)
    assert min(degrees) >= 3


@pytest.mark.parametrize("sigma", [None, 1.3, 1.3 + 0.1j])
@pytest.mark.parametrize("given", [False, True], ids=["own factors", "the user's"])
def test_a_generalized_problem(sigma, given):
    A, M = jobs.recirculating(15, 5).astype(complex), jobs.star((15, 15), 4.0, [(0.5, 0.5)] * 2)
    inverse = np.linalg.inv((M if sigma is None else A - sigma * M).toarray())
    w, V = rkrylov.eigs(A, 5, M, sigma, **{"Minv" if sigma is None else "OPinv": inverse} if given else {})
    exact = scipy.linalg.eigvals(A.toarray(), M.toarray())
    distance = (lambda z: -abs(z)) if sigma is None else lambda z: abs(z - sigma)
    np.testing.assert_allclose(distance(w), np.sort(distance(exact))[:5], rtol=1e-9)
    assert_pairs(A, w, V, 1e-10, M)


@pytest.mark.parametrize("sigma", [0, -1e-12, -1e-8, -1e-3])
@pytest.mark.parametrize(("n", "copies"), [(10, 1), (60, 1), (40, 3)])
def test_a_shift_at_or_near_an_eigenvalue(n, copies, sigma):
    A = scipy.sparse.block_diag([neumann(n) * (1.1 + number / 7) for number in range(copies)], "csc")
    line = 2 - 2 * np.cos(np.arange(n) * np.pi / n)
    exact = np.sort(np.multiply.outer(np.add.outer(line, line), 1.1 + np.arange(copies) / 7), axis=None)
    w, V = rkrylov.eigs(A, 6, sigma=sigma)
    np.testing.assert_allclose(np.sort(w.real), exact[:6], atol=1e-10)
    assert_pairs(A, w, V, 1e-6)


def test_a_free_structure_with_a_shift_of_zero():
    A = scipy.sparse.block_diag([1.1 * neumann(12), 1.3 * neumann(11)], "csc")
    M = scipy.sparse.diags_array(np.linspace(1e-3, 5e-3, A.shape[0]))
    w = rkrylov.eigs(A, 8, M, sigma=0, return_eigenvectors=False)
    np.testing.assert_allclose(np.sort(w), scipy.linalg.eigvalsh(A.toarray(), M.toarray())[:8], atol=1e-7)


@pytest.mark.parametrize("tol", [0, 1e-10])
def test_a_zero_eigenvalue_and_an_outlier(tol):
    assert abs(rkrylov.eigs(neumann(10), 4, which="SR", tol=tol, maxiter=300)[0][0]) < 1e-13
    A = jobs.poisson(60, 2) + scipy.sparse.diags_array(1e6 * np.eye(1, 3600)[0])
    assert_pairs(A, *rkrylov.eigs(A, 4, tol=tol, maxiter=300), 1e-7)


@pytest.mark.parametrize("penalty", [1e10, 1e16, 1e20])
def test_a_penalty_row_gives_the_right_values_or_none(penalty):
    A = jobs.poisson(10, 2)
    exact = np.linalg.eigvalsh(A.toarray()[1:, 1:])
    try:
        w = rkrylov.eigs(A + scipy.sparse.diags_array(penalty * np.eye(100)[0]), 4, which="SR", tol=1e-8, maxiter=200)[
            0
        ]
    except ArpackNoConvergence as error:
        w = error.eigenvalues
    assert all(abs(exact - value).min() < 1e-4 for value in w)


def test_falling_short_raises_with_the_pairs_that_have_converged():
    A = scipy.sparse.diags_array(np.r_[50, 20, np.linspace(1, 2, 500)])
    with pytest.raises(ArpackNoConvergence) as caught:
        rkrylov.eigs(A, 5, maxiter=2)
    np.testing.assert_allclose(caught.value.eigenvalues, [50, 20])
    assert_pairs(A, caught.value.eigenvalues, caught.value.eigenvectors, 1e-12)


def test_an_operator_that_is_not_linear_gives_no_pairs():
    A = jobs.poisson(10, 2)
    with pytest.raises(ArpackNoConvergence, match="0/3"):
        rkrylov.eigs(scipy.sparse.linalg.LinearOperator(A.shape, lambda x: A @ x + 1e-3 * abs(x)), 3, tol=1e-8)


@pytest.mark.parametrize(
    "arguments",
    [{"k": 0}, {"which": "LA"}, {"ncv": 7}, {"maxiter": 0}, {"M": np.eye(3)}, {"OPinv": np.eye(25)}],
    ids=lambda given: next(iter(given)),
)
def test_bad_arguments_get_scipys_errors(arguments):
    for eigs in scipy.sparse.linalg.eigs, rkrylov.eigs:
        with pytest.raises(ValueError, match=next(iter(arguments))):
            eigs(jobs.poisson(5, 2), **arguments)


@pytest.mark.parametrize("which", ["SR", "LM"])
@pytest.mark.parametrize(("n", "velocity", "starts"), [(30, 3, 1), (30, 15, 12), (30, 18, 3), (60, 8, 1), (60, 15, 1)])
def test_copies_whose_eigenvectors_are_nearly_parallel(n, velocity, starts, which):
    """Their condition numbers grow exponentially with the velocity. Swapping x and y repeats most eigenvalues."""
    A, h = problems.convection_diffusion(n, dim=2, velocity=velocity), 1 / (n + 1)
    line = (2 - 2 * np.sqrt(1 - (velocity * h / 2) ** 2) * np.cos(np.arange(1, n + 1) * np.pi * h)) / h**2
    exact = np.sort(WANTED[which](np.add.outer(line, line)), axis=None)[:12]
    for v0 in np.random.default_rng(1).random((starts, n * n)):
        w, V = rkrylov.eigs(A, 12, which=which, tol=1e-6, v0=v0)
        np.testing.assert_allclose(WANTED[which](w), exact, rtol=0, atol=0.03 * np.ptp(exact))
        assert_pairs(A, w, V, 1e-6)


def test_eigenvalues_too_ill_conditioned_to_count_copies_come_with_a_warning():
    """Rounding errors scatter the eigenvalue of a Jordan block over a circle."""
    A = scipy.linalg.block_diag(2 * np.eye(8) + np.eye(8, k=1), np.diag(np.linspace(0, 1, 300)))
    with pytest.warns(rkrylov.ConvergenceWarning, match="copy"):
        w, V = rkrylov.eigs(A, 6)
    assert_pairs(A, w, V, 1e-11)


@pytest.mark.parametrize("how", [{}, {"which": "SR"}, {"sigma": 0}], ids=str)
@pytest.mark.parametrize("dtype", "dD")
def test_without_vectors_the_order_is_scipys(dtype, how):
    A = np.diag(np.arange(1.0, 41)) + 0.01 * gaussian((40, 40), dtype)
    ours, theirs = (f(A, 4, return_eigenvectors=False, **how) for f in (rkrylov.eigs, scipy.sparse.linalg.eigs))
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)
