"""What CG, MINRES and BiCGStab may call a success, in `solve`, in a repeated solve and in the drop-ins."""

import warnings

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from kernels.tall import gaussian
from numpy.exceptions import ComplexWarning
from scipy.sparse.linalg import LinearOperator
from solver.systems import assert_solved, relative_residuals, solved, unsolved
from solver.test_recurrences import METHODS, definite

import rkrylov
from benchmarks import jobs


def neumann(n, dim):
    A = jobs.poisson(n, dim)
    return (A - scipy.sparse.diags_array(A.sum(axis=1))).tocsr()


def jacobi(A):
    return scipy.sparse.diags_array(1 / A.diagonal())


@pytest.mark.parametrize("factor", [1e-6, 1e6, 1e80])
@pytest.mark.parametrize("case", ["definite", "indefinite", "with M"])
def test_minres_does_not_depend_on_the_units_of_b(case, factor):
    A = jobs.poisson(100, 2) if case == "definite" else definite(300)
    expected = gaussian(A.shape[0])
    shift = 6.0 if case == "indefinite" else 0.0
    options = {"rtol": 1e-8, "shift": shift, "M": jacobi(A) if case == "with M" else None}
    b = A @ expected - shift * expected
    for scale in 1, factor:
        x, info = rkrylov.minres(A, scale * b, **options)
        assert info == 0
        assert np.linalg.norm(x / scale - expected) < 2e-3 * np.linalg.norm(expected)
    exact_factor = 2.0 ** round(np.log2(factor))
    x, scaled = (rkrylov.minres(A, scale * b, **options)[0] for scale in (1, exact_factor))
    np.testing.assert_allclose(scaled / exact_factor, x, rtol=1e-12)


@pytest.mark.parametrize("units", [1e-20, 1e-120, 1e20, 1e120])
@pytest.mark.parametrize("has_M", [False, True])
@pytest.mark.parametrize("b_size", [1e-45, 1, 1e45])
def test_nor_does_its_accuracy_depend_on_those_of_the_matrix(units, has_M, b_size):
    A, b = units * definite(300), b_size * gaussian(300)
    x, info = rkrylov.minres(A, b, rtol=1e-8, M=jacobi(A) if has_M else None)
    assert info == 0
    assert relative_residuals(A, x, b) < 1e-5


def test_minres_does_not_take_a_tiny_matrix_for_zero():
    A, b = 1e-200 * np.array([[0.0, 1], [1, 0]]), np.array([1.0, 0])
    x, info = rkrylov.minres(A, b)
    assert info != 0 or relative_residuals(A, x, b) < 1e-5


@pytest.mark.parametrize("A", [neumann(100, 2), neumann(100, 1), neumann(12, 3) / 3], ids=["square", "path", "cube"])
@pytest.mark.parametrize("has_M", [False, True])
def test_a_right_hand_side_in_the_null_space(A, has_M):
    b = A.diagonal() if has_M else np.ones(A.shape[0])
    x, info = rkrylov.minres(A, b, M=jacobi(A) if has_M else None)
    assert info != 0 or abs(x).max() < 1e6


@pytest.mark.parametrize("rows", [20, 100])
@pytest.mark.parametrize("seed", range(5))
def test_minres_stops_short_of_the_step_that_a_singular_matrix_would_blow_up(rows, seed):
    A, b = neumann(rows, 1), 1 + gaussian(rows, seed=seed)
    x, info = rkrylov.minres(A, b, rtol=1e-7)
    assert info == 0
    np.testing.assert_allclose(b - A @ x, b.mean(), rtol=1e-3)


def test_but_it_takes_that_of_an_ill_conditioned_one():
    x, info = rkrylov.minres(np.diag([1, 1e-11]), np.ones(2))
    assert info == 0
    np.testing.assert_allclose(x[1], 1e11, rtol=1e-3)


OUT_OF_RANGE = [
    ("float32", 1e-10, 1e30),
    ("float32", 1e18, 1e-30),
    ("complex64", 1e13, 1e-30),  # subnormal, with a digit or two
    ("float64", 1e-30, 1e290),
    ("float64", 1e40, 1e-290),
]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("dtype", "A_size", "b_size"), OUT_OF_RANGE)
def test_an_x_beyond_the_range_of_its_type(method, dtype, A_size, b_size, monkeypatch):
    monkeypatch.setattr("rkrylov.scipy_like.minres._KEEPS_SINGLE", True)
    A = (A_size * definite(300, dtype)).astype(dtype)
    b = (b_size * gaussian(300)).astype(dtype)
    assert getattr(rkrylov, method)(A, b, rtol=1e-4)[1] != 0
    result = unsolved(A, b, method=method, rtol=1e-4)
    np.testing.assert_allclose(result.residuals, relative_residuals(A, result.x, b), rtol=1e-3)

    solver = rkrylov.Solver(A, method=method, rtol=1e-4)
    assert all(solver.solve(gaussian(300).astype(dtype)).converged for _ in range(2))
    with pytest.warns(rkrylov.ConvergenceWarning):
        assert not solver.solve(b).converged


