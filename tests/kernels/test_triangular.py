"""The pair of triangular solves against SciPy's."""

import functools

import numpy as np
import pytest
import scipy.sparse
from kernels.tall import assert_rounds_to, gaussian, in_double
from scipy.sparse.linalg import spsolve_triangular

import problems
import rkrylov
from rkrylov.operators.triangular import TriangularSolves

ROWS = 1_501


@functools.cache
def factors(dtype):
    places = tuple(np.random.default_rng(0).integers(ROWS, size=(2, 12 * ROWS), dtype=np.int32))
    E = scipy.sparse.csr_array((gaussian(12 * ROWS, dtype) / 10, places), (ROWS, ROWS))
    D = scipy.sparse.diags_array(2 + gaussian(ROWS, dtype, 1) / 4)
    return (scipy.sparse.tril(E, -1) + D).tocsr(), (scipy.sparse.triu(E, 1) - D).tocsr()


@pytest.mark.usefixtures("threads")
@pytest.mark.parametrize("width", [1, 3, 101])
@pytest.mark.parametrize("types", ["fff", "ddd", "FFF", "DDD", "dDD", "dfd"])
def test_permuted_solves(types, width):
    entry, source, target = types
    L, U = factors(entry)
    rows, columns = (np.random.default_rng(seed).permutation(ROWS) for seed in (1, 2))
    X, out = gaussian((ROWS, width), source), np.full((ROWS, width), np.nan, target)
    TriangularSolves.of(L, U, rows, columns).apply(X, out)
    expected = spsolve_triangular(in_double(U), spsolve_triangular(in_double(L), in_double(X)[rows]), lower=False)
    assert_rounds_to(out[columns], expected, target)


def test_the_factors_can_be_read_back():
    L, U = factors("D")
    solves = TriangularSolves.of(L, U, np.arange(ROWS), np.arange(ROWS))
    lower, upper = solves.factor(upper=False), solves.factor(upper=True)
    assert (lower.diagonal() == 1).all()
    assert scipy.sparse.triu(lower, 1).nnz == scipy.sparse.tril(upper, -1).nnz == 0
    assert abs(lower @ upper - L @ U).max() < 50 * np.finfo(float).eps


@pytest.mark.parametrize("threads", [2, 3])
@pytest.mark.parametrize("dtype", [float, complex])
def test_a_pipeline_gives_the_bits_of_one_thread(dtype, threads):
    A = problems.convection_diffusion(40).astype(dtype)
    M, x = rkrylov.ilu(A), gaussian(A.shape[0], dtype)
    with rkrylov.thread_limit(1):
        alone = M @ x
    assert_rounds_to(M.L @ (M.U @ alone), x, dtype)
    with rkrylov.thread_limit(threads):
        for _ in range(60):
            np.testing.assert_array_equal(M @ x, alone)
    assert all(M._operator._pipelines[threads])


def test_single_precision_factors_only_where_they_act_alike():
    stable = TriangularSolves.of(*factors("d"), None, None)
    x = gaussian((ROWS, 1))
    exact, rounded = np.empty((2, ROWS, 1))
    stable.apply(x, exact)
    stable.in_single().apply(x, rounded)
    assert 1e-10 < abs(rounded - exact).max() / abs(exact).max() < 1e-5

    identity = scipy.sparse.eye_array(ROWS, format="csr")
    # The recurrence y[i] = x[i] + 2 c y[i - 1] - y[i - 2] resonates, at a frequency that rounding c shifts.
    resonant = scipy.sparse.diags_array([1, -2 + 1e-5, 1], offsets=[0, -1, -2], shape=(ROWS, ROWS), format="csr")
    for L, U in (resonant, identity), (identity, 1e-60 * identity):
        solves = TriangularSolves.of(L, U, None, None)
        with np.errstate(all="ignore"):
            assert solves.in_single() is solves
