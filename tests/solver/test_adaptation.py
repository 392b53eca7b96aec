"""Stagnation, growing restarts, the memory limit, and the way back from single precision."""

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from kernels.tall import gaussian
from solver.systems import EPS, LARGE, SMALL, banded, cyclic_shift, relative_residuals, solved, unsolved

import rkrylov
from benchmarks import jobs
from rkrylov import Reason


def shifts(order, copies):
    """A system on which no cycle shorter than `order` gains anything."""
    A = scipy.sparse.kron(scipy.sparse.eye_array(copies), cyclic_shift(order), "csr")
    return A, np.kron(gaussian(copies), np.eye(order)[0])


@pytest.mark.parametrize("copies", [1, LARGE // 50 + 1])
def test_the_restart_grows_unless_it_was_given(copies):
    A, b = shifts(50, copies)
    assert solved(A, b).history.cycles[-1].restart >= 50
    assert {cycle.restart for cycle in unsolved(A, b, restart=30, maxiter=150).history.cycles} == {30}


def test_a_hopeless_solve_ends_early_and_says_what_to_try():
    result = unsolved(*shifts(50, 1), restart=30)
    assert result.reason is Reason.STAGNATION
    assert result.iterations < 1000
    assert "restart" in str(result)


def test_the_restart_grows_only_within_the_memory_limit():
    A, b = shifts(200, 10)
    result = unsolved(A, b, memory_limit=150 * b.nbytes)
    assert result.reason is Reason.STAGNATION
    assert 30 < max(cycle.restart for cycle in result.history.cycles) < 150


def test_a_tight_memory_limit_shrinks_what_was_left_open():
    A, B = banded(4_001), gaussian((4_001, 8))
    limit = 30 * B[:, 0].nbytes
    for cycle in solved(A, B, memory_limit=limit).history.cycles:
        assert cycle.columns * (cycle.restart + 1) * len(B) * np.dtype(cycle.basis_dtype).itemsize <= limit


@pytest.mark.parametrize(
    ("rows", "options"),
    [(LARGE, {"restart": 100, "memory_limit": 1e6}), (2_000_000, {"restart": 2_000_000})],
    ids=["the limit", "the machine"],
)
def test_a_basis_that_cannot_fit_is_refused_before_any_product(rows, options):
    with pytest.raises(MemoryError, match=r"needs .* [MT]B.*lower restart"):
        rkrylov.solve(lambda _: pytest.fail("A was applied"), np.ones(rows), **options)


@pytest.mark.parametrize("rows", [SMALL, LARGE])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_tolerance_below_rounding_ends_early_with_the_best_iterate(rows, dtype):
    A, b = banded(rows, dtype), gaussian(rows, dtype)
    result = unsolved(A, b, rtol=1e-20)
    assert result.reason is Reason.STAGNATION
    assert result.iterations < 1000
    assert relative_residuals(A, result.x, b) < 10 * np.finfo(dtype).eps
    assert "rtol" in str(result)


@pytest.mark.parametrize("maxiter", [0, 1, 7, 13])
@pytest.mark.parametrize("shape", [(SMALL, 40), (LARGE,)], ids=str)
def test_maxiter_counts_the_steps_of_each_column(shape, maxiter):
    A, B = banded(shape[0]), gaussian(shape)
    result = unsolved(A, B, maxiter=maxiter, restart=5 if B.ndim == 2 else None, block_size=1)
    assert (result.reason, result.iterations) == (Reason.MAXITER, maxiter)
    assert "maxiter" in str(result)
    np.testing.assert_allclose(result.residuals, relative_residuals(A, result.x, B), rtol=0, atol=100 * EPS)


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
def test_a_single_precision_basis_reaches_double_precision(orthogonalizer, dtype):
    A, B = banded(4_001, dtype), gaussian((4_001, 3), dtype)
    result = solved(A, B, rtol=1e-13, basis_dtype="float32", orthogonalizer=orthogonalizer)
    assert {cycle.basis_dtype for cycle in result.history.cycles} == {"float32" if dtype == "float64" else "complex64"}


@pytest.mark.parametrize("shape", [(LARGE,), (LARGE, 3)], ids=str)
def test_entries_that_single_precision_rounds_away_are_not_lost(shape):
    pair = np.array([[1, 1], [1, 1 + 1e-9]])
    A = scipy.sparse.block_diag([scipy.sparse.kron(scipy.sparse.eye_array(LARGE // 2), pair), [[1.0]]], "csr")
    assert solved(A, gaussian(shape), rtol=1e-4).iterations < 500


def test_single_precision_is_left_when_it_fails_unless_it_was_demanded():
    A, B = 1e60 * banded(LARGE), gaussian((LARGE, 3))
    assert solved(A, B).history.cycles[-1].basis_dtype == "float64"
    A = scipy.sparse.diags_array(np.resize([1, 1e-12], LARGE))
    assert solved(A, B, rtol=1e-3).history.cycles[-1].basis_dtype == "float64"
    with pytest.warns(rkrylov.ConvergenceWarning):
        demanded = rkrylov.solve(A, B, rtol=1e-14, maxiter=6, basis_dtype="float32")
    assert {cycle.basis_dtype for cycle in demanded.history.cycles} == {"float32"}


@pytest.mark.parametrize(("name", "shift", "columns"), [("HB/watt_2", 0, 8), ("PARSEC/Si10H16", 0.2, 32)])
def test_real_matrices_on_which_single_precision_stalls(real_matrix, name, shift, columns):
    A = real_matrix(name)
    A, B = A + shift * scipy.sparse.eye_array(A.shape[0]), gaussian((A.shape[0], columns))
    B = B if shift else A @ B
    assert solved(A, B, M="ilu0", restart=30).iterations < 200


def test_a_large_hopeless_solve_does_not_grow_its_restart_without_end():
    m = 20_000
    cyclic_shift = scipy.sparse.eye_array(m, k=1) + scipy.sparse.eye_array(m, k=1 - m)
    with pytest.warns(rkrylov.ConvergenceWarning):
        result = rkrylov.solve(cyclic_shift, np.eye(m, 1))
    assert result.reason is rkrylov.Reason.STAGNATION
    assert result.iterations < 3000


@pytest.mark.parametrize("is_operator", [False, True])
def test_a_callers_own_preconditioner_takes_the_steps_of_double_precision(is_operator):
    A = jobs.convection(110, 2, 50) if is_operator else jobs.recirculating(200, 1000)
    B = gaussian((A.shape[0], 3) if is_operator else A.shape[0])
    M = scipy.sparse.linalg.spilu(A.tocsc(), drop_tol=1e-3).solve
    if is_operator:
        M = scipy.sparse.linalg.LinearOperator(A.shape, M, dtype=float)
    chosen = solved(A, B, M=M, rtol=1e-11, restart=100)
    double = solved(A, B, M=M, rtol=1e-11, restart=100, basis_dtype="float64")
    assert {cycle.basis_dtype for cycle in chosen.history.cycles} == {"float64"}
    assert chosen.iterations == double.iterations
