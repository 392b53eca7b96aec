"""What `SolveResult.plot` draws."""

import pickle
import sys
from dataclasses import replace

import numpy as np
import pytest
from kernels.tall import gaussian
from matplotlib.figure import Figure
from solver.systems import SMALL, banded, relative_residuals, solved, unsolved

import rkrylov
from benchmarks import jobs


def drawn(result):
    ax = result.plot(Figure().subplots())
    ax.figure.draw_without_rendering()
    return ax


def marks(ax, label):
    return [collection for collection in ax.collections if collection.get_label().lstrip("_") == label]


def dots(ax):
    """For each column, the steps and the true residuals."""
    return [np.asarray(collection.get_offsets()).T for collection in marks(ax, "true residual")]


def places(ax, label, axis=0):
    return [segment[0, axis] for collection in marks(ax, label) for segment in collection.get_segments()]


def test_a_stall_shows_estimates_that_fall_and_true_residuals_that_do_not():
    rng = np.random.default_rng(0)

    def noisy(x):
        return banded(SMALL) @ x * (1 + 1e-3 * rng.standard_normal(SMALL))

    ax = drawn(unsolved(noisy, gaussian(SMALL), rtol=1e-10, restart=60, maxiter=150))
    ((_, true),) = dots(ax)
    (estimates,) = (line.get_ydata() for line in ax.lines)
    assert ax.get_yscale() == "log"
    assert np.nanmin(estimates) <= 1e-10
    assert true.min() > 1e-4
    assert np.nanmax(estimates[1:] / estimates[:-1]) < 1.001  # no stroke leads back up
    assert places(ax, "tolerance", axis=1) == pytest.approx([1e-10])


@pytest.mark.parametrize("shape", [(SMALL,), (SMALL, 3)])
def test_the_dots_are_each_columns_true_residuals_at_its_restarts(shape):
    A, B, seen = banded(SMALL), gaussian(shape), []
    result = solved(A, B, restart=6, block_size=1, callback=lambda step: seen.append(relative_residuals(A, step.x, B)))
    ax = drawn(result)
    assert len(ax.lines) == len(dots(ax)) == B.size // SMALL
    earlier = 0  # the columns take their steps in turn
    for column, (steps, true) in enumerate(dots(ax)):
        assert steps[:-1].tolist() == list(range(0, int(steps[-1]), 6))
        np.testing.assert_allclose(true[1:], [seen[earlier + int(step) - 1][column] for step in steps[1:]], rtol=1e-5)
        earlier += int(steps[-1])
    assert places(ax, "restart") == (list(range(6, result.iterations, 6)) if B.ndim == 1 else [])


@pytest.mark.parametrize("options", [{"restart": 6}, {"method": "cg"}], ids=str)
def test_the_first_solve_of_a_solver_and_a_repeated_one(options):
    solver, b = rkrylov.Solver(jobs.poisson(5, 2), rtol=0, atol=1e-6, **options), gaussian(25)
    for _ in range(3):
        ax = drawn(result := solver.solve(b))
        assert dots(ax)[0][0].tolist() == np.cumsum([0, *(cycle.steps for cycle in result.history.cycles)]).tolist()
        assert places(ax, "tolerance", axis=1) == pytest.approx([1e-6 / np.linalg.norm(b)])


def test_a_change_of_preconditioner_is_marked_and_named():
    solver = rkrylov.Solver(jobs.poisson(30, 2), M="lu", method="gmres")
    solver.solve(b := gaussian(900))
    solver.update(jobs.recirculating(30, 5000))
    result = solver.solve(b)
    (attempt,) = result.history.attempts
    ax = drawn(replace(result, preconditioner=r"$\unknown$"))  # which is no formula
    assert places(ax, "new preconditioner") == [attempt.steps]
    assert attempt.steps in dots(ax)[0][0]
    assert dots(ax)[0][0][-1] == result.iterations
    assert [(text.get_text(), text.xy[0]) for text in ax.texts] == [("lu", 0), (r"$\unknown$", attempt.steps)]


def test_results_on_the_same_axes_have_a_line_each_and_share_the_legend():
    first, second = (solved(banded(SMALL), gaussian(SMALL), restart=restart) for restart in (5, 9))
    ax = drawn(first)
    assert second.plot(ax) is ax
    assert len({line.get_color() for line in ax.lines}) == len(ax.lines) == 2
    assert [text.get_text() for text in ax.get_legend().texts] == ["estimate", "true residual", "restart", "tolerance"]


@pytest.mark.parametrize("block_size", [1, 2])
def test_a_result_of_an_earlier_release(block_size):
    result = solved(banded(SMALL), gaussian((SMALL, 2)), restart=6, block_size=block_size, rtol=1e-3)
    for name in set(vars(result.history)) - {"residuals", "cycles", "reductions", "attempts"}:
        del vars(result.history)[name]
    old = pickle.loads(pickle.dumps(result))
    assert old.history.matrix_products is None
    ax = drawn(old)
    np.testing.assert_array_equal(ax.lines[0].get_ydata()[:8], result.history.residuals[:8, 0])
    assert not marks(ax, "tolerance")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("B", [np.zeros(3), np.zeros((3, 2)), np.empty((3, 0))], ids=["zero", "zeros", "empty"])
def test_the_plot_of_a_solve_without_steps(B):
    ax = rkrylov.solve(np.eye(3), B).plot(Figure().subplots())
    ax.figure.draw_without_rendering()
    assert ax.get_xlabel() == "step"


def test_without_matplotlib_the_plot_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        rkrylov.solve(np.eye(3), np.ones(3)).plot()
