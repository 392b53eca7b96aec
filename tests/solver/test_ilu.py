"""ILU(k) against the textbook's dense algorithm."""

import numpy as np
import pytest
import scipy.sparse
from kernels.tall import DTYPES, assert_rounds_to, gaussian
from solver.systems import LARGE, banded, solved

import rkrylov


def scattered(dtype="float64", rows=40):
    mask = np.random.default_rng(1).random((rows, rows)) < 0.07
    return gaussian((rows, rows), dtype) * mask + 6 * np.eye(rows, dtype=dtype)


def textbook_ilu(A, level):
    """Saad, Iterative Methods for Sparse Linear Systems, Algorithm 10.5."""
    LU, levels = A.copy(), np.where(A != 0, 0, np.inf)
    for i in range(len(A)):
        for k in range(i):
            if levels[i, k] <= level:
                LU[i, k] /= LU[k, k]
                LU[i, k + 1 :] -= LU[i, k] * LU[k, k + 1 :]
                levels[i, k + 1 :] = np.minimum(levels[i, k + 1 :], levels[i, k] + levels[k, k + 1 :] + 1)
        LU[i, levels[i] > level], levels[i, levels[i] > level] = 0, np.inf
    return np.tril(LU, -1) + np.eye(len(A)), np.triu(LU)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("ordering", ["natural", "rcm"])
@pytest.mark.parametrize("level", [0, 1, 2, 5, 1000])
def test_factors_and_their_action(level, ordering, dtype):
    A = scattered(dtype)
    M = rkrylov.ilu(scipy.sparse.csr_array(A), level, ordering)
    order = M.row_order
    L, U = textbook_ilu(A[order][:, order], level)
    for actual, expected in [(M.L.toarray(), L), (M.U.toarray(), U)]:
        np.testing.assert_array_equal(actual != 0, expected != 0)
        assert_rounds_to(actual, expected, dtype)
    x = gaussian(len(A), dtype)
    assert_rounds_to((M @ x)[order], np.linalg.solve(L @ U, x[order]), dtype)
    assert_rounds_to((M.H @ x)[order], np.linalg.solve((L @ U).conj().T, x[order]), dtype)


def test_zero_fill_reproduces_a_large_matrix_on_its_pattern():
    A = banded(LARGE)
    M = rkrylov.ilu(A)
    assert M.L.nnz + M.U.nnz == A.nnz + LARGE
    assert_rounds_to((M.L @ M.U)[A.nonzero()], A[A.nonzero()], "float64")


def test_rcm_finds_the_order_in_which_zero_fill_is_exact():
    order = np.random.default_rng(0).permutation(200)
    A = scipy.sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(200, 200), format="csr")[order][:, order]
    assert solved(A, gaussian(200), M=rkrylov.ilu(A, ordering="rcm")).iterations == 1
    assert solved(A, gaussian(200), M=rkrylov.ilu(A)).iterations > 5


@pytest.mark.parametrize("ordering", ["natural", "rcm"])
def test_matching_puts_the_large_entries_back_on_the_diagonal(ordering):
    A, order = scattered(), np.random.default_rng(0).permutation(40)
    M = rkrylov.ilu(A[order], ordering=ordering, matching=True)
    np.testing.assert_array_equal(order[M.row_order], M.column_order)
    assert solved(A[order], gaussian(40), M=M).iterations < 10


@pytest.mark.parametrize("factor", [1, 1j])
def test_a_lost_pivot_is_named_with_what_to_try(factor):
    with pytest.raises(ValueError, match=r"row 2\b.*'auto'"):
        rkrylov.ilu(factor * np.array([[1.0, 0, 0], [0, 1, 2], [0, 2, 4]]))


@pytest.mark.parametrize("name", ["HB/west0479", "Grund/bayer10"])
def test_zero_pivots_of_real_matrices(real_matrix, name):
    A = real_matrix(name)
    with pytest.raises(ValueError, match=r"row \d+.*'auto'"):
        rkrylov.solve(A, np.ones(A.shape[0]), M="ilu0")


@pytest.mark.parametrize(("options", "quoted"), [({"level": -1}, "-1"), ({"ordering": "amd"}, "'amd'")])
def test_bad_arguments(options, quoted):
    with pytest.raises(ValueError, match=quoted):
        rkrylov.ilu(np.eye(3), **options)


def test_unsorted_and_repeated_entries_give_the_same_factors_and_stay_as_they_are():
    A = scipy.sparse.csr_array(scattered())
    rows = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
    order = np.lexsort((-A.indices, rows)).repeat(2)
    messy = scipy.sparse.csr_array((A.data[order] / 2, A.indices[order], 2 * A.indptr), A.shape)
    M, (L, U) = rkrylov.ilu(messy), textbook_ilu(A.toarray(), 0)
    assert_rounds_to(M.L.toarray(), L, "float64")
    assert_rounds_to(M.U.toarray(), U, "float64")
    np.testing.assert_array_equal(messy.indices, A.indices[order])