@pytest.mark.parametrize("method", METHODS)
def test_a_right_hand_side_whose_norm_overflows(method):
    A, b = 100 * definite(300), np.full(300, 1e308)
    x, info = getattr(rkrylov, method)(A, b, rtol=1e-10)
    assert info == 0
    assert relative_residuals(A, x / 1e300, b / 1e300) < 1e-7
    with pytest.raises(ValueError, match="the norm of B overflows"):
        rkrylov.solve(A, b, method=method)


@pytest.mark.parametrize("method", ["cg", "bicgstab"])
def test_an_x_whose_square_overflows_is_finite_all_the_same(method):
    solved(1e-130 * definite(300), 1e40 * gaussian(300), method=method)


def test_bicgstab_starts_again_after_an_exact_breakdown():
    A, b = np.array([[1.0, 0, 0], [-1, 2, 0], [0, -1, 2]]), np.eye(3)[0]  # the second residual is orthogonal to b
    assert scipy.sparse.linalg.bicgstab(A, b)[1] < 0
    x, info = rkrylov.bicgstab(A, b, rtol=1e-10)
    assert info == 0
    np.testing.assert_allclose(x, [1, 0.5, 0.25])
    solver = rkrylov.Solver(A, method="bicgstab")
    for _ in range(3):
        result = solver.solve(b)
        assert_solved(A, b, result)
        assert result.history.cycles[0].breakdown
        assert sum(cycle.steps for cycle in result.history.cycles) == result.iterations


@pytest.mark.filterwarnings("ignore::rkrylov.ConvergenceWarning")
@pytest.mark.parametrize("unit", [1, 1j], ids=["real", "complex"])
def test_solve_converges_wherever_the_drop_in_bicgstab_does(unit):
    rng = np.random.default_rng(0)
    restarted = 0
    for order in rng.integers(3, 7, 400):
        A, b = np.eye(order) + unit * rng.integers(-1, 2, (order, order)), np.eye(order)[0]
        if abs(np.linalg.det(A)) > 0.5 and rkrylov.bicgstab(A, b, rtol=1e-8)[1] == 0:
            restarted += len(solved(A, b, method="bicgstab").history.cycles) > 1
    assert restarted > 10


@pytest.mark.parametrize("name", [*METHODS, "gmres"])
@pytest.mark.parametrize("rows", [300, 12_100])
def test_a_tolerance_as_large_as_b_takes_scipys_step(name, rows):
    A, b = definite(rows), np.eye(1, rows, 7)[0] * 3
    for options in [{"rtol": 1}] if name == "minres" else [{"rtol": 1}, {"rtol": 0, "atol": 3}]:
        (x, info), (expected, _) = (getattr(module, name)(A, b, **options) for module in (rkrylov, scipy.sparse.linalg))
        assert info == 0
        assert expected.any()
        assert x.any()
        assert relative_residuals(A, x, b) <= 1.1 * relative_residuals(A, expected, b)


@pytest.mark.parametrize("name", [*METHODS, "gmres"])
def test_a_real_system_discards_the_imaginary_part_of_a_guess(name):
    A, b, x0 = definite(300), gaussian(300), gaussian(300, "complex128", seed=1)
    for module in rkrylov, scipy.sparse.linalg:
        with pytest.warns(ComplexWarning):
            x, info = getattr(module, name)(A, b, x0, rtol=1e-10)
        assert (info, x.dtype) == (0, float)
        assert relative_residuals(A, x, b) < 1e-7


@pytest.mark.parametrize("form", ["matrix", "declared complex", "declared real"])
def test_gmres_discards_that_of_a_preconditioner(form):
    A, b = definite(300), gaussian(300)
    M = jacobi(A).astype(complex)
    if form != "matrix":
        dtype = complex if form == "declared complex" else float
        M = LinearOperator(A.shape, lambda x: np.fft.ifft(np.fft.fft(x)) / A.diagonal(), dtype=dtype)
    for module in rkrylov, scipy.sparse.linalg:
        with pytest.warns(ComplexWarning):
            x, info = module.gmres(A, b, M=M, rtol=1e-10)
        assert (info, x.dtype) == (0, float)
        assert relative_residuals(A, x, b) <= 1e-10


@pytest.mark.parametrize("name", METHODS)
def test_the_others_solve_in_complex_numbers_with_a_complex_preconditioner(name):
    A, b = definite(300), gaussian(300)
    with warnings.catch_warnings(action="error"):
        x, info = getattr(rkrylov, name)(A, b, M=jacobi(A).astype(complex), rtol=1e-10)
    assert (info, x.dtype) == (0, complex)
    assert relative_residuals(A, x, b) < 1e-7
