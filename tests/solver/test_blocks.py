"""Many columns: shared spaces, blocks in turn, and columns that leave the block."""

import numpy as np
import pytest
import scipy.sparse
from kernels.tall import gaussian
from solver.systems import EPS, LARGE, SMALL, assert_solved, banded, solved, unsolved

import rkrylov


@pytest.mark.parametrize("rows", [SMALL, 4_001])
@pytest.mark.parametrize("M", [None, "ilu0"])
@pytest.mark.parametrize("block_size", [1, 3])
def test_blocks_in_turn_are_those_of_separate_solves(rows, block_size, M):
    A, B = banded(rows, diagonal=2.3), gaussian((rows, 7))
    options = {"M": M, "restart": 3, "maxiter": 7, "orthogonalizer": "bcgs2", "block_size": block_size, "rtol": 0}
    parts = [unsolved(A, B[:, j : j + block_size], **options).x for j in range(0, 7, block_size)]
    np.testing.assert_allclose(unsolved(A, B, **options).x, np.hstack(parts), rtol=0, atol=1e3 * EPS)


@pytest.mark.parametrize("block_size", [1, 3])
def test_the_block_size_is_obeyed_while_columns_finish_at_different_steps(orthogonalizer, block_size):
    A, B = banded(4_001), gaussian((4_001, 7))
    x0 = solved(A, B).x + gaussian(B.shape, seed=1) * np.logspace(-12, 0, 7)
    cycles = solved(A, B, x0=x0, restart=8, block_size=block_size, orthogonalizer=orthogonalizer).history.cycles
    assert max(cycle.block_size for cycle in cycles) == cycles[0].block_size == block_size


@pytest.mark.parametrize("shape", [(20, 70), (SMALL, 200), (1_001, 50)], ids=str)
@pytest.mark.parametrize("block_size", [None, 1000])
def test_many_columns(shape, block_size):
    A, B = banded(shape[0], diagonal=6.0), gaussian(shape)
    assert_solved(A, B, rkrylov.solve(A, B, block_size=block_size))


def test_a_shared_space_saves_steps():
    A, B = scipy.sparse.diags_array(np.r_[np.logspace(-5, -1, 12), np.linspace(1, 2, 400)]), gaussian((412, 12))
    assert solved(A, B, block_size=12).iterations < solved(A, B, block_size=1).iterations / 3


def test_dependent_and_zero_columns_cost_no_products(robust_orthogonalizer):
    A, b, widths = banded(SMALL), gaussian(SMALL), []
    B = np.outer(b, [1, 0, -2, 1e-30, 0.5])

    def product(X):
        widths.append(X.shape[1])
        return A @ X

    result = rkrylov.solve(product, B, block_size=5, restart=100, orthogonalizer=robust_orthogonalizer)
    assert_solved(A, B, result)
    assert widths.count(1) == result.iterations == solved(A, b, restart=100).iterations


@pytest.mark.parametrize("rows", [SMALL, LARGE // 3])
@pytest.mark.parametrize("noise", [0, 1e-14, 1e-8])
def test_losing_rank_within_a_cycle_does_no_harm(robust_orthogonalizer, rows, noise):
    A, b = banded(rows), gaussian(rows)
    B = np.column_stack([b, A @ b, A @ (A @ (A @ b))]) + noise * gaussian((rows, 3), seed=1)
    together = solved(A, B, block_size=3, orthogonalizer=robust_orthogonalizer)
    assert together.iterations <= 1.2 * solved(A, b, orthogonalizer=robust_orthogonalizer).iterations


def test_a_hopeless_column_does_not_hold_back_the_others():
    A, B = np.diag([1.0, 2, 0]), np.array([[1.0, 1], [1, 1], [1, 0]])
    result = unsolved(A, B)
    np.testing.assert_allclose(result.residuals, [3**-0.5, 0], rtol=0, atol=1e-8)
