"""Refinement that stalls or overflows."""

import pickle

import numpy as np
import pytest
import scipy.sparse.linalg
from kernels.tall import gaussian
from scipy.sparse import csc_array, diags_array, eye_array
from solver.systems import EPS
from solver.test_factor_routes import backward_error, our_order, right_hand_sides

import rkrylov
from benchmarks import jobs
from rkrylov.direct import superlu
from rkrylov.direct.refined import Refined
from rkrylov.direct.refinement import Refinement


def with_wrong_factors(A, compiled=True):
    """They are those of a matrix with another entry in its last row, and refinement diverges with them."""
    wrong = A.tolil()
    wrong[-1, -1] *= -1
    wrong = wrong.tocsr()
    return Refined(superlu.factor_without_pivoting(wrong, our_order(wrong), 20), Refinement(A, compiled=compiled))


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("factor", [1.0, 1 + 2j])
def test_pivoted_factors_take_over_where_refinement_fails(factor, compiled):
    A = factor * jobs.convection(20, 2, 9)
    inverse = with_wrong_factors(A, compiled)
    B = right_hand_sides(A)
    B[:, 3] = 0
    expected = np.linalg.solve(A.toarray(), B)
    for X in inverse @ B, pickle.loads(pickle.dumps(inverse)) @ B:
        np.testing.assert_allclose(X, expected, rtol=0, atol=1e-11 * abs(expected).max())


def test_a_failure_in_rows_too_small_for_a_norm_is_noticed():
    block = jobs.poisson(10, 2)
    A = scipy.sparse.block_diag([block, 1e-20 * block], "csr")
    x = gaussian((200, 1))
    np.testing.assert_allclose(with_wrong_factors(A) @ (A @ x), x, atol=1e-11)


def test_it_warns_if_pivoted_factors_do_not_fit(monkeypatch):
    monkeypatch.setattr("rkrylov.direct.refined.machine_memory", lambda: 100)
    with pytest.warns(rkrylov.ConvergenceWarning, match="refinement has stalled"):
        with_wrong_factors(jobs.poisson(20, 2)) @ gaussian((400, 1))


@pytest.fixture
def no_second_factors(monkeypatch):
    monkeypatch.setattr(Refined, "_pivoted", property(lambda _: pytest.fail("A was factored again")))


def test_rows_in_which_x_vanishes_need_no_second_factors(no_second_factors):
    A = csc_array(jobs.stokes(50, 2))
    B = right_hand_sides(A)
    assert backward_error(A, rkrylov.splu(A).solve(B), B) < 500 * EPS


NEED_REFINEMENT = {"saddle point": lambda: jobs.stokes(50, 2), "waves": lambda: jobs.helmholtz(100, 2, 15)}


@pytest.mark.parametrize("name", NEED_REFINEMENT)
def test_splu_with_b_near_overflow(name, no_second_factors):
    A = csc_array(NEED_REFINEMENT[name]())
    lu = rkrylov.splu(A)
    assert type(lu._inverse) is Refined
    scales = np.array([1, 1e300, 1e303, 1e305])
    B = gaussian((A.shape[0], 4), A.dtype)
    for trans, matrix in ("N", A), ("T", A.T):
        assert backward_error(matrix, lu.solve(B * scales, trans) / scales, B) < 500 * EPS


def test_splu_with_x_near_overflow_or_beyond(no_second_factors):
    A = csc_array(jobs.stokes(50, 2))
    lu = rkrylov.splu(A * 2.0**-100)
    b = gaussian(A.shape[0])
    assert backward_error(A, lu.solve(b * 2.0**905) / 2.0**1005, b) < 500 * EPS
    assert np.isinf(lu.solve(b * 2.0**1000)).any()


def test_splu_with_a_subnormal_b():
    A = csc_array(jobs.stokes(50, 2))
    b = gaussian(A.shape[0])
    assert backward_error(A, rkrylov.splu(A).solve(b * 1e-310) / 1e-310, b) < 1e-11


@pytest.mark.parametrize("compiled", [False, True])
def test_a_wrong_x_does_not_pass_because_its_bound_overflows(compiled):
    A = (eye_array(3) + diags_array([-1.0, -1.0], offsets=1)).tocsr()
    wrong = np.array([[1e308], [1e308], [0.9e308]])
    with np.errstate(over="ignore"):
        iterate = Refinement(A, compiled=compiled).measure(np.array([[0], [0], [0.9e308]]), wrong)
    assert iterate.errors.item() == np.inf
