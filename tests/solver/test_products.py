"""The history's counts of products, against operators that count their own."""

import numpy as np
import pytest
import scipy.sparse
from kernels.tall import gaussian
from solver.systems import LARGE, SMALL, Counting, banded, cyclic_shift, with_outliers

import rkrylov
from benchmarks import jobs

pytestmark = pytest.mark.filterwarnings("ignore::rkrylov.ConvergenceWarning")


def jacobi(A):
    return scipy.sparse.diags_array(1 / A.diagonal(), format="csr")


def counts(result):
    return result.history.matrix_products, result.history.preconditioner_products


def assert_counted(A, M, sides, x0=None, **options):
    """Solve for each of the `sides` with one solver, and return the last result."""
    A = A if isinstance(A, Counting) else Counting(A)
    M = None if M is None else Counting(M)
    solver = rkrylov.Solver(A, M=M, **options)
    for B in sides:
        result = solver.solve(B, x0)
        assert counts(result) == (A.take(), 0 if M is None else M.take())
    return result


GMRES = {
    "plain": {},
    "restarted": {"restart": 5},
    "left": {"side": "left", "restart": 7},
    "flexible": {"flexible": True, "restart": 7},
    "recycling": {"recycle": 4, "restart": 8},
    "flexible recycling": {"recycle": 4, "restart": 8, "flexible": True},
    "delayed": {"orthogonalizer": "bcgs2-delayed", "restart": 7},
    "cut short": {"maxiter": 6, "restart": 4},
    "at the rounding floor": {"rtol": 0, "restart": 20},
    "watched": {"callback": lambda step: step.x is None},
}


@pytest.mark.parametrize("shape", [(SMALL,), (SMALL, 3), (LARGE,)], ids=["in Python", "block", "compiled"])
@pytest.mark.parametrize("case", GMRES)
def test_gmres(shape, case):
    A = banded(shape[0])
    assert_counted(A, jacobi(A), [gaussian(shape, seed=seed) for seed in (1, 2)], **GMRES[case])


@pytest.mark.parametrize("method", ["gmres", "cg", "minres", "bicgstab"])
@pytest.mark.parametrize("has_M", [False, True])
@pytest.mark.parametrize("shape", [(400,), (400, 2)])
def test_each_method_from_a_guess(method, has_M, shape):
    A = jobs.poisson(20, 2)
    sides = [gaussian(shape, seed=seed) for seed in (1, 2)]
    assert assert_counted(A, jacobi(A) if has_M else None, sides, gaussian(shape), method=method).converged


@pytest.mark.parametrize("method", ["gmres", "cg", "minres", "bicgstab"])
@pytest.mark.parametrize("A", [scipy.sparse.eye_array(40), cyclic_shift(40)], ids=["identity", "cyclic"])
def test_steps_that_end_early_and_cycles_that_gain_nothing(method, A):
    options = {"restart": 5} if method == "gmres" else {}
    assert_counted(A, scipy.sparse.eye_array(40), [np.eye(40)[0]] * 2, method=method, **options)


@pytest.mark.parametrize("shape", [(SMALL,), (SMALL, 2), (LARGE,)])
@pytest.mark.parametrize("sound", [0, 3, 5])
def test_a_product_that_is_not_finite(shape, sound):
    A = banded(shape[0])
    result = assert_counted(Counting(A, sound_calls=sound), jacobi(A), [gaussian(shape)], restart=5)
    assert result.reason is rkrylov.Reason.NOT_FINITE


def test_a_program_that_hands_over_to_recycling():
    result = assert_counted(with_outliers(LARGE), None, [gaussian(LARGE)], restart=10)
    assert any(cycle.recycled for cycle in result.history.cycles)


@pytest.mark.parametrize("method", ["gmres", "cg", "minres", "bicgstab"])
def test_repeated_solves_with_matrices_count_as_those_with_operators_do(method):
    """Their kernels cannot be watched. Eigenvalues in three points fix the number of steps."""
    A = scipy.sparse.diags_array(np.resize([1.0, 2.0, 4.0], 600), format="csr")
    M = 2 * scipy.sparse.eye_array(600, format="csr")
    expected = counts(assert_counted(A, M, [np.ones(600)], method=method))
    solver = rkrylov.Solver(A, M=M, method=method)
    assert [counts(solver.solve(np.ones(600))) for _ in range(4)] == [expected] * 4
    assert counts(rkrylov.solve(A, np.ones(600), M=M, method=method)) == expected


def test_compiled_steps_of_a_single_solve():
    A, M = Counting(banded(LARGE)), Counting(jacobi(banded(LARGE)))
    assert counts(rkrylov.solve(A, gaussian(LARGE), M=M, restart=9)) == (A.take(), M.take())
