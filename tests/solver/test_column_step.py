"""Column steps, as their listings say: on hard columns, in a user's class, and with few calls of Python."""

import numpy as np
import pytest
import scipy.sparse
from counting import calls
from kernels.tall import gaussian
from solver.systems import LARGE, assert_solved, banded
from solver.test_compiled_steps import in_numpy
from solver.test_short_solves import warmed

import rkrylov
from orthogonalizers import BCGS2
from orthogonalizers.block import METHODS


def assert_decomposes(A, f, tolerance, has_reflectors=False):
    product = A @ f.Q[:, : f.H.shape[1]]
    error = product - f.Q @ f.H
    assert (np.linalg.norm(error, axis=0) <= tolerance * np.linalg.norm(product, axis=0)).all()
    if not has_reflectors:  # which gather their rounding errors in the leading rows
        assert abs(error).max() <= tolerance * abs(product).max()


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64", "complex128"])
def test_the_decomposition_is_that_of_extend(orthogonalizer, dtype):
    A, b, eps = banded(LARGE, dtype), gaussian(LARGE, dtype), np.finfo(dtype).eps
    f = rkrylov.arnoldi(A, b, 4, orthogonalizer)  # few steps, since the least stable methods magnify rounding
    assert_decomposes(A, f, 100 * eps, has_reflectors=orthogonalizer == "rhqr")
    reference = rkrylov.arnoldi(A, b, 4, in_numpy(METHODS[orthogonalizer]))
    np.testing.assert_allclose(f.H, reference.H, rtol=0, atol=eps**0.5)


@pytest.mark.parametrize("scale", [1e-200, 1e-40, 1e40, 1e200])
def test_a_column_of_extreme_size_goes_back_to_extend_as_it_was(orthogonalizer, scale):
    A, b = banded(LARGE), gaussian(LARGE)
    with np.errstate(all="ignore"):
        f = rkrylov.arnoldi(scale * A, b, 5, orthogonalizer)
    np.testing.assert_allclose(f.H / scale, rkrylov.arnoldi(A, b, 5, orthogonalizer).H, rtol=0, atol=1e-10)


@pytest.mark.parametrize("order", [1, 3])
def test_an_invariant_space_is_solved_in_its_dimension(orthogonalizer, order):
    shift = scipy.sparse.csr_array(np.roll(np.eye(order), 1, axis=0))
    A, b = scipy.sparse.block_diag([2 * shift, banded(LARGE)], "csr"), np.eye(LARGE + order, 1)[:, 0]
    solver = rkrylov.Solver(A, orthogonalizer=orthogonalizer)
    for _ in range(3):
        result = solver.solve(b)
        assert_solved(A, b, result, rtol=1e-13)
        assert result.iterations == order


def test_a_product_that_is_not_finite_ends_the_solve(orthogonalizer):
    A, products = banded(LARGE, diagonal=2.2), []

    def product(x):
        products.append(1)
        return A @ x * (np.nan if len(products) > 4 else 1)

    with pytest.warns(rkrylov.ConvergenceWarning):
        result = rkrylov.solve(product, gaussian(LARGE), orthogonalizer=orthogonalizer)
    assert (result.reason, result.iterations) == (rkrylov.Reason.NOT_FINITE, 4)


def test_a_step_makes_the_reductions_of_the_manual(orthogonalizer):
    A, b = banded(LARGE, diagonal=2.2), gaussian(LARGE)
    with pytest.warns(rkrylov.ConvergenceWarning):
        before, after = (rkrylov.solve(A, b, orthogonalizer=orthogonalizer, maxiter=steps) for steps in (4, 5))
    expected = {"bcgs": 2, "bcgs2": 2, "bcgs2-pip": 2, "bmgs": 5 + 1, "rhqr": 2}.get(orthogonalizer, 1)
    assert after.history.reductions - before.history.reductions == expected


@pytest.mark.parametrize("orthogonalizer", [name for name in METHODS if name != "rhqr"])
def test_a_kept_solver_makes_under_300_calls(orthogonalizer, real_matrix):
    A = real_matrix("Wang/wang4")
    b = gaussian(A.shape[0], seed=1)
    count, result = calls(warmed(A, gaussian(len(b)), M="ilu0", orthogonalizer=orthogonalizer).solve, b)
    assert_solved(A, b, result)
    assert result.iterations > 30
    assert count < 300


def with_step(write, **attributes):
    return type("Mine", (BCGS2,), {"column_step": lambda _, do: write(do, do.basis, do.column)} | attributes)


def test_slices_read_the_columns_that_they_name():
    def last_three_in_two_parts(do, Q, w):
        newest, older = do.dot(Q[-1:], w), do.dot(Q[-3:-1], w)
        do.set(w, w - Q @ do.coefficients(newest + older))
        do.append(w, do.norm(w))

    A, b = banded(LARGE, "complex128"), gaussian(LARGE, "complex128")
    f = rkrylov.arnoldi(A, b, 8, with_step(last_three_in_two_parts))
    assert_decomposes(A, f, 1e-14)
    np.testing.assert_array_equal(f.H != 0, np.triu(np.tril(np.ones((9, 8)), 2), -1))
    np.testing.assert_allclose(np.triu(np.tril(f.Q.conj().T @ f.Q, 3)), np.eye(9), atol=1e-12)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda do, Q, w: do.dot(Q, w), "must end with do.append"),
        (lambda do, Q, w: do.set(w, do.norm(w) * w), "only by do.set"),
        (lambda do, Q, w: do.set(Q.last, w), "only by do.replace_last"),
        (lambda do, Q, w: do.sketch(w), "must set sketched = True"),
        (lambda do, Q, w: do.dot(Q, do.dot(Q, w)), "needs a vector of the basis, got one of the coefficients"),
        (lambda do, Q, w: do.set(w, w - Q @ w), "needs a vector of the coefficients"),
        (lambda do, Q, w: Q[2:], "counts columns from the end"),
        (lambda do, Q, w: do.norm(w) > 0 and None, "do.when"),
        (lambda do, Q, w: [do.append(w, do.norm(w)) for _ in range(2)], "once"),
    ],
)
def test_a_wrong_statement_says_what_is_wrong(write, message):
    with pytest.raises((ValueError, TypeError, IndexError), match=message):
        rkrylov.solve(banded(LARGE), gaussian(LARGE), orthogonalizer=with_step(write))
