"""Compiled one-column steps against the same steps in NumPy."""

import numpy as np
import pytest
from kernels.tall import gaussian
from scipy.sparse.linalg import aslinearoperator
from solver.systems import LARGE, assert_solved, banded, solved

import rkrylov
from orthogonalizers import RGS
from orthogonalizers.block import METHODS
from orthogonalizers.block.column_steps import ColumnSteps


def in_numpy(method):
    """The same method, whose steps no kernel takes."""

    class InNumPy(method):
        def column_steps(self):
            return None

    return InNumPy


@pytest.fixture
def runs(monkeypatch):
    """How many columns each call of the compiled steps from Python has taken."""
    taken, run = [], ColumnSteps.run
    monkeypatch.setattr(ColumnSteps, "run", lambda *args: taken.append(run(*args)) or taken[-1])
    return taken


@pytest.mark.parametrize("method", [METHODS[name] for name in METHODS if name != "rhqr"])
@pytest.mark.parametrize("side", ["right", "left"])
@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("rows", [1500, 4 * LARGE])
def test_the_same_residuals_step_by_step(rows, dtype, side, method, runs):
    A, b = banded(rows, dtype, 2.3), gaussian(rows, dtype)
    options = {"M": rkrylov.ilu(A), "restart": 6, "side": side, "rtol": 1e-9}
    reference = solved(A, b, orthogonalizer=in_numpy(method), **options)
    solver = rkrylov.Solver(A, orthogonalizer=method, **options)
    in_loop = rkrylov.solve(A, b, orthogonalizer=method, **options)
    columns = in_loop.iterations + len(in_loop.history.cycles)
    assert sum(runs) == columns > 8
    whole = solver.solve(b)
    assert sum(runs) == columns
    for result in in_loop, whole:
        assert_solved(A, b, result, rtol=1e-9)
        np.testing.assert_allclose(result.history.residuals, reference.history.residuals, rtol=1e-4)


def test_a_users_operator_gets_the_same_steps():
    A, b = banded(LARGE), gaussian(LARGE)
    foreign = rkrylov.solve(aslinearoperator(A), b, orthogonalizer="rgs")
    np.testing.assert_allclose(foreign.history.residuals, solved(A, b, orthogonalizer="rgs").history.residuals, 1e-5)


def test_a_subclass_sees_every_column():
    widths = []

    class Counting(RGS):
        def extend(self, W):
            widths.append(W.shape[1])
            return super().extend(W)

    result = solved(banded(LARGE), gaussian(LARGE), M="ilu0", orthogonalizer=Counting)
    assert widths == [1] * (result.iterations + len(result.history.cycles))
