"""The pair of triangular solves against SciPy's."""

import functools

import numpy as np
import pytest
import scipy.sparse
from kernels.tall import assert_rounds_to, gaussian, in_double
from scipy.sparse.linalg import spsolve_triangular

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
