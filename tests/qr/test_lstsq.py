"""`rkrylov.lstsq` against LAPACK."""

import numpy as np
import pytest
from kernels.tall import DTYPES, gaussian

import rkrylov

M, N = 30_000, 24


@pytest.fixture(scope="module")
def bases():
    return np.linalg.qr(gaussian((M, N + 1)))[0], np.linalg.qr(gaussian((N, N), seed=1))[0]


@pytest.fixture
def lapack(monkeypatch):
    """NumPy's function. Ours may no longer hand it a tall matrix."""
    original = np.linalg.lstsq
    monkeypatch.setattr(
        np.linalg, "lstsq", lambda a, *rest: pytest.fail("LAPACK") if len(a) == M else original(a, *rest)
    )
    return original


@pytest.mark.parametrize("residual", [0, 1e-6, 1e3])
@pytest.mark.parametrize("condition", [1, 1e4, 1e8, 1e11, 1e14])
def test_as_accurate_as_lapack(bases, lapack, condition, residual):
    (U, V), x = bases, gaussian(N)
    X = U[:, :N] * np.geomspace(1, 1 / condition, N) @ V
    b = X @ x + residual * U[:, N]
    ours, theirs = (solve(X, b, 1e-16)[0] for solve in (rkrylov.lstsq, lapack))
    bound = np.finfo(float).eps * condition * (np.linalg.norm(x) + condition * residual)  # Wedin's
    assert np.linalg.norm(ours - x) <= 10 * max(np.linalg.norm(theirs - x), bound / 10)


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
