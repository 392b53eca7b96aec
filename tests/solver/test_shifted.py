"""`solve_shifted`, against dense solves and residuals that are computed here."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from kernels.tall import gaussian, in_double
from solver.systems import LARGE, SMALL, Counting, assert_solved, banded, cyclic_shift, relative_residuals

import orthogonalizers
import rkrylov
from benchmarks import jobs
from rkrylov import Reason
from rkrylov.policy.shifted import longer_space_pays

SHIFTS = [2j, 0, -0.3, 30 + 1j, 0.01j]


def plus(A, shift):
    return in_double(A) + shift * scipy.sparse.eye_array(A.shape[0])


def swept(A, b, shifts, given=None, **options):
    """The results for A, `given` in some other form, each checked for its residual and its record."""
    results = rkrylov.solve_shifted(A if given is None else given, b, shifts, **options)
    for shift, result in zip(shifts, results, strict=True):
        assert_solved(plus(A, shift), b, result, options.get("rtol", 1e-8))
        assert result.residuals == pytest.approx(relative_residuals(plus(A, shift), result.x, b), rel=1e-3, abs=1e-14)
        assert result.history.residuals.shape == (result.iterations + 1, 1)
        assert sum(cycle.steps for cycle in result.history.cycles) == result.iterations
    return results


def are_shared(results):
    return all(len(result.history.cycles) == 1 for result in results)


@pytest.mark.parametrize("of_A", ["float64", "complex128"])
@pytest.mark.parametrize("of_b", ["float64", "complex128"])
@pytest.mark.parametrize("shifts", [SHIFTS, [3, 0, -0.3]], ids=["complex", "real"])
@pytest.mark.parametrize("restart", [None, 6])
def test_against_dense_solves(of_A, of_b, shifts, restart):
    A, b = banded(SMALL, of_A), gaussian(SMALL, of_b)
    results = swept(A, b, shifts, rtol=1e-11, restart=restart)
    assert are_shared(results) == (restart is None)
    for shift, result in zip(shifts, results, strict=True):
        assert result.x.dtype == np.result_type(A.dtype, b, np.array(shifts))
        np.testing.assert_allclose(result.x, np.linalg.solve(plus(A, shift).toarray(), b), atol=1e-9)


@pytest.mark.parametrize(("rows", "dtype"), [(SMALL, "complex128"), (LARGE, "float64")])
def test_every_orthogonalizer_solves_all_in_one_space(orthogonalizer, rows, dtype):
    results = swept(banded(rows, dtype), gaussian(rows), SHIFTS, orthogonalizer=orthogonalizer, rtol=1e-6)
    assert are_shared(results) or orthogonalizer in ("bcgs", "bcgs-pip")  # which soon lose orthogonality
    assert {result.history.cycles[0].orthogonalizer for result in results} == {orthogonalizer}


@pytest.mark.parametrize("form", ["dense", "operator", "function"])
@pytest.mark.parametrize("dtype", ["float64", "complex128", "float32", "complex64"])
@pytest.mark.parametrize("restart", [None, 4])
def test_other_forms_and_precisions(form, dtype, restart):
    A, b = banded(SMALL, dtype), gaussian(SMALL, np.finfo(dtype).dtype)
    given = {"dense": A.toarray(), "operator": Counting(A), "function": lambda x: in_double(A) @ x}[form]
    results = rkrylov.solve_shifted(given, b, SHIFTS, rtol=1e-4, restart=restart)
    for shift, result in zip(SHIFTS, results, strict=True):
        assert result.x.dtype == np.promote_types(dtype, "complex64")
        assert_solved(plus(A, shift), b, result, rtol=1.01e-4)  # the operator rounds its products


def test_a_real_operator_sees_real_vectors_and_hardly_more_than_the_hardest_shift_needs():
    A, b, shifts = banded(SMALL), gaussian(SMALL), 1j * np.geomspace(1e-3, 10, 20)
    operator = Counting(A)
    results = swept(A, b, shifts, operator)
    shared = operator.take() - 2 * len(shifts)  # a residual takes the real and the imaginary part
    assert operator.types == {"float64"}
    assert shared <= rkrylov.solve(plus(A, shifts[0]), b, restart=SMALL).iterations + 4
    assert {result.history.matrix_products for result in results} == {shared + 1}
    assert results[-1].iterations < results[0].iterations / 2


def test_a_shift_goes_on_from_the_x_of_the_shared_space():
    A, b = banded(SMALL), gaussian(SMALL)
    operator = Counting(A)
    (result,) = swept(A, b, [0.1], operator, restart=10)
    assert result.history.matrix_products == operator.take()
    assert (np.diff(result.history.residuals[:, 0]) < 0).all()
    assert result.history.cycles[0].steps == 10 < result.iterations


def test_many_slow_shifts_share_a_longer_space_and_one_goes_on_alone():
    A, b = jobs.poisson(300, 1), gaussian(300)
    assert are_shared(swept(A, b, 1e-4j * np.arange(6)))
    assert not are_shared(swept(A, b, [1e-4j]))


def test_a_longer_space_is_not_for_shifts_that_have_stalled_or_are_nearly_done():
    slow, nearly_done, stalled = (np.geomspace(1, last, 101) for last in (1e-3, 2e-8, 0.999))
    assert longer_space_pays([slow] * 2, 1e-8, 400)
    assert not longer_space_pays([slow] * 2, 1e-8, 100)
    assert not longer_space_pays([slow, *[nearly_done] * 20, *[stalled] * 20], 1e-8, 400)


def test_a_basis_that_becomes_singular_is_left_while_x_is_good():
    A = jobs.helmholtz(24, 3, 10)
    method = orthogonalizers.Truncated(k=1)
    (result,) = swept(A, gaussian(24**3), [0.1], orthogonalizer=method, restart=300)
    first = result.history.cycles[0]
    assert first.steps < 150
    assert first.residual < 0.5


@pytest.mark.parametrize("method", ["auto", "truncated"])
def test_a_singular_shift_stalls_at_its_least_residual_and_spares_the_others(method):
    A, b = scipy.sparse.diags_array(np.r_[2, np.linspace(3, 9, SMALL - 1)], format="csr"), np.ones(SMALL)
    with pytest.warns(rkrylov.ConvergenceWarning, match=r"1 of 3 shifts.*shifts\[1\] = -2\b.*singular") as caught:
        before, singular, after = rkrylov.solve_shifted(A, b, [1, -2, 0], orthogonalizer=method)
    assert [warning.filename for warning in caught] == [__file__]
    assert singular.reason is Reason.STAGNATION
    assert singular.residuals == pytest.approx(SMALL**-0.5, rel=1e-3)
    assert singular.residuals == pytest.approx(relative_residuals(plus(A, -2), singular.x, b))
    assert_solved(plus(A, 1), b, before)
    assert_solved(A, b, after)

    b[0] = 0  # which is in the range
    swept(A, b, [1, -2, 0], orthogonalizer=method)


@pytest.mark.parametrize("rows", [3, 5, 6, 7])
def test_no_false_success_where_the_shift_cancels_the_product(rows):
    """A x + s x is a multiple of 1e-4 or so, and often equals b exactly for an x that is off by as much."""
    shifts = -3 * (1 + 1e-12 * np.arange(1, 21))
    for shift, result in zip(shifts, rkrylov.solve_shifted(3 * np.eye(rows), np.ones(rows), shifts), strict=True):
        assert result.converged
        assert abs(1 - (3 + Fraction(shift)) * Fraction(result.x[0])) <= 1e-8


def test_an_invariant_space_and_a_stall_until_its_last_step():
    assert [result.iterations for result in swept(2 * np.eye(5), np.ones(5), [1, 1j])] == [1, 1]
    assert swept(cyclic_shift(40), np.eye(40)[0], [0, 0.5j])[0].iterations == 40
    with pytest.warns(rkrylov.ConvergenceWarning, match="stagnation"):
        (result,) = rkrylov.solve_shifted(cyclic_shift(40), np.eye(40)[0], [0], restart=5)
    assert result.residuals == 1


def test_repeated_shifts_have_equal_solutions_in_arrays_of_their_own():
    first, other, again = swept(banded(SMALL), gaussian(SMALL), [1j, 0, 1j])
    np.testing.assert_array_equal(first.x, again.x)
    assert not np.shares_memory(first.x, again.x)
    assert not np.shares_memory(first.x, other.x)


def test_no_shifts_and_a_zero_b_need_no_product():
    A = Counting(banded(SMALL))
    assert rkrylov.solve_shifted(A, np.ones(SMALL), []) == []
    results = swept(banded(SMALL), np.zeros(SMALL), SHIFTS, A)
    assert not any(result.x.any() or result.iterations for result in results)
    assert A.take() == 0
    assert rkrylov.solve_shifted(np.empty((0, 0)), [], [1])[0].converged


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_extreme_scales(scale):
    assert are_shared(swept(banded(SMALL), scale * gaussian(SMALL), SHIFTS))
    assert are_shared(swept(scale * banded(SMALL), gaussian(SMALL), scale * np.array(SHIFTS)))


def test_the_absolute_tolerance():
    A, b = banded(SMALL), gaussian(SMALL)
    (result,) = rkrylov.solve_shifted(A, b, [1j], rtol=0, atol=1e-3)
    assert result.converged
    assert 1e-5 < np.linalg.norm(b - plus(A, 1j) @ result.x) <= 1e-3


@pytest.mark.parametrize(("maxiter", "restart"), [(0, None), (7, None), (7, 4)])
def test_maxiter_holds_for_the_shared_steps_and_the_later_ones_together(maxiter, restart):
    with pytest.warns(rkrylov.ConvergenceWarning, match="2 of 2 shifts.*maxiter"):
        results = rkrylov.solve_shifted(banded(SMALL), gaussian(SMALL), [0, 1j], maxiter=maxiter, restart=restart)
    assert [(result.reason, result.iterations) for result in results] == [(Reason.MAXITER, maxiter)] * 2


@pytest.mark.parametrize("sound", [0, 4])
def test_an_operator_that_returns_nan(sound):
    with pytest.warns(rkrylov.ConvergenceWarning, match="NaN"):
        results = rkrylov.solve_shifted(Counting(banded(SMALL), sound), gaussian(SMALL), [0, 1j])
    assert all(result.reason is Reason.NOT_FINITE and np.isfinite(result.x).all() for result in results)


def test_penalty_rows_do_not_hide_the_others():
    A, b = banded(SMALL).toarray(), np.ones(SMALL)
    A[0, 0] = b[0] = 1e12
    (result,) = swept(A, b, [1j])
    np.testing.assert_allclose(result.x, np.linalg.solve(plus(A, 1j), b), atol=1e-6)


def test_the_memory_limit_shortens_the_space():
    results = swept(banded(LARGE), gaussian(LARGE), [0, 1j], memory_limit=3e6)
    assert results[0].history.cycles[0].restart * LARGE * 8 < 3e6


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"shifts": 1j}, ValueError, "shifts must be a sequence"),
        ({"shifts": [1, np.nan]}, ValueError, r"shifts\[1\] is nan"),
        ({"shifts": ["1"]}, TypeError, "shifts must hold numbers"),
        ({"b": np.ones((3, 2))}, ValueError, "b must be a vector"),
        ({"b": np.ones(4)}, ValueError, "b must have 3 rows"),
        ({"b": np.full(3, 1.5e308)}, ValueError, "norm of b overflows"),
        ({"restart": 0}, ValueError, "restart"),
        ({"orthogonalizer": "none"}, ValueError, "'none'"),
    ],
)
def test_bad_input_is_named(changes, error, words):
    with pytest.raises(error, match=words):
        rkrylov.solve_shifted(**{"A": np.eye(3), "b": np.ones(3), "shifts": [1]} | changes)
