"""The operators that only the eigensolver uses, against SciPy's products."""

import numpy as np
import pytest
import scipy.sparse
from kernels.tall import assert_rounds_to, gaussian

from benchmarks import jobs
from orthogonalizers.runtime.program import run
from rkrylov.eigen.transformations import direct_solver
from rkrylov.operators.gram import SparseGram
from rkrylov.operators.rectangular import Rectangular


@pytest.mark.usefixtures("threads")
@pytest.mark.parametrize("width", [1, 3, 11])
@pytest.mark.parametrize("shape", [(9000, 700), (300, 200_000)], ids=str)
def test_products_with_a_gram_matrix(shape, width):
    B = scipy.sparse.random_array(shape, density=1e5 / np.prod(shape), format="csr", rng=0)
    gram, X, Y = SparseGram(B), gaussian((shape[1], width)), gaussian((shape[0], width))
    assert_rounds_to(gram @ X, B.T @ (B @ X), "d")
    assert_rounds_to(Rectangular(B).adjoint_times(Y), B.T @ Y, "d")
    x, base = gaussian((shape[1], 1)), gaussian((shape[1], 1), seed=1)
    expected = 3 * (B.T @ (B @ x) - 2 * x) - base
    run(*gram.shifted(2, 3).jobs(x, base, 1, base, -1))
    assert_rounds_to(base, expected, "d")


@pytest.mark.parametrize("dtype", "dD")
@pytest.mark.parametrize("shift", [0, 0.013], ids=["definite", "indefinite"])
def test_a_definite_band_keeps_one_triangle(shift, dtype):
    phases = scipy.sparse.diags_array(np.sign(gaussian(5000, dtype)))
    A = jobs.compressed(phases.conj() @ jobs.poisson(5000, 1) @ phases - shift * scipy.sparse.eye_array(5000))
    half, whole = (direct_solver(A, given).factors() for given in (True, False))
    B = A @ gaussian((5000, 2), dtype)
    assert_rounds_to(A @ (half @ B), B, "d", 1e6)
    assert (half._substitution.func is not whole._substitution.func) == (shift == 0)
