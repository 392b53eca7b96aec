"""`rkrylov.lstsq` against LAPACK."""

import numpy as np
import pytest
from kernels.tall import DTYPES, gaussian

import rkrylov

M, N = 30_000, 24


@pytest.fixture(scope="module")
def bases():
    return np.linalg.qr(gaussian((M, N + 8)))[0], np.linalg.qr(gaussian((N, N), seed=1))[0]


@pytest.fixture
def lapack(monkeypatch):
    """NumPy's function. Ours may no longer hand it a tall matrix."""
    original = np.linalg.lstsq
    monkeypatch.setattr(
        np.linalg, "lstsq", lambda a, *rest: pytest.fail("LAPACK") if len(a) == M else original(a, *rest)
    )
    return original


@pytest.mark.parametrize("residual", [0, 1e-6, 1e3])
@pytest.mark.parametrize(
    ("rank", "condition"), [(N, 1), (N, 1e4), (N, 1e8), (N, 1e11), (N, 1e14), (15, 1e4), (15, 1e8)]
)
def test_about_as_accurate_as_lapack(bases, lapack, rank, condition, residual):
    """Over eight right-hand sides, since the error of one may be small by chance."""
    U, V = bases
    X, x = U[:, :rank] * np.geomspace(1, 1 / condition, rank) @ V[:rank], V[:rank].T @ gaussian((rank, 8))
    B = X @ x + residual * U[:, N:]
    rcond = 1e-16 if rank == N else None
    together, theirs = (solve(X, B, rcond)[0] for solve in (rkrylov.lstsq, lapack))
    alone = np.column_stack([rkrylov.lstsq(X, b, rcond)[0] for b in B.T])  # for which BLAS sums in another order
    bound = np.finfo(float).eps * condition * (np.linalg.norm(x) + condition * np.linalg.norm(B - X @ x))  # Wedin's
    for ours in together, alone:
        assert np.linalg.norm(ours - x) <= max(10 * np.linalg.norm(theirs - x), bound / 10)


@pytest.mark.parametrize("units", [(1e-200, 1e-200), (1e200, 1e200), (1e-100, 1e150), (1e100, 1e-150)], ids=str)
@pytest.mark.parametrize("phase", [1, 0.6 + 0.8j])
def test_and_so_in_any_units(bases, lapack, phase, units):
    (U, V), x = bases, gaussian((N, 8))
    X = U[:, :N] * np.geomspace(1, 1e-6, N) @ (V * phase ** np.arange(N))
    solutions = (solve(units[0] * X, units[1] * (X @ x))[0] for solve in (rkrylov.lstsq, lapack))
    ours, theirs = (np.linalg.norm(solution * (units[0] / units[1]) - x) for solution in solutions)
    assert ours <= 10 * theirs


@pytest.mark.parametrize("rank", [N, 5])
def test_a_solution_that_overflows_is_not_finite(lapack, rank):
    X = 1e-200 * gaussian((M, rank))[:, np.arange(N) % rank]
    assert not np.isfinite(rkrylov.lstsq(X, 1e200 * gaussian(M, seed=1))[0]).any()


@pytest.mark.parametrize("b_type", ["float32", "complex128", "int64"])
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(M,), (M, 3)], ids=str)
@pytest.mark.parametrize("rank", [N, 5])
def test_the_four_results_are_numpys(lapack, rank, shape, dtype, b_type):
    X, B = gaussian((M, rank), dtype)[:, np.arange(N) % rank], (9 * gaussian(shape, "D" if "c" in b_type else "d", 1))
    for ours, theirs in zip(*(solve(X, B.astype(b_type)) for solve in (rkrylov.lstsq, lapack)), strict=True):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        np.testing.assert_allclose(
            ours, theirs, atol=1e3 * np.finfo(theirs.dtype).eps * abs(theirs).max(initial=0) if theirs.ndim else 0
        )


@pytest.mark.parametrize("shape", [(5, 3), (3, 5), (0, 2), (M, 0)], ids=str)
def test_small_and_wide(shape):
    X, b = gaussian(shape), gaussian(shape[0])
    np.testing.assert_array_equal(rkrylov.lstsq(X, b)[0], np.linalg.lstsq(X, b)[0])


def test_a_zero_matrix():
    x, _, rank, _ = rkrylov.lstsq(np.zeros((M, N)), np.ones(M))
    assert (rank, x.any()) == (0, False)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("name", ["a", "b"])
@pytest.mark.parametrize("rows", [30, M])
def test_data_that_is_not_finite(rows, name, bad):
    given = {"a": gaussian((rows, N)), "b": gaussian(rows)}
    given[name].flat[-3] = bad
    with pytest.raises(ValueError, match=f"{name} must be finite"):
        rkrylov.lstsq(**given)


@pytest.mark.filterwarnings("ignore:the matrix subclass")
@pytest.mark.parametrize("rows", [30, M])
@pytest.mark.parametrize("wraps", [(np.asmatrix, np.asmatrix), (np.asarray, np.asmatrix), (np.asmatrix, np.asarray)])
def test_a_matrix_comes_back_where_numpy_returns_one(wraps, rows):
    a, b = wraps[0](gaussian((rows, N))), wraps[1](gaussian((rows, 2), seed=1))
    for ours, theirs in zip(rkrylov.lstsq(a, b), np.linalg.lstsq(a, b), strict=True):
        assert (type(ours), np.shape(ours)) == (type(theirs), np.shape(theirs))
