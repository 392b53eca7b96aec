"""`lsqr`, `lsmr` and sparse `lstsq`, against SciPy's and against LAPACK."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import scipy.sparse.linalg
from kernels.tall import gaussian
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from solver.systems import run_python

import rkrylov
from benchmarks.least_squares import collinear, gradient, regression

both_methods = pytest.mark.parametrize("name", ["lsqr", "lsmr"])
LIMITS = {"lsqr": "iter_lim", "lsmr": "maxiter"}
norm = np.linalg.norm


def both(name, *arguments, **options):
    return [getattr(module, name)(*arguments, **options) for module in (rkrylov, scipy.sparse.linalg)]


def random_matrix(rows, columns, dtype="d"):
    A = regression(rows, columns, 8)
    return scipy.sparse.csr_array((gaussian(A.nnz, dtype), A.indices, A.indptr), A.shape)


def estimates(name, result):
    """||r|| with the penalty, ||A^H r||, ||A||, the condition, and ||x||."""
    return [result[place] for place in ((4, 7, 5, 6, 8) if name == "lsqr" else range(3, 8))]


def with_dummies(seed, rows=6000, columns=120):
    """Ill conditioned, with two sets of dummy variables, whose sums are equal. Some levels occur once or never."""
    rng = np.random.default_rng(seed)
    levels = [rng.integers(0, 7, rows), (30 * rng.random(rows) ** 3000).astype(int)]
    dummies = [scipy.sparse.csr_array((np.ones(rows), (np.arange(rows), level))) for level in levels]
    return scipy.sparse.hstack([collinear(rows, columns), *dummies], "csr")


FORMS = {
    "csr": lambda A: A,
    "csc": lambda A: A.tocsc(),
    "coo": scipy.sparse.coo_matrix,
    "dense": lambda A: A.toarray(),
    "wrapped": aslinearoperator,
    "operator": lambda A: LinearOperator(A.shape, A.dot, A.conj().T.dot, dtype=A.dtype),
}


@both_methods
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("types", ["dd", "DD", "dD", "ff"])
@pytest.mark.filterwarnings("ignore:overflow encountered in cast")  # in SciPy's
@pytest.mark.parametrize("shape", [(9000, 90), (60, 200)], ids=str)
def test_a_caller_who_stops_early_gets_the_same_iterate_and_estimates(name, form, types, shape):
    A, b = FORMS[form](random_matrix(*shape, types[0])), gaussian(shape[0], types[1])
    guess = gaussian(shape[1], np.result_type(*types))
    for options in {}, {"damp": 1.5, "x0": guess}:
        ours, theirs = both(name, A, b, atol=0, btol=0, **options, **{LIMITS[name]: 4})
        assert (len(ours), ours[0].shape, ours[0].dtype, ours[1:3]) == (len(theirs), shape[1:], theirs[0].dtype, (7, 4))
        tolerance = 1e-3 if types == "ff" else 1e-9
        np.testing.assert_allclose(ours[0], theirs[0], atol=tolerance)
        np.testing.assert_allclose(estimates(name, ours), estimates(name, theirs), rtol=tolerance)
        np.testing.assert_allclose(
            ours[3],
            np.hypot(norm(b - A @ ours[0]), (name == "lsmr") * options.get("damp", 0) * norm(ours[0] - guess)),
            rtol=tolerance,
        )


@both_methods
@pytest.mark.parametrize(
    ("is_consistent", "options"),
    [
        (True, {}),
        (False, {}),
        (False, {"conlim": 1.2}),
        (True, {"atol": 0, "btol": 0}),
        (False, {"atol": 0, "btol": 0}),
    ],
    ids=str,
)
def test_it_stops_for_the_same_reason(name, is_consistent, options):
    A = random_matrix(400, 150)
    ours, theirs = both(name, A, A @ gaussian(150) if is_consistent else gaussian(400), **options)
    assert ours[1] == theirs[1]
    assert abs(ours[2] - theirs[2]) <= 3


@both_methods
def test_nothing_to_do(name):
    A = scipy.sparse.eye_array(5, 3, format="csr")
    for b, options in (np.zeros(5), {}), (np.eye(5)[4], {}), (np.eye(5)[0], {"x0": np.eye(3)[0]}):
        np.testing.assert_equal(*both(name, A, b, **options))
    np.testing.assert_equal(*both(name, A, np.ones(5), **{LIMITS[name]: 0}))


@pytest.mark.parametrize("scale", [1, 1e-120, 1e120])
def test_variances(scale):
    A, b = random_matrix(300, 8), gaussian(300)
    ours = scale**2 * rkrylov.lsqr(scale * A, b, atol=0, btol=0, iter_lim=8, calc_var=True)[-1]
    np.testing.assert_allclose(ours, np.linalg.inv((A.T @ A).toarray()).diagonal(), rtol=1e-6)


@both_methods
@pytest.mark.parametrize("seed", range(8))
def test_a_slow_problem_is_sketched_and_gets_the_solution_of_least_norm(name, seed):
    A = with_dummies(seed)
    if seed % 4 == 3:
        A = A @ scipy.sparse.diags_array(np.sign(gaussian(A.shape[1], "D")))
    (m, n), damp = A.shape, 1e-3 * (seed % 3 == 1)
    b = gaussian(m, A.dtype, seed=seed)
    x0 = gaussian(n, A.dtype) if seed % 2 else np.zeros(n)
    given = [A, A.tocsc(), A.toarray()][seed % 3]
    result = getattr(rkrylov, name)(given, b, damp, 1e-12, 1e-12, x0=x0 if seed % 2 else None)
    whole = np.vstack([A.toarray(), damp * np.eye(n)])
    step, _, rank, values = np.linalg.lstsq(whole, np.append(b - A @ x0, np.zeros(n)))
    assert result[1] == 2
    assert norm(result[0] - x0 - step) < 1e-7 * norm(step)

    r_norm, Ar_norm, A_norm, condition, x_norm = estimates(name, result)
    r = np.append(b - A @ result[0], damp * (x0 - result[0]))
    np.testing.assert_allclose([r_norm, A_norm], [norm(r), norm(whole)])
    np.testing.assert_allclose(x_norm, norm(result[0] if name == "lsmr" else step), rtol=1e-6)
    assert max(Ar_norm, norm(whole.conj().T @ r)) < 1e-11 * A_norm * r_norm
    assert 0.2 < condition * values[rank - 1] / values[0] < 5


@both_methods
def test_a_given_limit_keeps_the_plain_iterates(name):
    A, b = with_dummies(0), gaussian(6000)
    ours, theirs = both(name, A, b, atol=1e-12, btol=1e-12, **{LIMITS[name]: 600})
    assert ours[1:3] == theirs[1:3] == (7, 600)


@both_methods
def test_conlim_bounds_x_with_a_sketch_too(name):
    A = regression(8000, 100) @ scipy.sparse.diags_array(np.logspace(0, -12, 100))
    limited, free = (getattr(rkrylov, name)(A, gaussian(8000), atol=1e-15, conlim=limit) for limit in (1e8, 0))
    assert (limited[1], free[1]) == (3, 2)
    assert norm(limited[0]) < 1e8 < norm(free[0])


@pytest.fixture
def early_sketch(monkeypatch):
    """Before the plain steps can meet a test."""
    monkeypatch.setattr("rkrylov.policy.least_squares.sketch_in_steps", lambda *_: 0.0)


def in_units(scales):
    """A matrix with columns of these sizes, b, and the fitted values, which do not depend on the sizes."""
    A, b = regression(8000, len(scales), 4), gaussian(8000)
    return A @ scipy.sparse.diags_array(scales), b, A @ np.linalg.lstsq(A.toarray(), b)[0]


@both_methods
@pytest.mark.usefixtures("early_sketch")
@pytest.mark.parametrize(
    ("scales", "conlim", "why"),
    [
        (np.logspace(0, 9, 200), 1e8, 3),
        (np.logspace(0, 9, 200), 0, 2),
        (np.append(np.logspace(0, -3, 59), 1e-11), 1e8, 3),
        (np.append(np.logspace(0, -3, 59), 1e-11), 0, 2),
        (np.append(np.logspace(0, -3, 59), 1e-20), 0, 6),
    ],
)
def test_columns_in_mixed_units_are_fitted_or_it_says_why_not(name, scales, conlim, why):
    A, b, fitted = in_units(scales)
    x, outcome = getattr(rkrylov, name)(A, b, conlim=conlim)[:2]
    assert outcome == why
    assert (norm(A @ x - fitted) < 1e-4 * norm(b)) == (why == 2)


@both_methods
def test_without_tolerances_columns_in_mixed_units_are_fitted(name):
    A, b, fitted = in_units(np.logspace(0, 12, 100))
    x = getattr(rkrylov, name)(A, b, atol=0, btol=0, conlim=0)[0]
    assert norm(A @ x - fitted) < 1e-9 * norm(fitted)


def uneven_dummies():
    """The matrix, and its null vector."""
    rng, rows = np.random.default_rng(0), 20_000
    levels = [(count * rng.random(rows) ** 6).astype(int) for count in (90, 60)]
    dummies = [scipy.sparse.csr_array((np.ones(rows), (np.arange(rows), level))) for level in levels]
    A = scipy.sparse.hstack([*dummies, gaussian((rows, 30)) * np.linspace(1, 10, 30)], "csr")
    return A, np.repeat([1.0, -1.0, 0.0], [90, 60, 30])


def repeated_column():
    A = collinear(6000, 80)
    null = np.zeros(81, complex)
    null[[3, 80]] = 2j, -1
    return scipy.sparse.hstack([A, 2j * A[:, [3]]], "csr"), null


@both_methods
@pytest.mark.usefixtures("early_sketch")
@pytest.mark.parametrize("make", [uneven_dummies, repeated_column])
@pytest.mark.parametrize("damp", [1e-4, 1e-2])
def test_a_small_ridge_leaves_the_null_space_empty(name, make, damp):
    A, null = make()
    b = gaussian(A.shape[0])
    x, why = getattr(rkrylov, name)(A, b, damp)[:2]
    assert why == 2
    assert abs(np.vdot(null, x)) < 1e-9 * norm(null) * norm(x)

    # A heavy penalty on the null vector leaves the solution as it is, and makes the normal equations well posed.
    gram = (A.conj().T @ A).toarray() + damp**2 * np.eye(len(x)) + np.outer(null, null.conj())
    assert norm(A @ (x - np.linalg.solve(gram, A.conj().T @ b))) < 1e-4 * norm(b)


@both_methods
@pytest.mark.usefixtures("early_sketch")
def test_a_ridge_on_dependent_columns_reaches_full_precision(name):
    A, b, _ = in_units(np.logspace(0, -6, 60))
    A = scipy.sparse.hstack([A, A[:, 40:] + A[:, 20:40]], "csr")
    assert getattr(rkrylov, name)(A, b, 1e-5, atol=0, btol=0)[1] == 5


@both_methods
@pytest.mark.parametrize(("shape", "dtype", "damp"), [((300, 40), "d", 10), ((40, 90), "D", 0.5)])
def test_a_damped_guess_counts_for_a_zero_b(name, shape, dtype, damp):
    A, x0 = random_matrix(*shape, dtype), gaussian(shape[1], dtype)
    expected = np.linalg.solve((A.conj().T @ A).toarray() + damp**2 * np.eye(shape[1]), damp**2 * x0)
    x, why = getattr(rkrylov, name)(A, np.zeros(shape[0]), damp, 1e-12, 1e-12, x0=x0, **{LIMITS[name]: 500})[:2]
    assert why == 2
    np.testing.assert_allclose(x, expected, atol=1e-8)


BLAS_THREADS = """
import scipy.linalg, threadpoolctl
import rkrylov
from solver.test_guest import blas_threads
from solver.test_least_squares import gaussian, with_dummies

