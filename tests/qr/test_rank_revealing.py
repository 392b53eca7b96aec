import numpy as np
import pytest
import scipy.linalg
from numpy.linalg import norm
from qr.measures import DTYPES, LARGE, SMALL, assert_promise, condition, gaussian, orthogonality, peak_bytes
from scipy.linalg import svdvals

import rkrylov
from orthogonalizers.factorizations.strong import strong_rrqr


def kahan(n, c=0.285):
    """Its columns shrink slightly, so that column pivoting leaves them in order."""
    rows = np.sqrt(1 - c * c) ** np.arange(n)
    return rows[:, None] * (np.eye(n) - c * np.triu(np.ones((n, n)), 1)) * (1 - 1e-10) ** np.arange(n)


def assert_strong(P, order, r):
    """Gu and Eisenstat's bounds for f = 1.5."""
    R, sigma = np.linalg.qr(P[:, order], mode="r"), svdvals(P)
    q = np.sqrt(1 + 1.5**2 * r * (P.shape[1] - r))
    assert abs(scipy.linalg.solve_triangular(R[:r, :r], R[:r, r:])).max() <= 1.5 + 1e-8
    assert (svdvals(R[:r, :r]) >= sigma[:r] / q).all()
    assert (svdvals(R[r:, r:]) <= sigma[r:] * q).all()


@pytest.mark.parametrize("r", [30, 80, 95])
def test_strong_rrqr_meets_its_bounds_on_kahans_matrix(r):
    K = kahan(96)
    with pytest.raises(AssertionError):
        assert_strong(K, scipy.linalg.qr(K, pivoting=True)[2], r)
    order, rank = strong_rrqr(K, len, r)
    assert rank == r
    assert_strong(K, order, r)


@pytest.mark.parametrize("shape", [(60, 25), (25, 200)])
@pytest.mark.parametrize("seed", range(3))
def test_strong_rrqr_meets_its_bounds_on_complex_matrices(shape, seed):
    P = (gaussian((shape[0], 25), complex, seed) * np.logspace(0, -5, 25)) @ gaussian((25, shape[1]), complex, 9)
    assert_strong(P, *strong_rrqr(P, len, 12))


@pytest.mark.parametrize("m", [96, 3000])
@pytest.mark.parametrize("method", ["rrrcholqr", "rrrcholqr2"])
def test_the_rank_of_kahans_matrix_is_revealed(method, m):
    X = np.linalg.qr(gaussian((m, 96)))[0] @ kahan(96)
    f = rkrylov.qr(X, method, tol=1e-9)
    assert f.rank == 95
    assert norm(X[:, f.perm] - f.Q @ f.R, 2) < 20 * svdvals(X)[-1]
    assert condition(X[:, f.perm[:95]]) < 1e4


@pytest.mark.parametrize("shape", [SMALL, LARGE, (6, 50)])
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("method", ["rrrcholqr", "rrrcholqr2"])
def test_rank_does_not_depend_on_the_columns_sizes(method, dtype, shape):
    X = gaussian((shape[0], 4), dtype) @ gaussian((4, shape[1]), dtype, 1)
    X[:, 1], X[:, 2] = 0, 1e-25 * gaussian(shape[:1], dtype, 2)
    f = rkrylov.qr(X, method)
    assert f.rank == 5
    assert 2 in f.perm[:5]
    assert_promise(X, f, method)


@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-10])
def test_tol_bounds_the_error_with_few_columns_to_spare(tol):
    X = (gaussian((4000, 60)) * np.logspace(0, -15, 60)) @ gaussian((60, 60), seed=1)
    X /= norm(X, axis=0)
    f, sigma = rkrylov.qr(X, "rrrcholqr2", tol=tol), svdvals(X)
    least = (np.sqrt(np.cumsum(sigma[::-1] ** 2)) > tol * sigma[0]).sum()
    assert least <= f.rank <= least + 4
    assert norm(X[:, f.perm] - f.Q @ f.R) < 2 * tol * sigma[0]


@pytest.mark.parametrize("sketch", ["sparse_sign", "gaussian", "srht", "countsketch"])
@pytest.mark.parametrize("rank", [0, 15, 50])
def test_low_rank_approximation_of_a_matrix_large_both_ways(rank, sketch):
    sigma = 0.8 ** np.arange(120)
    X = (np.linalg.qr(gaussian((1200, 120)))[0] * sigma) @ np.linalg.qr(gaussian((1500, 120), seed=1))[0].T
    errors = []
    for seed in range(7):
        f = rkrylov.qr(X, "rrrcholqr2", rank=rank, sketch=sketch, rng=seed)
        assert f.rank == rank
        assert f.sketch.size <= 160
        assert orthogonality(f.Q) < 1e-14
        errors.append(norm(X[:, f.perm] - f.Q @ f.R))
    # The error is random: about 1.6 times that of LAPACK's pivoted QR, and up to 2.5 times in a thousand draws.
    pivoted = norm(scipy.linalg.qr(X, mode="r", pivoting=True)[0][rank:])
    assert np.median(errors) <= 2 * pivoted
    assert max(errors) <= 4 * pivoted


@pytest.mark.parametrize("sketch", ["sparse_sign", "srht"])
def test_low_rank_approximation_needs_no_copy_of_x(sketch):
    X = gaussian((4000, 5)) @ gaussian((5, 1500), seed=1)
    with rkrylov.thread_limit(2):
        assert peak_bytes(lambda: rkrylov.qr(X, "rrrcholqr2", rank=8, sketch=sketch)) < 0.4 * X.nbytes
    assert rkrylov.qr(X, "rrrcholqr2", rank=8, sketch=sketch).rank == 5


@pytest.mark.parametrize(("m", "n", "sketch"), [(101, 100, None), (250, 100, None), (3000, 20, "leverage")])
@pytest.mark.parametrize("dtype", [float, complex])
def test_constant_columns_have_rank_one_where_rows_are_not_mixed(dtype, m, n, sketch):
    X = np.ones((m, n), dtype) * np.random.default_rng(0).choice([1, 0.1, 0.7], n)
    assert rkrylov.qr(X, "rrrcholqr", sketch=sketch).rank == 1


@pytest.mark.parametrize("dtype", [float, complex])
def test_constant_columns_have_rank_one_at_any_height(dtype):
    row = np.random.default_rng(0).choice([1, 0.1, 0.7], 70).astype(dtype)
    assert {rkrylov.qr(np.tile(row, (m, 1)), "rrrcholqr").rank for m in range(70, 700, 3)} == {1}
