"""Boundary values that are imposed by a huge diagonal."""

import numpy as np
import pytest
import scipy.sparse
from kernels.tall import gaussian
from solver.systems import SMALL, banded, solved

import rkrylov
from benchmarks import jobs


def with_penalty(n, penalty):
    """Laplace's equation on a grid, and its solution, which is linear."""
    A, (i, j) = jobs.poisson(n, 2), np.indices((n, n)).reshape(2, -1)
    is_fixed, x = np.isin(i, (0, n - 1)) | np.isin(j, (0, n - 1)), 1 + (i + 2 * j) / n
    return A + scipy.sparse.diags_array(penalty * is_fixed), penalty * is_fixed * x, x


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
def test_three_rows(form, orthogonalizer):
    A = form(np.array([[1e12, 0, 0], [-1, 2, -1], [0, 0, 1e12]]))
    np.testing.assert_allclose(solved(A, np.array([1e12, 0, 1e12]), M="jacobi", orthogonalizer=orthogonalizer).x, 1)


@pytest.mark.parametrize("penalty", [1e9, 1e16, 1e30])
@pytest.mark.parametrize("M", [None, "jacobi", "ilu0", "amg", "auto"])
@pytest.mark.parametrize("n", [12, 110])
def test_a_grid(n, M, penalty):
    A, b, x = with_penalty(n, penalty)
    result = solved(A, b, M=M)
    assert result.scaled_residuals <= 1e-8
    np.testing.assert_allclose(result.x, x, rtol=1e-4)


def test_the_drop_ins_and_a_block():
    A, b, x = with_penalty(40, 1e20)
    np.testing.assert_allclose(rkrylov.spsolve(A, b), x, rtol=1e-10)
    np.testing.assert_allclose(rkrylov.gmres(A, b, rtol=1e-10, M=rkrylov.ilu(A))[0], x, rtol=1e-6)
    np.testing.assert_allclose(solved(A, np.outer(b, [1, 0, 1j]), M="ilu0").x, np.outer(x, [1, 0, 1j]), rtol=1e-4)


def test_the_result_says_so_if_the_scaled_residual_cannot_pass():
    A, b, _ = with_penalty(30, 1e20)
    result = solved(A, b, M="jacobi", maxiter=5)
    assert result.scaled_residuals > 1e-3
    assert "x may be inaccurate" in str(result)
    with pytest.warns(rkrylov.ConvergenceWarning, match="x may be inaccurate"):
        rkrylov.Solver(A, M="jacobi", maxiter=5).inverse() @ b


def test_an_ordinary_matrix_is_left_alone():
    assert solved(banded(SMALL), gaussian(SMALL)).scaled_residuals is None


@pytest.mark.parametrize("penalty", [1e6, 1e20])
@pytest.mark.parametrize("n", [60, 200])
def test_a_domain_that_is_nearly_all_fixed(n, penalty):
    fixed = np.full((n, n), penalty)
    fixed[2 : n // 4, 2 : n // 4] = 0
    A, b = jobs.poisson(n, 2) + scipy.sparse.diags_array(fixed.ravel()), fixed.ravel() + 1
    exact = scipy.sparse.linalg.spsolve(A, b)
    np.testing.assert_allclose(rkrylov.spsolve(A, b), exact, rtol=1e-10)
    np.testing.assert_allclose(solved(A, b, M="auto").x, exact, rtol=1e-4)


@pytest.mark.parametrize("M", ["ilu0", "auto"])
def test_a_block_of_which_one_column_has_boundary_values(M):
    A, b, x = with_penalty(60, 1e30)
    np.testing.assert_allclose(solved(A, np.column_stack([b, np.ones(3600)]), M=M).x[:, 0], x, rtol=1e-4)
