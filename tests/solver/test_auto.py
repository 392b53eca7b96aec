"""``M="auto"`` starts with what seems cheapest, and changes when it must."""

import numpy as np
import pytest
import scipy.sparse
from kernels.tall import gaussian
from solver.systems import LARGE, SMALL, assert_solved, banded, solved, unsolved

import problems
import rkrylov
from benchmarks import jobs
from rkrylov.operators import as_operator
from rkrylov.operators.probing import Probe
from rkrylov.operators.survey import Survey


@pytest.mark.parametrize(
    "name",
    [
        "HB/west0479",
        "Grund/bayer10",
        "HB/nnc1374",
        "HB/young1c",
        "Bai/cryg2500",
        "Rajat/rajat19",
        "NIST-DRIVCAV/e05r0000",
    ],
)
def test_real_matrices_that_ilu0_does_not_solve(real_matrix, name):
    A = real_matrix(name)
    result = solved(A, A @ gaussian(A.shape[0]), M="auto")
    assert result.preconditioner == result.history.cycles[-1].preconditioner
    assert result.preconditioner in str(result)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: banded(LARGE), (None, "ilu0")),
        (lambda: jobs.poisson(200, 2), ("amg",)),
        (lambda: jobs.helmholtz(80, 2, 15), ("lu",)),
        (lambda: jobs.stokes(16, 3), ("ilu0",)),
        (lambda: jobs.shuffled(jobs.convection(50, 3, 50)), ("ilu0 renumbered split",)),
        (lambda: gaussian((600, 600)), ("lu",)),
    ],
    ids=["easy", "diffusion", "waves", "saddle point", "no locality", "dense"],
)
def test_the_first_choice_suits_the_matrix_and_can_be_passed_back(make, expected):
    A = make()
    b = gaussian(A.shape[0])
    result = solved(A, b, M="auto")
    assert result.history.cycles[0].preconditioner in expected
    again = solved(A, b, M=result.preconditioner)
    assert again.preconditioner == result.preconditioner
    assert again.iterations <= result.iterations + 3


@pytest.mark.parametrize("convention", [lambda A: A, np.conj, np.negative], ids=["plain", "conjugate", "negative"])
def test_damped_multigrid_finds_the_damping_that_a_user_would_add(convention):
    A, damped = (convention(problems.helmholtz(14, wavenumber=5.0, damping=damping)) for damping in (0, 1))
    b = gaussian(14**3)
    by_hand = solved(A, b, M=rkrylov.amg(damped)).iterations
    assert solved(A, b, M="amg damped").iterations <= 1.2 * by_hand < 0.8 * solved(A, b, M="ilu0").iterations


def test_auto_takes_damped_multigrid_only_where_waves_are_absorbed():
    A, b = jobs.helmholtz(24, 3, 20), gaussian(24**3)
    assert solved(A, b, M="auto", rtol=1e-3).preconditioner == "amg damped"
    for closed in A.real, A.real.astype(complex):
        assert solved(closed, b, M="auto", rtol=0.5).preconditioner != "amg damped"
    with pytest.raises(ValueError, match="needs a complex A"):
        rkrylov.solve(A.real, b, M="amg damped")


def hidden_waves(n):
    """An indefinite matrix whose rows look like those of diffusion."""
    signs = scipy.sparse.diags_array(np.random.default_rng(0).choice([-1.0, 1], n * n))
    return signs @ (jobs.poisson(n, 2) - 0.5 * scipy.sparse.eye_array(n * n)) @ signs


@pytest.mark.parametrize("side", ["right", "left"])
def test_a_poor_choice_is_left_within_its_cycle_and_a_solver_keeps_the_next(side):
    A, B = hidden_waves(100), gaussian((10_000, 2))
    solver = rkrylov.Solver(A, M="auto", restart=200, side=side)
    first, second = solver.solve(B[:, 0]), solver.solve(B[:, 1])
    assert_solved(A, B[:, 0], first)
    assert_solved(A, B[:, 1], second)
    assert first.history.attempts[0].reason == "too slow"
    assert first.history.attempts[0].steps == first.history.cycles[0].steps < 200
    assert first.preconditioner == second.history.cycles[0].preconditioner == "lu"
    assert not second.history.attempts


def test_the_next_candidate_goes_on_from_the_best_x():
    result = solved(hidden_waves(100), gaussian(10_000), M="auto", restart=200)
    first, second = result.history.cycles[:2]
    assert first.preconditioner != second.preconditioner
    assert result.history.residuals[first.steps + 1] <= 1.2 * first.residual < 1


def test_a_skew_matrix_is_not_taken_for_symmetric():
    upper = scipy.sparse.triu(jobs.poisson(30, 2), 1, "csr") * (1 + 2j)
    mirrors = {"hermitian": upper.T.conj(), "skew": -upper.T.conj(), "symmetric": upper.T}
    for kind, lower in mirrors.items():
        A = (upper + lower).tocsr()
        for symmetry in Survey(A).symmetry, Probe(as_operator(A, "A"), 900).symmetry:
            assert [name for name, distance in symmetry._asdict().items() if distance < 1e-12] == [kind]


def test_many_columns_pay_for_a_dearer_set_up():
    A = jobs.dense(3000)
    assert [solved(A, gaussian((3000, columns)), M="auto").preconditioner for columns in (1, 100)] == [None, "lu"]


def test_at_the_rounding_floor_it_stops_and_says_so():
    result = unsolved(jobs.poisson(20, 3), gaussian(8000), M="auto", rtol=1e-18)
    assert "Rounding errors limit the accuracy" in str(result)
    assert len({cycle.preconditioner for cycle in result.history.cycles}) == 1


@pytest.mark.parametrize("n", [10, 40])
def test_a_closed_box_gets_a_pressure_of_ordinary_size(n):
    A = jobs.stokes(n, 2, fix_pressure=False)
    assert abs(solved(A, A @ gaussian(A.shape[0]), M="auto").x).max() < 100


def test_no_factorization_begins_beyond_the_memory_limit(monkeypatch):
    monkeypatch.setattr("rkrylov.direct.superlu.splu", lambda *_, **__: pytest.fail("LU was begun"))
    A, b = jobs.helmholtz(80, 2, 15), gaussian(6400)
    assert solved(A, b, M="auto", memory_limit=5e6).preconditioner != "lu"
    with pytest.raises(MemoryError, match=r"LU factors would take about .* MB.*memory_limit"):
        rkrylov.solve(A, b, M="lu", memory_limit=5e6)


def test_factors_that_exceed_the_memory_limit_are_not_built():
    A = gaussian((300, 300)) + 50 * np.eye(300)
    assert solved(A, gaussian(300), M="auto", memory_limit=A.nbytes // 2).preconditioner in ("jacobi", None)


def test_an_operator_without_entries_is_solved_without_a_preconditioner():
    A, b = banded(SMALL), gaussian(SMALL)
    result = rkrylov.solve(lambda x: A @ x, b, M="auto")
    assert_solved(A, b, result)
    assert result.preconditioner is None


def test_a_singular_matrix_ends_with_a_reason():
    result = unsolved(np.diag([1.0, 0]), np.ones(2), M="auto")
    assert result.reason is rkrylov.Reason.STAGNATION
    assert "singular" in str(result)
