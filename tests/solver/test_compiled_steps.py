"""Compiled one-column steps against the same steps in NumPy."""

import numpy as np
import pytest
from kernels.tall import gaussian
from scipy.sparse.linalg import aslinearoperator
from solver.systems import LARGE, banded, solved

import rkrylov
from orthogonalizers import RGS
from orthogonalizers.block.column_steps import ColumnSteps


class InNumPy(RGS):
    def _begin(self, width):
        super()._begin(width)
        self._steps = None


@pytest.fixture
def runs(monkeypatch):
    """How many columns each call of the compiled steps has taken."""
    taken, run = [], ColumnSteps.run
    monkeypatch.setattr(ColumnSteps, "run", lambda *args: taken.append(run(*args)) or taken[-1])
    return taken


@pytest.mark.parametrize("side", ["right", "left"])
@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("rows", [1500, 4 * LARGE])
def test_the_same_residuals_step_by_step(rows, dtype, side, runs):
    A, b = banded(rows, dtype, 2.3), gaussian(rows, dtype)
    options = {"M": rkrylov.ilu(A), "restart": 6, "side": side, "rtol": 1e-9}
    reference = solved(A, b, orthogonalizer=InNumPy, **options)
    assert not runs
    compiled = solved(A, b, orthogonalizer="rgs", **options)
    assert sum(runs) == compiled.iterations > 6
    assert len(runs) == len(compiled.history.cycles)  # one dispatch for each
    np.testing.assert_allclose(compiled.history.residuals, reference.history.residuals, rtol=1e-4)


def test_a_callback_or_a_users_operator_gets_the_same_steps_one_by_one(runs):
    A, b, seen = banded(LARGE), gaussian(LARGE), []
    plain = solved(A, b, orthogonalizer="rgs")
    runs.clear()
    watched = solved(A, b, orthogonalizer="rgs", callback=lambda step: seen.append(step.iteration))
    assert set(runs) == {1}
    foreign = rkrylov.solve(aslinearoperator(A), b, orthogonalizer="rgs")
    assert seen == list(range(1, plain.iterations + 1))
    np.testing.assert_array_equal(watched.x, plain.x)
    np.testing.assert_allclose(foreign.history.residuals, plain.history.residuals, rtol=1e-5)


def test_a_subclass_sees_every_column():
    widths = []

    class Counting(RGS):
        def extend(self, W):
            widths.append(W.shape[1])
            return super().extend(W)

    result = solved(banded(LARGE), gaussian(LARGE), M="ilu0", orthogonalizer=Counting)
    assert widths == [1] * (result.iterations + len(result.history.cycles))
