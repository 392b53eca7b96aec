"""``M="lu"`` and ``M="ilut"``."""

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from kernels.tall import DTYPES, gaussian
from solver.systems import assert_solved, banded, control_problem, relative_residuals, solved, unsolved

import rkrylov
from benchmarks import jobs, programs


def with_condition(order, condition):
    U, V = (np.linalg.qr(gaussian((order, order), seed=seed))[0] for seed in (1, 2))
    return U * np.geomspace(1, 1 / condition, order) @ V


MATRICES = {
    "diffusion": lambda: jobs.poisson(70, 2),
    "saddle point": lambda: jobs.stokes(40, 2),
    "waves": lambda: jobs.helmholtz(70, 2, 8),
    "tiny pivots": lambda: (
        jobs.poisson(70, 2) - (4 - 1e-13) * scipy.sparse.eye_array(4900) + 1e-3 * banded(4900, "d", 0)
    ),
    "rows out of order": lambda: banded(6000)[np.random.default_rng(0).permutation(6000)],
    "rows of a grid out of order": lambda: jobs.poisson(75, 2)[np.random.default_rng(5).permutation(5625)],
    "dense": lambda: gaussian((600, 600), "complex128"),
    "dense, beyond single precision": lambda: with_condition(600, 1e10),
}


@pytest.mark.parametrize("kind", MATRICES)
def test_lu_needs_a_few_steps(kind):
    A = MATRICES[kind]()
    assert solved(A, A @ gaussian((A.shape[0], 2)), M="lu", rtol=1e-12).iterations <= 5


@pytest.mark.parametrize("rows", [3, 6000])
def test_lu_names_a_singular_matrix(rows):
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        rkrylov.solve(scipy.sparse.diags_array(np.arange(rows, dtype=float)), np.ones(rows), M="lu")


@pytest.mark.parametrize(
    "A", [jobs.poisson(100, 2), jobs.poisson(16, 3), jobs.recirculating(100, 1000)], ids=["2-D", "3-D", "flow"]
)
def test_ilut_is_stronger_than_ilu0(A):
    b = gaussian(A.shape[0])
    assert solved(A, b, M="ilut").iterations <= solved(A, b, M="ilu0").iterations / 3


def test_ilut_keeps_its_fill_within_the_memory_limit():
    A = jobs.poisson(16, 3)
    free, held = (rkrylov.Solver(A, M="ilut", memory_limit=limit).M._operator.entries for limit in (None, 5e6))
    assert 12 * held <= 5e6 / 2 < 12 * free
    with pytest.raises(MemoryError, match="limit is 100 kB"):
        rkrylov.Solver(A, M="ilut", memory_limit=1e5)


def test_entries_that_are_rounding_errors_cause_no_fill():
    A = jobs.poisson(80, 2)
    clean, noisy = (rkrylov.Solver(B, M="lu") for B in (A, A + 1e-17 * (A @ A)))
    assert noisy.M._operator.entries == clean.M._operator.entries
    assert noisy.solve(gaussian(6400), rtol=1e-12).iterations == 1


def test_small_entries_of_a_badly_scaled_matrix_are_not_taken_for_noise():
    left, right = (scipy.sparse.diags_array(10 ** (4 * gaussian(6400, seed=seed))) for seed in (1, 2))
    A = left @ jobs.poisson(80, 2) @ right
    x = 1 / right.diagonal()
    np.testing.assert_allclose(rkrylov.Solver(A, M="lu").M @ (A @ x), x, rtol=1e-9)


@pytest.mark.parametrize("decades", [4, 8, 14])
def test_lu_pivots_where_factors_without_would_stall(decades):
    A, b = control_problem(50, decades)
    result = solved(A, b, M="lu", rtol=1e-13)
    assert result.iterations <= 6
    assert result.direct_solver == "superlu"


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("is_shuffled", [False, True])
@pytest.mark.parametrize("offsets", [[0], [-1, 0, 1], [0, 1], [-2, -1, 0, 1, 2], [-3, 0, 1]], ids=str)
def test_a_narrow_band_goes_to_lapack_however_it_is_numbered(offsets, is_shuffled, dtype):
    bands = [gaussian(3000, dtype, seed=k + 5) / 4 + 2 * (k == 0) for k in offsets]
    A = scipy.sparse.diags_array(bands, offsets=offsets, shape=(3000, 3000), format="csr")
    A, B = jobs.shuffled(A) if is_shuffled else A, gaussian((3000, 2), dtype)
    solver = rkrylov.Solver(A, M="lu", rtol=1e-5)
    result = solver.solve(B)
    assert result.direct_solver == "lapack"
    assert "with lu (lapack)" in str(result)
    assert solver.M._operator.entries <= 3000 * 25
    for inverse, matrix in (solver.M, A), (solver.M.H, A.conj().T):
        assert relative_residuals(matrix, inverse @ B, B).max() < 50 * np.finfo(dtype).eps


@pytest.mark.parametrize("kind", MATRICES)
def test_the_adjoint_of_the_factors(kind):
    A = MATRICES[kind]()
    B = A.conj().T @ gaussian((A.shape[0], 2), "complex128")
    result = rkrylov.Solver(A, M="lu", rtol=1e-12).solve(B, trans="H")
    assert_solved(A.conj().T, B, result, 1e-12)
    assert result.iterations <= 5


def test_only_lu_names_a_direct_solver():
    A, b = jobs.poisson(100, 2), gaussian(10_000)
    assert [solved(A, b, M=M).direct_solver for M in ("lu", "ilut", "amg")] == ["superlu", None, None]


def test_a_new_matrix_with_the_same_pattern_keeps_the_order(monkeypatch):
    A, b = jobs.poisson(100, 2), gaussian(10_000)
    solver = rkrylov.Solver(A, M="lu")
    monkeypatch.setattr("rkrylov.direct.fill.minimum_degree", lambda *_: pytest.fail("ordered again"))
    solver.update(shifted := A + scipy.sparse.diags_array(np.exp(5 * gaussian(10_000))))
    assert_solved(shifted, b, result := solver.solve(b))
    assert result.history.attempts


def test_fill_decides_whether_the_factors_fit(real_matrix):
    """Its graph is wide enough for 3e8 entries, and its factors have 3e5."""
    A = real_matrix("Grund/bayer10")
    result = solved(A, A @ gaussian(A.shape[0]), M="auto", memory_limit=2e7)
    assert (result.preconditioner, result.history.attempts) == ("lu", ())


@pytest.mark.parametrize("make", [programs.induction, programs.steady_state, programs.phase_field])
def test_auto_reaches_lu_without_going_back_and_forth(make):
    A, b = make({programs.induction: 10, programs.steady_state: 50, programs.phase_field: 120}[make])
    result = solved(A, b, M="auto")
    tried = [attempt.preconditioner for attempt in result.history.attempts]
    assert result.preconditioner == "lu"
    assert len(tried) <= 3
    assert not [name for name in tried if name and "ilut" in name]
    assert result.iterations < 300


def test_auto_gives_up_soon_where_lu_has_failed():
    A = programs.liouvillian(30) - 1e-15 * scipy.sparse.eye_array(3600)
    assert unsolved(A, np.ones(3600), M="auto").iterations < 600
