"""A sequence of solves, each of which is one compiled program until something does not go well."""

import gc
import tracemalloc
import weakref

import numpy as np
import pytest
import scipy.sparse
from counting import calls
from kernels.tall import gaussian
from scipy.sparse.linalg import aslinearoperator
from solver.systems import LARGE, SMALL, assert_solved, banded, relative_residuals, with_outliers

import problems
import rkrylov

TYPES = ["float32", "float64", "complex64", "complex128"]


def warmed(A, b, **options):
    solver = rkrylov.Solver(A, **options)
    for _ in range(3):
        solver.solve(b)
    return solver


@pytest.mark.parametrize("rows", [SMALL, LARGE])
@pytest.mark.parametrize("M", [None, "jacobi", "ilu0", "amg"])
@pytest.mark.parametrize("has_guess", [False, True])
@pytest.mark.parametrize("diagonal", [4.0, 40.0], ids=["longer", "short"])
def test_a_solve_of_one_cycle_makes_at_most_60_calls(rows, M, has_guess, diagonal):
    A, b = banded(rows, diagonal=diagonal), gaussian(rows, seed=1)
    solver = warmed(A, gaussian(rows), M=M, rtol=1e-6)
    count, result = calls(solver.solve, b, gaussian(rows, seed=2) / diagonal if has_guess else None)
    assert len(result.history.cycles) == 1
    assert 0 < count <= 60
    assert_solved(A, b, result, rtol=1e-6)


def test_so_does_one_with_the_automatic_preconditioner():
    A = scipy.sparse.eye(10_000) + 1e-4 * problems.convection_diffusion(100, dim=2)
    count, result = calls(warmed(A, gaussian(10_000), M="auto").solve, gaussian(10_000, seed=1))
    assert result.converged
    assert count <= 60


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("side", ["right", "left"])
@pytest.mark.parametrize("trans", ["N", "T", "H"])
@pytest.mark.parametrize("method", ["auto", "rgs", "bcgs", "bcgs2"])
def test_a_repeated_solve_reports_what_it_did(dtype, side, trans, method):
    rows, rtol = 3000, 1e-4 if dtype in ("float32", "complex64") else 1e-10
    A, b, x0 = banded(rows, dtype), gaussian(rows, dtype, seed=1), gaussian(rows, dtype, seed=2)
    solver = rkrylov.Solver(A, M="jacobi", side=side, rtol=rtol, orthogonalizer=method, restart=7)
    given = b.copy(), x0.copy()
    result = [solver.solve(b, x0, trans=trans) for _ in range(4)][-1]
    matrix = {"N": A, "T": A.T, "H": A.T.conj()}[trans]
    assert_solved(matrix, b, result, rtol=rtol)
    np.testing.assert_array_equal(given, (b, x0))
    history = result.history
    assert result.x.dtype == dtype
    assert history.residuals.shape == (result.iterations + 1, 1)
    assert sum(cycle.steps for cycle in history.cycles) == result.iterations
    assert history.cycles[-1].residual == history.residuals[-1, 0] == result.residuals[0]
    np.testing.assert_allclose(history.residuals[0], relative_residuals(matrix, x0, b), rtol=1e-5)


def test_results_do_not_share_memory():
    A = banded(SMALL)
    solver = warmed(A, gaussian(SMALL))
    first = solver.solve(gaussian(SMALL, seed=1))
    kept = first.x.copy(), first.history.residuals.copy()
    solver.solve(gaussian(SMALL, seed=2))
    np.testing.assert_array_equal(first.x, kept[0])
    np.testing.assert_array_equal(first.history.residuals, kept[1])


def test_the_orthogonalizer_follows_the_length_of_the_last_solve():
    A, b = banded(4 * LARGE, diagonal=2.5), gaussian(4 * LARGE)
    solver = rkrylov.Solver(A)
    results = [solver.solve(b, rtol=rtol) for rtol in (0.1, 0.1, 0.1, 1e-12, 1e-12)]
    assert results[1].iterations < 8 < 40 < results[-1].iterations
    chosen = [result.history.cycles[0].orthogonalizer for result in results]
    assert chosen == ["selective", "bcgs", "bcgs", "bcgs2", "selective"]
    assert results[1].history.cycles[0].basis_dtype == "float64"
    assert_solved(A, b, results[3], rtol=1e-12)


