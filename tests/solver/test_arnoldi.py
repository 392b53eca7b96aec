"""The Arnoldi relation, and the orthogonality that each method promises."""

import numpy as np
import pytest
import scipy.sparse
from kernels.tall import DTYPES, gaussian, in_double
from solver.systems import EPS, LARGE, SMALL, banded

import rkrylov


def assert_relation(A, B, f, dtype):
    Q, bound = in_double(f.Q), 100 * np.finfo(dtype).eps
    product = in_double(A) @ Q[:, : f.H.shape[1]]
    assert np.linalg.norm(product - Q @ f.H) <= bound * np.linalg.norm(product)
    assert np.linalg.norm(B - Q[:, : len(f.R)] @ f.R) <= bound * np.linalg.norm(B)


def loss_of_orthogonality(f):
    S = in_double(f.Q) if f.sketch is None else f.sketch.apply(f.Q)
    return np.linalg.norm(S.conj().T @ S - np.eye(S.shape[1]), 2)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("rows", "width"), [(SMALL, 1), (SMALL, 3), (2_001, 3), (LARGE, 1), (LARGE // 3, 3)])
def test_relation_and_orthogonality(orthogonalizer, dtype, rows, width):
    A, B, steps = banded(rows, dtype), gaussian((rows, width), dtype), 6
    f = rkrylov.arnoldi(A, B, steps, orthogonalizer)
    assert (f.Q.shape, f.Q.dtype) == ((rows, (steps + 1) * width), dtype)
    assert (f.H.shape, f.H.dtype) == (((steps + 1) * width, steps * width), in_double(B).dtype)
    assert not np.tril(f.H, -2 * width).any()
    assert (f.sketch is not None) == (orthogonalizer in ("rgs", "rcholqr", "selective", "rhqr") and rows > SMALL)
    assert_relation(A, B, f, dtype)
    if orthogonalizer in ("selective", "truncated"):
        return
    # The weaker ones lose orthogonality with the condition number of [B, A Q] = Q [R, H].
    factor = np.hstack([np.eye(len(f.H), width) @ f.R, f.H])
    power = {"bmgs": 1, "rcholqr": 1, "bcgs": 2, "bcgs-pip": 2}.get(orthogonalizer, 0)
    growth = np.linalg.cond(factor / np.linalg.norm(factor, axis=0)) ** power
    assert loss_of_orthogonality(f) <= 200 * np.finfo(dtype).eps * growth
    assert np.linalg.cond(in_double(f.Q)) < 3 or power == 2


@pytest.mark.parametrize("method", ["rgs", "bcgs2", "bcgs2-pip", "bcgs2-delayed"])
@pytest.mark.parametrize("width", [1, 3])
def test_the_stable_methods_stay_orthogonal_long_after_gmres_would_have_converged(method, width):
    A, B = banded(LARGE, diagonal=10.0), gaussian((LARGE, width))
    assert loss_of_orthogonality(rkrylov.arnoldi(A, B, 30, method)) < 1e4 * EPS


def test_a_single_precision_basis_under_double_precision_data(orthogonalizer):
    A, B = banded(LARGE), gaussian((LARGE, 3))
    f = rkrylov.arnoldi(A, B, 4, orthogonalizer, basis_dtype=np.float32)
    assert (f.Q.dtype, f.H.dtype) == (np.float32, np.float64)
    assert_relation(A, B, f, "float32")


@pytest.mark.parametrize("rows", [SMALL, LARGE])
def test_a_block_that_loses_rank_narrows(orthogonalizer, rows):
    A, B = scipy.sparse.diags_array(np.linspace(1, 2, rows)), gaussian((rows, 3))
    B[:, 1] = A @ (A @ B[:, 0])
    B[:, 2] = 2 * B[:, 0]
    f = rkrylov.arnoldi(A, B, 1, orthogonalizer)
    assert f.R.shape == (2, 3)
    assert_relation(A, B, f, "float64")
    assert np.linalg.cond(f.Q) < 3


def test_it_stops_at_an_invariant_subspace(robust_orthogonalizer):
    f = rkrylov.arnoldi(np.diag([1.0, 2, 3]), np.ones(3), 10, robust_orthogonalizer)
    np.testing.assert_allclose(np.sort(np.linalg.eigvals(f.H)), [1, 2, 3], rtol=100 * EPS)


def test_bad_input():
    with pytest.raises(ValueError, match="-1"):
        rkrylov.arnoldi(np.eye(3), np.ones(3), -1)
    with pytest.raises(ValueError, match="NaN"):
        rkrylov.arnoldi(lambda x: x * np.nan, np.ones(3), 2)
    with pytest.raises(ValueError, match="sketch of 3 rows"):
        rkrylov.arnoldi(banded(SMALL), np.ones(SMALL), 5, sketch_size=3)
