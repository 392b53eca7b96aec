"""What a `Solver` carries from one system to the next, and its other ways to solve."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
from kernels.tall import gaussian
from scipy.sparse.linalg import LinearOperator
from solver.systems import (
    LARGE,
    SMALL,
    Counting,
    assert_solved,
    banded,
    cyclic_shift,
    relative_residuals,
    run_python,
    with_outliers,
)

import rkrylov
from benchmarks import jobs
from benchmarks.recycling import SYSTEMS, drifted
from rkrylov.linear.choosing import Chooser

NAMES = ["jacobi", "ilu0", "ilu1", "ilut", "amg", "lu", "auto"]


@pytest.mark.parametrize(
    ("name", "drift"), [("recirculating", 0), ("elasticity", 0), ("stokes", 0), ("recirculating", 0.01)]
)
def test_the_fifth_solve_takes_half_the_steps_of_the_first(name, drift):
    A, steps = SYSTEMS[f"{name}, ILU(0)"](), []
    solver = rkrylov.Solver(A, M="ilu0", restart=40, recycle=40)
    for number in range(5):
        if drift and number:
            solver.update(A := drifted(A, drift, number))
        result = solver.solve(b := gaussian(A.shape[0], seed=number))
        assert_solved(A, b, result)
        steps.append(result.iterations)
    assert steps[4] <= steps[0] / 2


@pytest.mark.parametrize("rows", [SMALL, LARGE])
@pytest.mark.parametrize("options", [{}, {"M": "jacobi", "flexible": True}, {"M": "jacobi", "side": "left"}], ids=str)
def test_a_subspace_from_an_unrelated_system_does_no_harm(rows, options):
    solver = rkrylov.Solver(with_outliers(rows), recycle=10, **options)
    for A, B in [
        (with_outliers(rows), gaussian(rows)),
        (-1e9 * banded(rows).T, gaussian(rows)),
        (banded(rows, "complex128"), gaussian(rows)),
        (with_outliers(rows), gaussian((rows, 3))),
        (scipy.sparse.eye_array(rows), np.zeros(rows)),
        (banded(rows), gaussian(rows)),
    ]:
        solver.update(A)
        assert_solved(A, B, solver.solve(B))


@pytest.mark.parametrize("shape", [(SMALL,), (LARGE,), (4_001, 3)], ids=str)
@pytest.mark.parametrize("options", [{}, {"flexible": True}, {"side": "left"}], ids=str)
def test_adapting_to_the_same_matrix_changes_nothing(shape, options):
    A, steps = with_outliers(shape[0]), []
    for updates in False, True:
        solver = rkrylov.Solver(A, M=rkrylov.ilu(banded(shape[0], diagonal=10.0)), recycle=10, **options)
        solver.solve(gaussian(shape))
        if updates:
            solver.update(A.copy())
        steps.append(solver.solve(gaussian(shape, seed=1), gaussian(shape, seed=2)).iterations)
    assert abs(steps[0] - steps[1]) <= 1


@pytest.mark.parametrize("options", [{}, {"flexible": True}, {"side": "left"}], ids=str)
def test_a_new_preconditioner_takes_over_and_the_recycled_subspace_stays(options):
    A, b = with_outliers(SMALL), gaussian(SMALL, seed=1)
    old, new = (Counting(scipy.sparse.diags_array(np.linspace(1, last, SMALL))) for last in (0.5, 0.45))
    solver = rkrylov.Solver(A, M=old, recycle=10, **options)
    solver.solve(gaussian(SMALL))
    old.take()
    solver.update(1.01 * A, M=new)
    assert_solved(1.01 * A, b, result := solver.solve(b))
    assert (old.take(), new.take()) == (0, result.history.preconditioner_products)
    assert result.iterations < 0.7 * rkrylov.Solver(1.01 * A, M=new, recycle=10, **options).solve(b).iterations


def test_update_goes_between_names_the_callers_own_and_none():
    A, b = banded(SMALL), gaussian(SMALL)
    exact = np.linalg.inv(A.toarray())
    solver = rkrylov.Solver(A, M="jacobi")
    for M, name in (exact, "user"), ("ilu0", "ilu0"), ("lu", "lu"), (None, None), ("jacobi", "jacobi"):
        for changes in {"M": M}, {}:
            solver.update(A, **changes)
            results = [solver.solve(b) for _ in range(3)]  # the last as a repeated program
            assert {result.preconditioner for result in results} == {name}
            assert (results[-1].iterations == 1) == (name in ("user", "lu"))
            assert (solver.M is None) == (name is None)


@pytest.mark.parametrize(("M", "words"), [(np.eye(3), "M must be 150 x 150"), ("ilu", "one of"), ("jacobi", "row")])
def test_a_refused_preconditioner_leaves_the_old_one_and_the_old_matrix(M, words):
    A, b = banded(SMALL), gaussian(SMALL)
    solver = rkrylov.Solver(A, M="ilu0")
    with pytest.raises(ValueError, match=words):
        solver.update(cyclic_shift(SMALL), M=M)
    assert_solved(A, b, solver.solve(b))
    solver.update(A)
    assert solver.solve(b).preconditioner == "ilu0"


def test_a_function_that_changes_behind_the_solvers_back():
    matrices, b = [with_outliers(SMALL)], gaussian(SMALL)
    solver = rkrylov.Solver(lambda x: matrices[-1] @ x, recycle=10)
    first = solver.solve(b)
    matrices.append(3 * matrices[0])
    assert_solved(matrices[1], b, second := solver.solve(b))
    assert second.iterations < 0.7 * first.iterations


def test_threads_that_share_a_recycling_solver():
    A, sides = with_outliers(LARGE), [gaussian(LARGE, seed=seed) for seed in range(9)]
    with ThreadPoolExecutor(3) as executor:
        results = list(executor.map(rkrylov.Solver(A, recycle=10).solve, sides))
    for b, result in zip(sides, results, strict=True):
        assert_solved(A, b, result)
    assert any(result.history.cycles[0].recycled for result in results)


@pytest.fixture
def builds(monkeypatch):
    """The names of the preconditioners that have been built."""
    names, build = [], Chooser._build
    monkeypatch.setattr(
        Chooser, "_build", lambda self, kind, *rest: names.append(kind.name) or build(self, kind, *rest)
    )
    return names


@pytest.mark.parametrize("name", ["ilu0", "amg", "lu", "auto"])
def test_a_preconditioner_is_kept_while_it_pays(name, builds):
    A, b = jobs.recirculating(60, 50), gaussian(3600)
    solver = rkrylov.Solver(A, M=name)
    solver.solve(b)
    builds.clear()
    solver.update(near := drifted(A, 1e-3, 1))
    assert_solved(near, b, solver.solve(b))
    assert not builds
    solver.update(far := jobs.recirculating(60, 5000).T)
    assert_solved(far, b, result := solver.solve(b))
    assert builds
    assert "earlier matrix" in result.history.attempts[0].reason


def test_a_rebuilt_hierarchy_reuses_the_aggregates_of_the_same_pattern(monkeypatch, builds):
    A, b = jobs.poisson(60, 2), gaussian(3600)
    solver = rkrylov.Solver(A, M="amg")
    monkeypatch.setattr("rkrylov.preconditioners.multigrid.aggregate", lambda *_: pytest.fail("aggregated again"))
    solver.update(shifted := A + scipy.sparse.diags_array(np.exp(5 * gaussian(3600))))
    assert_solved(shifted, b, solver.solve(b))
    assert builds == ["amg", "amg"]


@pytest.mark.parametrize("name", NAMES)
def test_transposed_solves_use_the_same_factors(name, builds):
    A, B = banded(1500, "complex128"), gaussian((1500, 2), "complex128")
    solver = rkrylov.Solver(A, M=name, recycle=5)
    forward = solver.solve(B)
    for trans, matrix in ("T", A.T), ("H", A.conj().T), ("N", A):
        assert_solved(matrix, B, result := solver.solve(B, trans=trans))
        assert result.iterations <= forward.iterations + 2
    assert len(builds) == 1


def test_tolerances_for_one_call():
    A, b = banded(SMALL), gaussian(SMALL)
    solver = rkrylov.Solver(A, rtol=1e-6)
    assert 1e-3 < relative_residuals(A, solver.solve(b, rtol=1e-2).x, b) <= 1e-2
    assert 0.1 < np.linalg.norm(b - A @ solver.solve(b, atol=1).x) <= 1
    assert 1e-7 < relative_residuals(A, solver.solve(b).x, b) <= 1e-6


def test_the_preconditioner_in_use():
    A, b = banded(SMALL), gaussian(SMALL)
    assert rkrylov.Solver(A).M is None
    np.testing.assert_allclose(rkrylov.Solver(A, M="jacobi").M @ b, b / A.diagonal())
    np.testing.assert_allclose(rkrylov.Solver(A, M=A.T).M.H @ b, A @ b)
    assert isinstance(rkrylov.Solver(A, M="auto").M, LinearOperator)


def test_the_inverse_as_an_operator():
    A, B = banded(SMALL, "complex128"), gaussian((SMALL, 2))
    solver, exact = rkrylov.Solver(A, rtol=1e-12), np.linalg.inv(A.toarray())
    inverse = solver.inverse()
    np.testing.assert_allclose(inverse @ B, exact @ B, atol=1e-10)
    np.testing.assert_allclose(inverse.H @ B[:, 0], exact.conj().T @ B[:, 0], atol=1e-10)
    solver.update(2 * A)
    np.testing.assert_allclose(inverse.T @ B, exact.T @ B / 2, atol=1e-10)
    with pytest.raises(np.linalg.LinAlgError, match="maxiter"):
        rkrylov.Solver(A, maxiter=2).inverse() @ B


def test_a_refusal_leaves_the_solver_usable():
    A, b = banded(SMALL), gaussian(SMALL)
    solver = rkrylov.Solver(A, M="ilu0", recycle=5)
    for message, attempt in [
        (f"stay {SMALL} x {SMALL}, got 3 x 3", lambda: solver.update(np.eye(3))),
        ("finite", lambda: solver.update(A * np.nan)),
        ("entries of A", lambda: solver.update(lambda x: x)),
        ("trans.*'X'", lambda: solver.solve(b, trans="X")),
        ("rtol.*-1", lambda: solver.solve(b, rtol=-1)),
    ]:
        with pytest.raises(ValueError, match=message):
            attempt()
        assert_solved(A, b, solver.solve(b))


@pytest.mark.parametrize("wrap", [lambda f: f, lambda f: LinearOperator((SMALL, SMALL), f)], ids=["function", "SciPy"])
@pytest.mark.parametrize("name", ["A", "M"])
def test_an_operator_without_an_adjoint_is_named(name, wrap):
    A, b = banded(SMALL), gaussian(SMALL)
    solver = rkrylov.Solver(**{"A": A, name: wrap(A.dot)}, recycle=5)
    with pytest.raises((TypeError, ValueError), match=f"{name}.*adjoint|adjoint.*{name}"):
        solver.solve(b, trans="T")
    assert_solved(A, b, solver.solve(b))


LOAD = """
import pickle, numpy as np
with open({!r}, "rb") as file:
    A, solvers = pickle.load(file)
b = np.ones(A.shape[0])
print([bool(np.linalg.norm(b - A @ solver.solve(b).x) <= 1e-8 * np.linalg.norm(b)) for solver in solvers])
"""


def test_a_solver_goes_to_another_process(tmp_path):
    A = jobs.recirculating(40, 10)
    solvers = [rkrylov.Solver(A, M=M, recycle=5) for M in (*NAMES, rkrylov.ilu(A), rkrylov.amg(A))]
    for solver in solvers[::2]:
        solver.solve(gaussian(1600))
    (path := tmp_path / "solvers").write_bytes(pickle.dumps((A, solvers)))
    assert run_python(LOAD.format(str(path))) == f"{[True] * len(solvers)}\n"