def test_a_hard_right_hand_side_after_easy_ones():
    """The program stops at its slow cycle, whose steps stand, and the rules go on."""
    A = with_outliers(LARGE)
    b = gaussian(LARGE)
    solver = warmed(A, np.eye(LARGE, 1)[:, 0])  # an eigenvector
    result = solver.solve(b)
    assert_solved(A, b, result)
    assert result.history.cycles[0].orthogonalizer == "bcgs"
    assert result.history.cycles[-1].orthogonalizer == "rgs"
    assert sum(cycle.steps for cycle in result.history.cycles) == result.iterations == len(result.history.residuals) - 1
    assert result.iterations < 1.3 * rkrylov.solve(A, b).iterations


@pytest.mark.parametrize("maxiter", [1, 5, 6, 7, 12])
def test_maxiter_holds(maxiter):
    A, b = banded(SMALL, diagonal=2.2), gaussian(SMALL)
    solver = warmed(A, b, maxiter=maxiter, restart=6, rtol=0.999)
    with pytest.warns(rkrylov.ConvergenceWarning, match="maxiter"):
        result = solver.solve(b, rtol=1e-14)
    assert result.iterations == maxiter
    np.testing.assert_allclose(result.residuals, relative_residuals(A, result.x, b))
    assert result.residuals[0] < 0.9


@pytest.mark.parametrize("scale", [0.0, 1e-300, 1e-160, 1e160, 1e300])
@pytest.mark.parametrize("has_guess", [False, True])
def test_right_hand_sides_of_extreme_size(scale, has_guess):
    A, b = banded(SMALL), gaussian(SMALL)
    solver = warmed(A, b)
    result = solver.solve(scale * b, scale * b if has_guess else None)
    assert result.converged
    np.testing.assert_allclose(result.x, scale * solver.solve(b).x, rtol=0, atol=1e-6 * scale)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("name", ["B", "x0"])
def test_entries_that_are_not_finite_are_refused_as_ever(name, bad):
    A, b = banded(SMALL), gaussian(SMALL)
    solver = warmed(A, b)
    given = {"B": b.copy(), "x0": b.copy()}
    given[name][7] = bad
    with pytest.raises(ValueError, match=rf"{name}\[7\] is {bad}"):
        solver.solve(**given)
    assert_solved(A, b, solver.solve(b))


def test_other_layouts_and_types_of_b():
    A, B = banded(SMALL), gaussian((SMALL, 2))
    solver = warmed(A, B[:, 0].copy())
    for b in B[:, 1], B[::-1, 1], B[:, :1], B[:, 0].astype(">f8"), B[:, 0].tolist(), np.arange(SMALL):
        result = solver.solve(b)
        assert result.x.shape == np.shape(b)
        assert_solved(A, np.asarray(b, float), result)


def test_an_update_is_never_passed_over():
    A, b = banded(SMALL), gaussian(SMALL)
    solver = warmed(A, b, M="ilu0")
    solver.update(2 * A)
    assert_solved(2 * A, b, solver.solve(b))


def test_an_invariant_space_and_a_singular_matrix():
    diagonal = np.repeat([1.0, 2.0, 0.0], SMALL // 3)
    A, b = scipy.sparse.diags_array(diagonal).tocsr(), np.ones(len(diagonal))
    solver = warmed(A, b * diagonal)
    assert solver.solve(b * diagonal).iterations == 2
    with pytest.warns(rkrylov.ConvergenceWarning):
        result = solver.solve(b)
    np.testing.assert_allclose(result.residuals, 3**-0.5)


def test_a_users_operator_is_not_called_more_often_for_it():
    A, b, products = banded(LARGE, diagonal=2.2), gaussian(LARGE), []
    result = rkrylov.solve(lambda x: products.append(1) or A @ x, b, restart=30)
    assert len(result.history.cycles) > 1
    assert len(products) == result.iterations + len(result.history.cycles)


@pytest.mark.parametrize("wrap", [lambda A: A, aslinearoperator], ids=["matrix", "operator"])
def test_memory_stays_flat_and_goes_with_the_solver(wrap):
    b = gaussian(LARGE)
    gc.disable()
    try:
        solver = warmed(wrap(banded(LARGE)), b, M=None, restart=10)
        tracemalloc.start()
        solver.solve(b)
        before = tracemalloc.get_traced_memory()[0]
        for _ in range(100):
            solver.solve(b)
        assert tracemalloc.get_traced_memory()[0] - before < b.nbytes
        workspace = weakref.ref(solver._kept[0][0].workspace)
        del solver
        assert workspace() is None
    finally:
        tracemalloc.stop()
        gc.enable()
