"""One `Solver` for many solves."""

import itertools

import numpy as np
import pytest
from kernels.tall import gaussian
from solver.systems import LARGE, SMALL, assert_solved, banded

import rkrylov
from orthogonalizers import BCGS2


def sequence(rows):
    columns = [gaussian(rows, seed=seed) for seed in range(4)]
    return [*columns, gaussian((rows, 3)), gaussian(rows, "D"), gaussian((rows, 3), seed=1), *columns]


@pytest.mark.parametrize("method", ["rgs", "bcgs2"])
@pytest.mark.parametrize("M", [None, "ilu0"])
def test_with_a_named_orthogonalizer_each_solve_gives_the_result_of_a_fresh_one(M, method):
    A = banded(LARGE)
    options = {"M": M, "orthogonalizer": method, "restart": 8}
    solver = rkrylov.Solver(A, **options)
    for B in sequence(LARGE):
        result = solver.solve(B)
        assert_solved(A, B, result)
        fresh = rkrylov.solve(A, B, **options)
        np.testing.assert_allclose(result.x, fresh.x, rtol=0, atol=1e-12 * abs(fresh.x).max())
        assert result.history.reductions == fresh.history.reductions
    assert solver.solve(B, x0=result.x).iterations == 0


@pytest.mark.parametrize("rows", [SMALL, LARGE])
@pytest.mark.parametrize("M", [None, "ilu0"])
def test_the_same_sequence_gives_the_same_bits(rows, M):
    A = banded(rows)
    solver, twin = rkrylov.Solver(A, M=M), rkrylov.Solver(A, M=M)
    for B in sequence(rows):
        result = solver.solve(B)
        assert_solved(A, B, result)
        np.testing.assert_array_equal(result.x, twin.solve(B).x)


def test_it_factors_once_and_keeps_its_basis(monkeypatch):
    bases = []

    class Watched(BCGS2):
        def start(self, basis, sketch):
            bases.append(basis)
            super().start(basis, sketch)

    solver = rkrylov.Solver(banded(LARGE), M="ilu0", orthogonalizer=Watched)
    monkeypatch.setattr("rkrylov.preconditioners.level._eliminate", lambda _: pytest.fail("factored again"))
    assert all(solver.solve(gaussian(LARGE, seed=seed)).converged for seed in range(2))
    assert len(set(bases)) == 1


def test_it_survives_a_solve_that_raised():
    A, b, calls = banded(SMALL), gaussian(SMALL), itertools.count()

    def product(x):
        if next(calls) == 5:
            raise OSError("once")
        return A @ x

    solver = rkrylov.Solver(product)
    with pytest.raises(OSError, match="once"):
        solver.solve(b)
    assert_solved(A, b, solver.solve(b))
