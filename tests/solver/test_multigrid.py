"""`rkrylov.amg`."""

import pickle

import numpy as np
import pyamg
import pytest
import scipy.sparse
from kernels.tall import DTYPES, assert_rounds_to, gaussian
from solver.systems import solved

import rkrylov
from benchmarks import jobs
from rkrylov.operators.survey import Survey
from rkrylov.preconditioners.multigrid import Hierarchy

MATRICES = {
    "diffusion": lambda n: jobs.poisson(n, 2),
    "anisotropic": lambda n: jobs.poisson(n, 2, (1, 1e-3)),
    "convection": lambda n: jobs.recirculating(n, 200),
    "complex": lambda n: jobs.poisson(n, 2) * (1 + 1j) + 1e-3j * scipy.sparse.eye_array(n * n),
    "shuffled": lambda n: jobs.shuffled(jobs.poisson(n, 2)),
}


@pytest.mark.parametrize("kind", MATRICES)
def test_steps_hardly_grow_with_the_grid(kind):
    few, many = (solved(MATRICES[kind](n), gaussian(n * n), M="amg").iterations for n in (50, 200))
    assert many <= min(few + 10, 30)


@pytest.mark.parametrize("kind", MATRICES)
def test_a_block_the_adjoint_and_a_pickle(kind):
    M, X, Y = rkrylov.amg(MATRICES[kind](110)), gaussian((12_100, 5), "D"), gaussian((12_100, 5), "D", seed=1)
    product = M @ X
    assert_rounds_to(np.column_stack([M @ x for x in X.T]), product, "float64", 1e4)
    assert_rounds_to((M.H @ Y).conj().T @ X, Y.conj().T @ product, "float32")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(M)) @ X, product)


def test_the_cycle_of_a_definite_matrix_is_definite_and_contracts():
    A = jobs.porous(8, 2)
    M = rkrylov.amg(A) @ np.eye(512)
    assert_rounds_to(M.T, M, "float32")
    values = np.linalg.eigvals(M @ A).real
    assert 0.05 < values.min() < values.max() < 1.001


@pytest.mark.parametrize("dtype", DTYPES)
def test_each_type(dtype):
    A = jobs.poisson(40, 2).astype(dtype)
    result = solved(A, gaussian(1600, dtype), M=rkrylov.amg(A), rtol=1e-4)
    assert (result.x.dtype, result.iterations < 12) == (dtype, True)


def test_nodes_and_rigid_body_modes_help_elasticity():
    A, modes = pyamg.gallery.linear_elasticity((60, 60))
    b = gaussian(A.shape[0])
    by_nodes, by_modes = (solved(A, b, M=rkrylov.amg(A, near_nullspace=B)).iterations for B in (None, modes))
    assert by_modes < by_nodes < solved(A, b, M=rkrylov.amg(A.tocsr(), near_nullspace=np.ones(len(b)))).iterations + 1
    assert by_modes <= 25


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_entries_beyond_the_range_of_single_precision(scale):
    assert solved(scale * jobs.poisson(60, 2), gaussian(3600), M="amg").iterations < 20


def test_a_condition_number_beyond_single_precision():
    A = jobs.poisson(200_000, 1) * 1.1
    assert solved(A, A @ gaussian(200_000), M="amg").iterations < 30


def test_a_singular_matrix_with_a_consistent_right_hand_side():
    A = jobs.poisson(50, 2)
    A = A - scipy.sparse.diags_array(A.sum(axis=1))
    assert solved(A, A @ gaussian(2500), M="amg").iterations < 20


def test_a_users_hierarchy_acts_as_in_pyamg():
    A, b = jobs.poisson(30, 2), gaussian(900)
    hierarchy = pyamg.smoothed_aggregation_solver(A)
    np.testing.assert_array_equal(rkrylov.Solver(A, M=hierarchy).M @ b, hierarchy.aspreconditioner() @ b)


@pytest.mark.parametrize("modes", [np.ones(8), np.zeros(9), np.full(9, np.nan), np.ones((9, 1, 1))], ids=str)
def test_a_bad_near_null_space(modes):
    with pytest.raises(ValueError, match="near_nullspace"):
        rkrylov.amg(jobs.poisson(3, 2), near_nullspace=modes)


@pytest.mark.parametrize("spread", [0.3, 3])
@pytest.mark.parametrize("make", [lambda: jobs.poisson(150, 2), lambda: jobs.shuffled(jobs.poisson(28, 3))])
def test_a_matrix_scaled_on_both_sides_needs_few_more_steps(make, spread):
    A = make()
    scales = np.exp(spread * gaussian(A.shape[0], seed=1))
    b, S = gaussian(A.shape[0]), scipy.sparse.diags_array(scales)
    plain = solved(A, b, M="amg").iterations
    assert solved((S @ A @ S).tocsr(), scales * b, M="amg").iterations <= plain + 6


@pytest.mark.parametrize("make", [lambda: jobs.poisson(150, 2), lambda: jobs.elasticity(20, 6)])
def test_an_update_with_the_same_pattern_computes_only_values(make, monkeypatch):
    A = make()
    X, solver = gaussian((A.shape[0], 2)), rkrylov.Solver(A, M="amg")
    hierarchy = Hierarchy()
    hierarchy.build(Survey(A))
    heavier = 4 * A
    fresh = rkrylov.amg(heavier) @ X
    monkeypatch.setattr("rkrylov.preconditioners.multigrid.aggregate", None)
    assert_rounds_to(hierarchy.build(Survey(heavier)) @ X, fresh, "float32")
    solver.update(heavier)
    assert solver.solve(X).converged


def test_a_pattern_that_was_changed_in_place_between_two_set_ups():
    A, hierarchy = jobs.poisson(150, 2), Hierarchy()
    hierarchy.build(Survey(A))
    other = jobs.shuffled(A)
    survey = Survey(other)
    survey.local_order = None
    assert np.isfinite(hierarchy.build(survey) @ gaussian((22_500, 1))).all()


def uneven(A, side, decades, seed=0):
    """With its rows or its columns scaled by 10 to the plus or minus `decades`."""
    scales = 10.0 ** (decades * np.random.default_rng(seed).choice([-1, 1], A.shape[0]))
    D = scipy.sparse.diags_array(scales)
    return (D @ A if side == "rows" else A @ D).tocsr()


@pytest.mark.parametrize("decades", [10, 100])
def test_the_coarsest_level_is_inverted_whatever_the_sizes_of_its_rows(decades):
    A = uneven(jobs.poisson(10, 2), "rows", decades)
    x = gaussian(100)
    np.testing.assert_allclose(rkrylov.amg(A) @ (A @ x), x, atol=1e-5)


@pytest.mark.parametrize("side", ["rows", "columns"])
@pytest.mark.parametrize("decades", [100, 307])
@pytest.mark.parametrize(("n", "dim"), [(140, 1), (10, 2), (30, 2)])
def test_extreme_scales_give_a_cycle_or_an_error_that_names_them(n, dim, decades, side, capfd):
    messages = []
    for seed in range(4):
        try:
            rkrylov.amg(uneven(jobs.poisson(n, dim), side, decades, seed))
        except np.linalg.LinAlgError as error:
            messages.append(str(error))
    assert all("rows or columns of A differ in size" in message for message in messages)
    assert capfd.readouterr() == ("", "")