def watch(name):
    function = getattr(scipy.linalg, name)
    setattr(scipy.linalg, name, lambda *a, **k: seen.add((name, *blas_threads())) or function(*a, **k))

seen = set()
for name in "qr", "svd", "cholesky":
    watch(name)
with threadpoolctl.threadpool_limits(2, "blas"):
    rkrylov.lstsq(with_dummies(0), gaussian(6000))
print(sorted(seen))
"""


def test_the_sketch_is_factored_without_the_blas_threads():
    """In a new process, since another test may have loaded a BLAS that NumPy does not use."""
    assert run_python(BLAS_THREADS) == "[('cholesky', 1), ('qr', 1), ('svd', 1)]\n"


@both_methods
@pytest.mark.parametrize("form", ["csr", "csc", "operator"])
@pytest.mark.parametrize("scale", [1e-250, 1e-170, 1e250])
def test_a_matrix_or_a_right_hand_side_of_any_size(name, form, scale):
    A, b = random_matrix(300, 40), gaussian(300)
    expected, function = np.linalg.lstsq(A.toarray(), b)[0], getattr(rkrylov, name)
    np.testing.assert_allclose(function(FORMS[form](A), scale * b, atol=1e-12)[0] / scale, expected, atol=1e-8)
    np.testing.assert_allclose(function(FORMS[form](scale * A), b, atol=1e-12)[0] * scale, expected, atol=1e-8)


@both_methods
@pytest.mark.parametrize("form", ["csr", "operator"])
def test_a_tiny_matrix_with_an_ordinary_damp(name, form):
    A, b = random_matrix(300, 20), gaussian(300)
    x = getattr(rkrylov, name)(FORMS[form](1e-170 * A), b, damp=2)[0]
    np.testing.assert_allclose(1e170 * x, A.T @ b / 4)


@pytest.mark.parametrize("rcond", [-1, 1e-6, 1e-3, 0.5, 2])
@pytest.mark.parametrize("scale", [1, 1e160, 1e-160])
def test_lstsq_cuts_the_singular_values_where_numpys_does(rcond, scale):
    A, b = random_matrix(6000, 60) @ scipy.sparse.diags_array(np.logspace(0, -6.5, 60)), gaussian(6000)
    (x, _, rank, values), expected = rkrylov.lstsq(scale * A, scale * b, rcond), np.linalg.lstsq(A.toarray(), b, rcond)
    assert rank == expected[2]
    assert norm(x - expected[0]) < 1e-8 * norm(expected[0])
    np.testing.assert_allclose(values / scale, expected[3], rtol=1e-6)


@both_methods
def test_bad_input(name):
    function, A = getattr(rkrylov, name), random_matrix(30, 5)
    with pytest.raises(ValueError, match=r"A has shape \(30, 5\), and b has shape \(5,\)"):
        function(A, np.ones(5))
    with pytest.raises(ValueError, match=r"b\[0\] is nan"):
        function(A, np.full(30, np.nan))
    broken = LinearOperator(A.shape, lambda x: np.full(30, np.nan), A.T.dot, dtype=float)
    assert function(broken, np.ones(30), **{LIMITS[name]: 10**9})[1:3] == (7, 1)


def test_inside_scipys_bounded_least_squares(monkeypatch):
    A, b = random_matrix(3000, 60), gaussian(3000)
    expected = scipy.optimize.lsq_linear(A.toarray(), b, (0, 1), "bvls").x
    monkeypatch.setattr("scipy.optimize._lsq.trf_linear.lsmr", rkrylov.lsmr)
    np.testing.assert_allclose(scipy.optimize.lsq_linear(A, b, (0, 1)).x, expected, atol=1e-4)


@pytest.mark.parametrize("kind", ["tall", "complex", "deficient", "zero", "small", "wide", "single"])
@pytest.mark.parametrize("columns", [(), (3,)], ids=str)
def test_lstsq_gives_all_that_numpys_does(kind, columns):
    A = {
        "tall": lambda: collinear(6000, 80),
        "complex": lambda: random_matrix(6000, 50, "D").tocsc(),
        "deficient": lambda: with_dummies(1),
        "zero": lambda: scipy.sparse.csr_array((6000, 50)),
        "small": lambda: random_matrix(50, 6),
        "wide": lambda: random_matrix(40, 200),
        "single": lambda: random_matrix(6000, 50, "f"),
    }[kind]()
    b = gaussian((A.shape[0], *columns), A.real.dtype)
    for ours, expected in zip(rkrylov.lstsq(A, b), np.linalg.lstsq(A.toarray(), b), strict=True):
        assert (np.shape(ours), np.asarray(ours).dtype.kind) == (expected.shape, expected.dtype.kind)
        assert norm(ours - expected) <= (1e-5 if kind == "single" else 1e-8) * norm(expected)


def test_lstsq_iterates_where_it_cannot_factor():
    A, image = gradient(50), gaussian(2500)
    x, residuals, rank, values = rkrylov.lstsq(A, A @ image)
    np.testing.assert_allclose(x, image - image.mean(), atol=1e-10)
    assert (rank, values.shape) == (None, (0,))
    assert residuals < 1e-20


def test_lstsq_warns_if_the_steps_run_out():
    A = scipy.sparse.diags_array(np.logspace(0, -9, 2100))
    with pytest.warns(rkrylov.ConvergenceWarning, match="run out of steps"):
        rkrylov.lstsq(A, np.ones(2100))


@pytest.mark.parametrize("name", ["lsqr", "lsmr"])
@pytest.mark.parametrize(("size", "b"), [(1e-90, 1e260), (1e90, 1e-260), (1e-200, 1e200), (1e200, 1e-200)])
def test_a_solution_beyond_the_range_of_its_type_is_no_success(name, size, b):
    A = size * scipy.sparse.diags_array([1.0, 2.0, 3.0], format="csr")
    assert getattr(rkrylov, name)(A, np.full(3, b))[1] == 6
