"""Each orthogonalizer against the bound that its paper proves and its count of reductions, and its breakdowns."""

import numpy as np
import pytest
import scipy.sparse
from kernels.tall import DTYPES, gaussian
from solver.systems import EPS, LARGE, SMALL, banded, solved, unsolved

import problems
import rkrylov
from orthogonalizers.block import METHODS
from problems.generated import families

U = EPS / 2
TWICE = ["bcgs2", "bcgs2-pip", "bcgs2-delayed"]


def matrix(family, condition, rows=1200, dtype=float):
    X = families.FAMILIES[family](rows, 48, 4, condition, np.random.default_rng(1), np.dtype(dtype))
    return X, np.linalg.cond(X)


def loss(X, method, width=4):
    f = rkrylov.orthogonalize(X, method, width)
    assert np.linalg.norm(X - f.Q @ f.R, 2) <= 20 * U * np.linalg.norm(X, 2)
    S = f.Q if f.sketch is None else f.sketch.matrix() @ f.Q
    return np.linalg.norm(np.eye(f.rank) - S.conj().T @ S, 2)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("rows", "width"), [(SMALL, 1), (SMALL, 5), (LARGE, 1), (LARGE, 3), (4001, 8)])
def test_it_is_lapacks_factorization_on_every_layout(orthonormalizer, dtype, rows, width):
    X = gaussian((rows, 19), dtype) * np.logspace(-20, 20, 19).astype(np.finfo(dtype).dtype)
    (Q, R), tolerance = (f := rkrylov.orthogonalize(X, orthonormalizer, width)), 100 * np.finfo(dtype).eps
    assert Q.dtype == dtype
    assert not np.tril(R, -1).any()
    scales = abs(X).max(axis=0)
    np.testing.assert_allclose(Q @ (R / scales), X / scales, atol=tolerance)
    expected = np.linalg.qr((X if f.sketch is None else f.sketch.apply(X)).astype(complex) / scales, mode="r")
    np.testing.assert_allclose(abs(R / scales), abs(expected), atol=tolerance * rows**0.5)


@pytest.mark.parametrize("family", families.FAMILIES)
@pytest.mark.parametrize("method", TWICE)
@pytest.mark.parametrize(("rows", "width", "dtype"), [(1200, 4, float), (3100, 4, complex), (1600, 8, float)])
def test_two_passes_reach_rounding_while_u_cond_squared_is_small(family, method, rows, width, dtype):
    assert loss(matrix(family, 1e6, rows, dtype)[0], method, width) <= 50 * U


@pytest.mark.parametrize("family", families.FAMILIES)
def test_bcgs2_needs_no_condition(family):
    assert loss(matrix(family, 1e15)[0], "bcgs2") <= 50 * U


@pytest.mark.parametrize("family", families.FAMILIES)
@pytest.mark.parametrize("aim", [1e4, 1e6])
def test_pip_loses_u_cond_squared(family, aim):
    X, condition = matrix(family, aim)
    assert 1e-3 < loss(X, "bcgs-pip") / (U * condition**2) < 20


@pytest.mark.parametrize("method", ["bcgs-pip", "bcgs2-pip", "bcgs2-delayed"])
def test_beyond_that_the_cholesky_factor_fails(method):
    with pytest.raises(np.linalg.LinAlgError, match=f"{method} has broken down at column"):
        rkrylov.orthogonalize(matrix("graded", 1e12)[0], method, 4)


@pytest.mark.parametrize("method", ["bmgs", "rcholqr", "rgs"])
@pytest.mark.parametrize("aim", [1e6, 1e12])
def test_these_lose_u_cond(method, aim):
    X, condition = matrix("graded", aim)
    assert 1e-2 < loss(X, method) / (U * condition) < 20


def test_bcgs_can_lose_more_than_u_cond_squared():
    X, condition = matrix("monomial", 1e6)
    assert loss(X, "bcgs") > 100 * U * condition**2
    assert loss(matrix("graded", 10)[0], "bcgs") < 1000 * U


