"""Every method on benign data: types, layouts, sketches, options and memory."""

import numpy as np
import pytest
import scipy.sparse
from qr.measures import (
    DTYPES,
    LARGE,
    METHODS,
    RANDOMIZED,
    SKETCHES,
    SMALL,
    assert_promise,
    gaussian,
    orthogonality,
    peak_bytes,
)
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import rkrylov
from orthogonalizers.sketches import SRHT


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def unaligned(X):
    Y = np.empty(X.nbytes + 1, np.uint8)[1:].view(X.dtype).reshape(X.shape)
    Y[...] = X
    return Y


LAYOUTS = {
    "C": np.copy,
    "Fortran": np.asfortranarray,
    "every other row": lambda X: np.repeat(X, 2, axis=0)[::2],
    "every other column": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "reversed": lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
    "read-only": read_only,
    "unaligned": unaligned,
    "byte-swapped": lambda X: X.astype(X.dtype.newbyteorder()),
}


@pytest.mark.parametrize("shape", [SMALL, LARGE])
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("method", METHODS)
def test_each_method_keeps_its_promise_and_agrees_with_lapack(method, dtype, shape):
    X = gaussian(shape, dtype)
    f = rkrylov.qr(X, method)
    assert f.Q.dtype == f.R.dtype == dtype
    assert_promise(X, f, method)
    if method in ("auto", "rcholqr2", "rrrcholqr2", "cholqr", "cholqr2", "scholqr3", "householder"):
        R = np.linalg.qr(X[:, f.perm].astype(complex), mode="r")
        assert abs(f.R - R * np.sign(R.diagonal().real)[:, None]).max() < 100 * np.finfo(dtype).eps * abs(R).max()


