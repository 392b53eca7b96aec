"""Test matrices, and measures of a factorization in double precision that use none of the library's code."""

import numpy as np

from problems.benchmark import timing

DTYPES = [np.float32, np.float64, np.complex64, np.complex128]
SKETCHES = ["sparse_sign", "gaussian", "rademacher", "srht", "countsketch", "leverage"]
RANDOMIZED = ["rcholqr", "rcholqr2", "rrrcholqr", "rrrcholqr2", "sketched_svd"]
METHODS = ["auto", *RANDOMIZED, "cholqr", "cholqr2", "scholqr2", "scholqr3", "householder"]
UNCONDITIONAL = ["auto", "householder", "rrrcholqr", "rrrcholqr2"]
ORTHONORMAL = ["auto", "rcholqr2", "rrrcholqr2", "cholqr2", "scholqr3", "householder"]
SMALL, LARGE = (600, 9), (23_000, 9)  # kernels take over at 200,000 entries


def gaussian(shape, dtype=np.float64, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal(shape)
    return (X + 1j * rng.standard_normal(shape) if np.dtype(dtype).kind == "c" else X).astype(dtype)


def wide(X):
    return X.astype(np.result_type(X.dtype, np.float64))


def column_error(X, Q, R):
    """The largest error of a column of Q R, relative to X's column."""
    X = wide(X)
    scales = 1 / np.maximum(abs(X).max(axis=0, initial=0), 1e-307)
    errors = np.linalg.norm(X * scales - wide(Q) @ (wide(R) * scales), axis=0)
    return (errors / np.maximum(np.linalg.norm(X * scales, axis=0), 1e-100)).max(initial=0)


def orthogonality(Q):
    return abs(np.linalg.eigvalsh(wide(Q).conj().T @ wide(Q)) - 1).max(initial=0)


def condition(Q):
    return np.linalg.cond(wide(Q)) if Q.size else 1.0


def assert_promise(X, f, method, slack=100, cond=10):
    """What `method` promises, with errors of at most `slack` times the machine epsilon."""
    tolerance = slack * np.finfo(f.R.dtype).eps
    assert f.Q.shape == (len(X), f.rank)
    assert f.R.shape == (f.rank, X.shape[1])
    if method.startswith("rrr"):
        assert sorted(f.perm) == list(range(X.shape[1]))
    else:
        assert (f.rank, list(f.perm)) == (min(X.shape), list(range(X.shape[1])))
    if method == "sketched_svd":
        assert abs(X - wide(f.Q) @ wide(f.R)).max(initial=0) <= tolerance * abs(X).max(initial=0) * X.size**0.5
    else:
        assert np.array_equal(f.R, np.triu(f.R))
        assert np.array_equal(f.R.diagonal(), abs(f.R.diagonal()))
        assert column_error(X[:, f.perm], f.Q, f.R) <= tolerance
    if method in ORTHONORMAL:
        assert orthogonality(f.Q) <= tolerance
    else:
        assert condition(f.Q) <= (1.01 if method == "cholqr" else cond)


def peak_bytes(run):
    run()  # kernels load
    return timing.peak_bytes(run)