@pytest.mark.parametrize("width", [1, 3, 8])
def test_reductions_of_a_step(orthogonalizer, width):
    A, B = banded(4001, diagonal=2.01), gaussian((4001, width))
    options = {"orthogonalizer": orthogonalizer, "block_size": width, "rtol": 0}
    fourth, fifth = (unsolved(A, B, maxiter=steps, **options).history.reductions for steps in (4, 5))
    counts = {"rhqr": width + 1, "bcgs2": 2 if width == 1 else 3, "bmgs": 6, "bcgs": 2, "bcgs2-pip": 2}
    assert fifth - fourth == counts.get(orthogonalizer, 1)


@pytest.mark.parametrize("width", [1, 3, 8])
@pytest.mark.parametrize("options", [{}, {"recycle": 5}, {"M": "jacobi", "flexible": True, "recycle": 5}], ids=str)
def test_the_delayed_method_gives_the_iterates_of_bcgs2(width, options):
    A, B = scipy.sparse.diags_array(np.linspace(1, 3, 4001)) @ banded(4001, diagonal=2.01), gaussian((4001, width))
    options = options | {"block_size": width, "restart": 8, "maxiter": 20, "rtol": 0}
    delayed, plain = (unsolved(A, B, orthogonalizer=method, **options).x for method in ("bcgs2-delayed", "bcgs2"))
    assert np.linalg.norm(delayed - plain) <= 1e-9 * np.linalg.norm(plain)


def test_revisions_that_are_far_above_rounding_reach_h():
    A, B = scipy.sparse.diags_array(1 + 1e-5 * np.linspace(0, 1, SMALL)), gaussian((SMALL, 2))
    f = rkrylov.arnoldi(A, B, 5, "bcgs2-delayed")
    assert f.breakdown is None
    np.testing.assert_allclose(A @ f.Q[:, :-2], f.Q @ f.H, atol=20 * EPS)
    np.testing.assert_allclose(f.Q.T @ f.Q, np.eye(12), atol=20 * EPS)


@pytest.mark.parametrize("method", ["bcgs2-pip", "bcgs2-delayed"])
def test_a_failed_factor_ends_the_cycle_and_is_recorded(method):
    A, b = banded(SMALL), gaussian(SMALL)
    first = solved(A, np.column_stack([b, A @ (A @ (A @ b))]), orthogonalizer=method).history.cycles[0]
    assert (first.steps, "positive definite" in first.breakdown) == (3, True)
    assert solved(np.eye(5), np.ones(5), orthogonalizer=method).history.cycles[0].breakdown is None


def failing_at(size):
    class Failing(METHODS["bcgs2"]):
        def extend(self, W):
            if self.basis.size >= size:
                W[...] = np.nan
                raise np.linalg.LinAlgError("my own reason")
            return super().extend(W)

    return Failing


@pytest.mark.parametrize("options", [{}, {"M": "jacobi", "flexible": True}, {"recycle": 2}], ids=str)
@pytest.mark.parametrize("columns", [1, 3])
def test_a_users_breakdown_keeps_the_steps_before_it(columns, options):
    A, B = banded(SMALL), gaussian((SMALL, columns))
    first = solved(A, B, orthogonalizer=failing_at(6), block_size=1, **options).history.cycles[0]
    assert (first.steps, first.breakdown) == (5, "my own reason")


@pytest.mark.parametrize("size", [0, 1])
def test_a_users_breakdown_before_any_step_is_the_advice(size):
    result = unsolved(banded(SMALL), gaussian(SMALL), orthogonalizer=failing_at(size))
    assert "Failing has broken down: my own reason" in str(result)


def test_a_named_sketch_is_used_wherever_it_is_shorter_than_the_vectors():
    A = problems.convection_diffusion(9)
    sizes = [
        solved(A, A[:, 0].toarray(), orthogonalizer="rgs", sketch=sketch).history.cycles[0].sketch_size
        for sketch in (None, "srht")
    ]
    assert sizes == [None, 512]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [((np.ones(5), "rgs"), "matrix"), ((np.eye(3), "mgs"), "mgs"), ((np.eye(3), "rgs", 0), "block_size")],
)
def test_bad_input(arguments, said):
    with pytest.raises(ValueError, match=said):
        rkrylov.orthogonalize(*arguments)


def test_more_columns_than_rows():
    X = gaussian((6, 10))
    Q, R = rkrylov.orthogonalize(X, "bcgs2", 4)
    assert (Q.shape, R.shape) == ((6, 6), (6, 10))
    np.testing.assert_allclose(Q @ R, X, atol=100 * EPS)
