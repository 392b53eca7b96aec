"""CSR times a block against SciPy's product."""

import numpy as np
import pytest
import scipy.sparse
from kernels.tall import assert_rounds_to, gaussian, in_double

from rkrylov.operators import as_operator


def ragged(rows, dtype, index=np.int32):
    """Rows of 0 to 8 entries, unsorted and with repeats."""
    rng = np.random.default_rng(0)
    starts = np.concatenate([[0], np.cumsum(rng.integers(9, size=rows))])
    A = scipy.sparse.csr_array((gaussian(starts[-1], dtype), rng.integers(rows, size=starts[-1]), starts), (rows, rows))
    A.indices, A.indptr = A.indices.astype(index), A.indptr.astype(index)
    return A


def check_product(A, X, out):
    as_operator(A, "A").apply(X, out)
    assert_rounds_to(out, in_double(A.copy()) @ in_double(X), out.dtype)


@pytest.mark.usefixtures("threads")
@pytest.mark.parametrize(("rows", "width"), [(16_001, 1), (7_001, 3), (401, 67)])
@pytest.mark.parametrize("types", ["fff", "ddd", "FFF", "DDD", "dDD", "dff", "dfd"])
def test_product(types, rows, width):
    entry, source, target = types
    check_product(ragged(rows, entry), gaussian((rows, width), source), np.full((rows, width), np.nan, target))


@pytest.mark.parametrize("width", [2, 4, 8, 9, 16, 17, 32, 33])
def test_widths_at_the_edges_of_panels_write_nothing_beyond_the_block(width):
    padded = np.full((6_003, width), 7.0)
    check_product(ragged(6_001, "d"), gaussian((6_001, width)), padded[1:-1])
    assert (padded[[0, -1]] == 7).all()


def test_64_bit_indices_and_column_major_blocks():
    check_product(ragged(7_001, "d", np.int64), gaussian((3, 7_001)).T, np.empty((7_001, 3), order="F"))


@pytest.mark.parametrize("types", ["df", "DF"])
@pytest.mark.parametrize("shape", [(101, 1), (16_001, 1), (7_001, 3)], ids=str)
def test_the_single_precision_copy(types, shape):
    A, X = ragged(shape[0], types[0]), gaussian(shape, types[1])
    operator, before, out = as_operator(A, "A"), A.data.copy(), np.full_like(X, np.nan)
    operator.in_single().apply(X, out)
    assert_rounds_to(out, A @ X, X.dtype)
    assert (operator.in_single().dtype, operator.dtype) == (X.dtype, A.dtype)
    np.testing.assert_array_equal(A.data, before)
