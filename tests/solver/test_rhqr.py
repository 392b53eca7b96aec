"""Randomized Householder QR stays orthonormal under its sketch, whatever it is given."""

import numpy as np
import pytest
from kernels.tall import gaussian
from solver.systems import LARGE, banded, solved

import problems
import rkrylov
from orthogonalizers.small import dropping_columns


def loss(f):
    S = f.sketch.apply(f.Q)
    return np.linalg.norm(S.conj().T @ S - np.eye(S.shape[1]), 2)


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex128"])
@pytest.mark.parametrize("block_size", [1, 3, 8])
@pytest.mark.parametrize("drops", [True, False])
def test_a_numerically_singular_matrix(dtype, block_size, drops):
    X = problems.tall_graded(3000, 32, sigma=1e-18)
    X = (X * np.exp(1j * np.arange(3000))[:, None] if dtype == "complex128" else X).astype(dtype)
    with dropping_columns(drops):
        f = rkrylov.orthogonalize(X, "rhqr", block_size)
    eps = np.finfo(dtype).eps
    assert drops or f.rank == 32
    assert loss(f) < 100 * eps
    assert np.linalg.cond(f.Q) < 3
    assert np.linalg.norm(f.Q @ f.R - X) < 200 * eps * np.linalg.norm(X)


@pytest.mark.parametrize("scale", [1e-290, 1, 1e290])
def test_columns_that_lie_in_the_leading_rows_or_repeat(scale):
    X = np.hstack([np.eye(2000, 3), np.zeros((2000, 1)), gaussian((2000, 2)), np.eye(2000, 2)])
    f = rkrylov.orthogonalize(X * scale, "rhqr", 2)
    assert f.rank == 5
    assert loss(f) < 1e-14
    assert np.allclose(f.Q @ (f.R / scale), X, atol=1e-13)


def test_without_a_sketch_it_is_lapacks_factorization():
    X = gaussian((20, 20), "complex128")
    R = np.linalg.qr(X, mode="r")
    f = rkrylov.orthogonalize(X, "rhqr", 4)
    assert f.sketch is None
    assert np.allclose(f.R, R * np.sign(R.diagonal().real)[:, None], atol=1e-12)


@pytest.mark.parametrize("shape", [(LARGE, 1), (LARGE // 4, 8)], ids=str)
def test_gmres_takes_the_steps_of_rgs(shape):
    A, B = banded(shape[0], diagonal=2.3), gaussian(shape)
    rhqr, rgs = (solved(A, B, orthogonalizer=name, restart=80).iterations for name in ("rhqr", "rgs"))
    assert abs(rhqr - rgs) <= 2
