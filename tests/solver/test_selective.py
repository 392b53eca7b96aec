"""GMRES on a basis that is not orthonormal: truncated and selective orthogonalization, and a user's class."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
from kernels.tall import gaussian
from solver.systems import LARGE, SMALL, banded, relative_residuals, solved, with_outliers

import problems
import rkrylov
from benchmarks import jobs
from orthogonalizers import BMGS, Selective, Truncated
from orthogonalizers.listing.block_step import BlockSteps

BOTH = pytest.mark.parametrize("method", ["selective", "truncated"])


class LastTwo(rkrylov.Orthogonalizer):
    """As a new user would write it, without saying that it is not orthonormal."""

    def extend(self, W):
        basis = self.basis
        first = max(len(basis.blocks) - 2, 0)
        C = np.zeros((basis.size, W.shape[1]), W.dtype)
        if basis.size:
            C[basis.offsets[first] :] = basis.inner(W, slice(first, None))
            basis.subtract(W, C[basis.offsets[first] :], first)
        R = np.linalg.cholesky(basis.inner(W, gram=True)[basis.size :], upper=True)
        basis.append(W, R=R)
        return np.vstack([C, R])


class DeclaredLastTwo(LastTwo):
    orthonormal = False


def least_residuals(A, B, steps):
    """Of each column over the block Krylov space, by LAPACK on a basis that is orthonormalised twice."""
    Q = np.linalg.qr(B)[0]
    for _ in range(steps - 1):
        W = A @ Q[:, -B.shape[1] :]
        for _ in range(2):
            W = np.linalg.qr(W - Q @ (Q.conj().T @ W))[0]
        Q = np.hstack([Q, W])
    AQ = A @ Q
    return np.linalg.norm(B - AQ @ scipy.linalg.lstsq(AQ, B)[0], axis=0) / np.linalg.norm(B, axis=0)


@pytest.mark.filterwarnings("ignore::rkrylov.ConvergenceWarning")
@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize(("rows", "columns"), [(SMALL, 1), (SMALL, 3), (LARGE, 1), (LARGE // 2, 3), (LARGE // 4, 8)])
@pytest.mark.parametrize("method", ["selective", "truncated", DeclaredLastTwo])
def test_a_cycle_comes_near_the_least_residual(method, rows, columns, dtype):
    A, B = banded(rows, dtype, 2.5), gaussian((rows, columns), dtype)
    result = rkrylov.solve(A, B, orthogonalizer=method, restart=12, maxiter=12)
    ratios = result.residuals / least_residuals(A, B, 12)
    assert len(result.history.cycles) == 1
    assert ratios.min() > 1 - 1e-6
    assert ratios.max() < 1.5  # a sketch of four rows a vector gives about 1.15


@BOTH
@pytest.mark.parametrize("shape", [(SMALL, 2), (LARGE, 1), (LARGE // 4, 8)], ids=str)
@pytest.mark.parametrize("options", [{"side": "left"}, {"flexible": True}, {"sketch": "srht"}], ids=str)
def test_each_kind_of_cycle_takes_the_steps_of_full_gmres(method, shape, options):
    A, B = banded(shape[0], diagonal=2.4), gaussian(shape)
    M = rkrylov.ilu(banded(shape[0], diagonal=6.0))
    full = solved(A, B, M=M, orthogonalizer="bcgs2", restart=60, side=options.get("side", "right"))
    result = solved(A, B, M=M, orthogonalizer=method, restart=60, **options)
    assert result.iterations <= 1.15 * full.iterations + 2


@BOTH
@pytest.mark.parametrize("rows", [SMALL, LARGE // 4])
def test_a_block_that_loses_rank_at_once_or_later(method, rows):
    A, B = banded(rows), gaussian((rows, 9))
    B[:, 1] = B[:, 0]
    B[:, 3] = A @ (A @ (A @ B[:, 2]))  # which the compiled step meets
    full = solved(A, B, orthogonalizer="bcgs2").iterations
    assert solved(A, B, orthogonalizer=method).iterations <= (full + 5 if method == "selective" else 3 * full)


@BOTH
@pytest.mark.parametrize("shape", [(LARGE, 1), (LARGE // 4, 8)], ids=str)
def test_an_invariant_space_ends_the_cycle(method, shape):
    A = scipy.sparse.diags_array(np.resize([1.0, 2.0, 3.0, 5.0], shape[0]), format="csr")
    assert solved(A, gaussian(shape), orthogonalizer=method, rtol=1e-12).iterations <= 8


@pytest.mark.parametrize("columns", [1, 8])
def test_selection_keeps_the_basis_in_condition_where_truncation_does_not(columns):
    A, B = with_outliers(LARGE), gaussian((LARGE, columns))
    A = A + scipy.sparse.diags_array(np.r_[np.zeros(LARGE - 12), np.geomspace(20, 300, 12)])
    A = A + scipy.sparse.eye_array(LARGE, k=3)
    selective, truncated = (rkrylov.arnoldi(A, B, 40, method) for method in ("selective", "truncated"))
    for f in selective, truncated:
        assert abs(A @ f.Q[:, :-columns] - f.Q @ f.H).max() < 1e-7
    assert np.linalg.cond(selective.Q) < 3e6 < np.linalg.cond(truncated.Q)
    assert np.count_nonzero(truncated.H, axis=0).max() <= 3 * columns
    assert truncated.sketch is None


def test_selection_reads_few_vectors_in_the_steps_of_rgs():
    A = jobs.recirculating(110, 1000)
    M, b = rkrylov.ilu(A), gaussian(A.shape[0])
    steps = {name: solved(A, b, M=M, orthogonalizer=name, restart=200).iterations for name in ("rgs", "selective")}
    assert steps["selective"] <= 1.05 * steps["rgs"]
    H = rkrylov.arnoldi(scipy.sparse.linalg.aslinearoperator(A) @ M, b, steps["rgs"], "selective").H
    assert np.count_nonzero(H) < 0.4 * np.count_nonzero(np.triu(np.ones(H.shape), -1))


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64", "complex128"])
@pytest.mark.parametrize("columns", [7, 16, 27])
def test_compiled_block_steps_match_numpys(columns, dtype, monkeypatch):
    rows = LARGE // 2
    A, B = with_outliers(rows, dtype), gaussian((rows, columns), dtype)
    A = (A + scipy.sparse.diags_array(np.r_[np.zeros(rows - 5), np.geomspace(1e2, 1e3, 5)])).astype(dtype)
    A = (A + scipy.sparse.eye_array(rows, k=-2)).astype(dtype)
    taken, extend = [], BlockSteps.extend
    monkeypatch.setattr(BlockSteps, "extend", lambda steps: taken.append(extend(steps)) or taken[-1])
    compiled = rkrylov.arnoldi(A, B, 4, "selective")
    monkeypatch.setattr(BlockSteps, "extend", lambda _: None)
    plain = rkrylov.arnoldi(A, B, 4, "selective")
    tolerance = np.finfo(dtype).eps ** 0.4
    assert any(coefficients is not None for coefficients in taken)
    assert abs(A @ compiled.Q[:, :-columns] - compiled.Q @ compiled.H).max() < tolerance
    assert np.linalg.norm(compiled.H - plain.H) < tolerance * np.linalg.norm(plain.H)


@pytest.mark.parametrize("columns", [1, 8])
@pytest.mark.parametrize("method", [Selective, Truncated(k=3)], ids=["selective", "truncated"])
def test_one_reduction_a_step(method, columns):
    A, B = banded(LARGE, diagonal=2.3), gaussian((LARGE, columns))
    shorter, longer = (solved(A, B, orthogonalizer=method, restart=100, rtol=rtol) for rtol in (1e-3, 1e-6))
    assert len(longer.history.cycles) == 1
    assert longer.history.reductions - shorter.history.reductions == longer.iterations - shorter.iterations > 0


@pytest.mark.parametrize("columns", [1, 2])
def test_a_truncated_cycle_ends_before_rounding_errors_spoil_x(columns):
    A = jobs.elasticity(30, 6)
    B = gaussian((A.shape[0], columns))
    result = solved(A, B, M=rkrylov.ilu(A), orthogonalizer=Truncated(k=1), restart=300, rtol=1e-7)
    ends = np.cumsum([cycle.steps for cycle in result.history.cycles])
    worst = result.history.residuals.max(axis=1)
    assert ends[0] < min(300, result.iterations)
    assert worst[ends[0]] < 2 * worst[ends[0] - 1]  # the true residual, and the estimate before it


@pytest.mark.filterwarnings("ignore::rkrylov.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_class_needs_only_to_say_that_it_is_not_orthonormal(real_matrix, seed):
    """Without that line it may converge late or stall, and the result must say which."""
    A = real_matrix("HB/sherman5")
    b, options = gaussian(A.shape[0], seed=seed), {"M": "ilu0", "restart": 60}
    declared = solved(A, b, orthogonalizer=DeclaredLastTwo, **options)
    mistaken = rkrylov.solve(A, b, orthogonalizer=LastTwo, **options)
    assert mistaken.converged == (relative_residuals(A, mistaken.x, b).max() <= 1e-8)
    assert declared.iterations < 0.5 * mistaken.iterations
    assert "orthonormal" not in str(declared)
    assert "set orthonormal = False" in str(mistaken)


@pytest.mark.parametrize("restart", [None, 100])
def test_auto_leaves_selection_where_the_matrix_leaves_no_digits_for_it(real_matrix, restart):
    A, B, M = problems.Recipe(real_matrix("HB/watt_2"), columns=1).prepare()
    methods = [cycle.orthogonalizer for cycle in solved(A, B, M=M, restart=restart, rtol=1e-6).history.cycles]
    assert methods.count("selective") <= 4


def test_a_block_that_single_precision_holds_back_leaves_it_soon(real_matrix):
    A, B, M = problems.Recipe(real_matrix("PARSEC/Si10H16"), columns=8).prepare()
    assert solved(A, B, M=M, method="gmres", rtol=1e-7).iterations < 300


def test_a_single_solve_of_long_vectors_touches_few_of_them_where_a_solver_takes_a_long_cycle():
    A = jobs.convection(52, 3, 100)
    b = gaussian(A.shape[0])
    once = solved(A, b, method="gmres").history.cycles
    assert {(cycle.orthogonalizer, cycle.steps) for cycle in once[:2]} == {("selective", 30)}
    kept = rkrylov.Solver(A, method="gmres").solve(b)
    assert np.linalg.norm(b - A @ kept.x) <= 1e-8 * np.linalg.norm(b)
    assert kept.iterations < 0.8 * sum(cycle.steps for cycle in once)


def test_a_single_solve_of_long_vectors_recycles_where_restarts_cost_steps():
    A = jobs.convection(370, 2, 100)
    cycles = solved(A, gaussian(A.shape[0]), M="ilu0", method="gmres").history.cycles
    assert cycles[0].orthogonalizer == "selective"
    assert any(cycle.recycled for cycle in cycles)


def test_a_last_selective_cycle_is_not_given_up_for_recycling(real_matrix):
    A = real_matrix("PARSEC/H2O")
    cycles = solved(A, gaussian(A.shape[0]), restart=230).history.cycles
    assert cycles[0].steps == 230
    assert cycles[1].orthogonalizer == "selective"


def test_a_sound_class_is_not_doubted():
    class Mine(BMGS):
        pass

    result = solved(banded(SMALL, diagonal=2.3), gaussian(SMALL), orthogonalizer=Mine, restart=8)
    assert len(result.history.cycles) > 1
    assert "orthonormal" not in str(result)


@BOTH
def test_callers_that_need_an_orthonormal_basis_say_so(method):
    A = jobs.poisson(30, 2)
    for search in rkrylov.eigs, rkrylov.eigsh:
        with pytest.raises(ValueError, match=f"eigenvalues needs an orthonormal basis, but {method}"):
            search(A, orthogonalizer=method)
    with pytest.raises(ValueError, match="recycle needs an orthonormal basis"):
        rkrylov.solve(A, np.ones(900), orthogonalizer=method, recycle=5)


@pytest.mark.parametrize("k", [0, -1, 2.0, True, "2"])
def test_k_is_a_positive_integer(k):
    with pytest.raises(ValueError, match="k must be a positive integer"):
        Truncated(k)
