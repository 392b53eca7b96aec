"""The optional PARDISO, and ``RKRYLOV_DIRECT``."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from kernels.tall import gaussian
from scipy.sparse.linalg import MatrixRankWarning
from solver.systems import EPS, assert_solved, control_problem, solved
from solver.test_direct import MATRICES
from solver.test_spsolve import backward_error

import rkrylov
from benchmarks import jobs
from rkrylov.direct import pardiso
from rkrylov.direct.analysis import _PARDISO_WORK


@pytest.fixture
def installed(monkeypatch):
    if pardiso.load() is None:
        pytest.skip("needs pypardiso, which has no build for this machine")
    monkeypatch.setattr("rkrylov.direct.analysis._PARDISO_WORK", _PARDISO_WORK)


@pytest.fixture
def forced(installed, monkeypatch):
    monkeypatch.setenv("RKRYLOV_DIRECT", "pardiso")


@pytest.fixture
def matrix_types(monkeypatch):
    """Those that PARDISO has factored."""
    solver, seen = pardiso.load().PyPardisoSolver, []
    factorize = solver.factorize
    monkeypatch.setattr(solver, "factorize", lambda self, A: seen.append(self.mtype) or factorize(self, A))
    return seen


def test_large_real_factorizations_go_to_it_unless_superlu_is_forced(installed, monkeypatch):
    def who(A):
        return solved(A, gaussian(A.shape[0]), M="lu").direct_solver

    large = jobs.poisson(26, 3)
    assert [who(A) for A in (large, jobs.poisson(100, 2), 1j * large)] == ["pardiso", "superlu", "superlu"]
    monkeypatch.setenv("RKRYLOV_DIRECT", "superlu")
    assert who(large) == "superlu"


@pytest.mark.parametrize(
    ("kind", "matrix_type"), [("diffusion", -2), ("saddle point", -2), ("rows of a grid out of order", 11)]
)
def test_solves_with_a_its_transpose_and_a_pickled_copy(forced, matrix_types, kind, matrix_type):
    A = MATRICES[kind]()
    B, solver = gaussian((A.shape[0], 2), "complex128"), rkrylov.Solver(A, M="lu", rtol=1e-11)
    assert matrix_types == [matrix_type]
    for each, trans, matrix in (solver, "N", A), (solver, "T", A.T), (pickle.loads(pickle.dumps(solver)), "N", A):
        assert_solved(matrix, B, result := each.solve(B, trans=trans), 1e-11)
        assert result.iterations <= 3
        assert "with lu (pardiso)" in str(result)


@pytest.mark.parametrize("decades", [0, 8, 14])
def test_its_answers_are_checked_like_the_others(forced, matrix_types, decades):
    A, b = control_problem(40, decades)
    assert backward_error(A, rkrylov.spsolve(A, b), b) <= 500 * EPS
    assert matrix_types == [-2]


def test_a_singular_matrix_is_reported_although_it_perturbs_its_pivots(forced):
    A = scipy.sparse.block_diag([jobs.poisson(40, 2), np.ones((2, 2))])
    with pytest.warns(MatrixRankWarning):
        rkrylov.spsolve(A, gaussian(1602))
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        rkrylov.solve(A * (np.arange(1602) > 0), gaussian(1602), M="lu")


def test_a_bad_choice_names_the_cause(monkeypatch):
    A, b = jobs.poisson(50, 2), gaussian(2500)
    monkeypatch.setenv("RKRYLOV_DIRECT", "mumps")
    with pytest.raises(ValueError, match=r"RKRYLOV_DIRECT.*'superlu', 'pardiso'.*'mumps'"):
        rkrylov.spsolve(A, b)
    monkeypatch.setenv("RKRYLOV_DIRECT", "pardiso")
    monkeypatch.setattr(pardiso, "load", lambda: None)
    with pytest.raises(ImportError, match="needs pypardiso"):
        rkrylov.solve(A, b, M="lu")


@pytest.mark.parametrize("kind", ["diffusion", "rows of a grid out of order"])
@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_it_is_given_32_bit_indices_as_pypardiso_0_4_6_needs(forced, monkeypatch, kind, index):
    solver, seen = pardiso.load().PyPardisoSolver, set()
    call = solver._call_pardiso

    def checked_call(self, A, b):
        seen.update([A.indices.dtype.name, A.indptr.dtype.name])
        assert seen == {"int32"}  # before MKL can crash
        return call(self, A, b)

    monkeypatch.setattr(solver, "_call_pardiso", checked_call)
    A = scipy.sparse.csr_array(MATRICES[kind]())
    A = scipy.sparse.csr_array((A.data, A.indices.astype(index), A.indptr.astype(index)), A.shape)
    b, factored = gaussian(A.shape[0]), rkrylov.Solver(A, M="lu")
    assert_solved(A, b, factored.solve(b))
    assert_solved(A.T, b, factored.solve(b, trans="T"))
    assert seen == {"int32"}


def test_a_matrix_beyond_its_32_bit_indices_is_not_given_to_it(forced, matrix_types, monkeypatch):
    A = jobs.poisson(60, 2)
    monkeypatch.setattr(pardiso, "MOST_GIVEN", A.nnz - 1)
    assert solved(A, gaussian(3600), M="lu").direct_solver == "superlu"
    with pytest.raises(np.linalg.LinAlgError, match=f"A has {A.nnz:,} entries, and PARDISO's 32-bit indices allow"):
        pardiso.factor_by_pardiso(A, dissects=False)
    assert matrix_types == []