@pytest.mark.parametrize(("shape", "dtype"), [(SMALL, np.complex64), (LARGE, np.float64)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout_and_overwriting_do_not_change_the_result(layout, shape, dtype):
    X = gaussian(shape, dtype)
    for method in ("auto", "rrrcholqr", "sketched_svd", "cholqr2", "householder"):
        given = LAYOUTS[layout](X)
        assert_promise(X, rkrylov.qr(given, method), method)
        assert np.array_equal(given, X)
        f = rkrylov.qr(given, method, overwrite=True)
        assert_promise(X, f, method)
        if layout == "Fortran":
            assert np.shares_memory(f.Q, given)
        if layout == "read-only":
            assert np.array_equal(given, X)


@pytest.mark.parametrize("sketch", [*SKETCHES, "matrix", "sparse", "function", "operator", "object"])
@pytest.mark.parametrize("method", RANDOMIZED)
def test_every_sketch_serves_every_randomized_method(method, sketch):
    theta = gaussian((60, 1500), seed=1)
    given = {
        "matrix": theta,
        "sparse": scipy.sparse.coo_array(theta * (theta > 1) * np.sign(gaussian(theta.shape, seed=2))),
        "function": lambda V: theta @ V,
        "operator": aslinearoperator(theta),
        "object": SRHT(60, 1500),
    }
    for dtype in (np.float32, np.complex128):
        X = gaussian((1500, 6), dtype) * np.arange(1, 7, dtype=np.float32)
        f = rkrylov.qr(X, method, sketch=given.get(sketch, sketch))
        assert_promise(X, f, method)
        assert f.sketch.size < 750
        if not method.endswith("2"):
            assert orthogonality(f.S) < 1e-14  # double precision, whatever X is
            assert abs(f.sketch.apply(f.Q) - f.S).max() < 20 * np.finfo(dtype).eps


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize("method", RANDOMIZED)
def test_a_users_sketch_need_not_be_normalised(method, scale):
    X = gaussian(SMALL)
    assert_promise(X, rkrylov.qr(X, method, sketch=scale * gaussian((60, len(X)), seed=1)), method)


@pytest.mark.parametrize("shape", [SMALL, LARGE])
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("method", ["rcholqr2", "rrrcholqr2"])
def test_implicit_q_acts_as_the_explicit_one(method, dtype, shape):
    X = gaussian(shape, dtype)
    f, (Q, R) = rkrylov.qr(X, method, implicit=True), rkrylov.qr(X, method)
    assert isinstance(f.Q, LinearOperator)
    assert np.array_equal(f.R, R)
    Y, W = gaussian((shape[1], 3), np.complex128, 1), gaussian((shape[0], 3), np.complex128, 2)
    pairs = [(f.Q @ Y, Q @ Y), (f.Q @ Y[:, 0], Q @ Y[:, 0]), (f.Q.H @ W, Q.conj().T @ W), (W[:, 0] @ f.Q, W[:, 0] @ Q)]
    for ours, explicit in pairs:
        assert ours.shape == explicit.shape
        assert np.linalg.norm(ours - explicit) < 100 * np.finfo(dtype).eps * np.linalg.norm(explicit)


@pytest.mark.parametrize("shape", [(5, 0), (5, 3)])
def test_implicit_q_without_columns_is_still_an_operator(shape):
    Q = rkrylov.qr(np.zeros(shape), "rrrcholqr2", implicit=True).Q
    assert np.array_equal(Q.matvec(np.empty(0)), np.zeros(5))
    assert Q.rmatvec(np.ones(5)).shape == (0,)


def test_the_seed_decides_the_bits():
    X = gaussian(LARGE)
    first, again, other = (rkrylov.qr(X, "rcholqr", rng=seed).Q for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


def test_auto_takes_the_fast_route_only_where_it_pays():
    chosen = [rkrylov.qr(gaussian(shape)).method for shape in (LARGE, SMALL, (900, 250))]
    assert chosen == ["rcholqr2", "householder", "householder"]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("method", [*METHODS, "fallback"])
@pytest.mark.slow
def test_peak_memory_is_q_and_a_small_workspace(method, order):
    X = np.array(gaussian((30_000, 32), np.float32), order=order)
    X = np.array(np.vstack([X] * 10), order=order)
    if method == "fallback":
        X[:, 3], method = 0, "auto"
    huge_page = 2**21  # on which a large array starts, after memory that is never touched
    with rkrylov.thread_limit(2):
        assert peak_bytes(lambda: rkrylov.qr(X, method)) < 1.3 * X.nbytes
        if method in ("auto", "rrrcholqr2", "scholqr3"):
            assert peak_bytes(lambda: rkrylov.qr(X, method, overwrite=True)) < 0.3 * X.nbytes + huge_page


@pytest.mark.parametrize(
    ("X", "options", "error", "message"),
    [
        (np.ones(3), {}, ValueError, r"shape \(3,\)"),
        ([["a"]], {}, TypeError, "numbers"),
        (scipy.sparse.eye_array(3), {}, TypeError, "toarray"),
        (np.ma.masked_equal(np.eye(3), 0), {}, ValueError, "masked"),
        (np.eye(3), {"method": "qr"}, ValueError, "'qr'"),
        (np.eye(3), {"tol": 0.1}, ValueError, "takes no tol.*rrrcholqr"),
        (np.eye(3), {"method": "rcholqr", "implicit": True}, ValueError, "takes no implicit"),
        (np.eye(3), {"method": "cholqr", "sketch": "srht"}, ValueError, "takes no sketch"),
        (np.eye(3), {"method": "rrrcholqr", "tol": np.nan}, ValueError, "nan"),
        (np.eye(3), {"method": "rrrcholqr", "rank": -1}, ValueError, "-1"),
        (np.eye(3), {"method": "rcholqr", "sketch_size": 2, "sketch": "gaussian"}, ValueError, "2 rows"),
        (np.eye(3), {"method": "rcholqr", "sketch": np.eye(4)}, ValueError, "4 rows"),
        (np.eye(3), {"method": "rcholqr", "sketch": 1j * np.eye(3)}, ValueError, "complex"),
        (np.eye(2, 3), {"method": "rcholqr2"}, np.linalg.LinAlgError, "more columns.*'auto'"),
    ],
)
def test_bad_arguments_are_explained(X, options, error, message):
    with pytest.raises(error, match=message):
        rkrylov.qr(X, **options)


def test_the_result_is_indexed_like_numpys():
    X = np.random.default_rng(0).standard_normal((50, 3))
    ours, numpys = rkrylov.qr(X), np.linalg.qr(X)
    assert len(ours) == len(numpys)
    for index in 0, 1, -1, -2, np.int64(1):
        np.testing.assert_allclose(abs(ours[index]), abs(numpys[index]), atol=1e-13)
    for part in slice(None), slice(1), slice(None, None, -1), slice(2, 5):
        assert type(ours[part]) is tuple
        assert [factor.shape for factor in ours[part]] == [factor.shape for factor in numpys[part]]
    with pytest.raises(IndexError):
        ours[2]
    with pytest.raises(TypeError):
        ours["Q"]
