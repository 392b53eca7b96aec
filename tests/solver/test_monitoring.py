"""Callbacks and live progress."""

import sys

import numpy as np
import pytest
from kernels.tall import gaussian
from solver.systems import LARGE, SMALL, banded, relative_residuals, solved

import rkrylov

SHAPES = [(SMALL,), (SMALL, 3), (LARGE,), (4_001, 3)]


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("options", [{}, {"M": "jacobi"}, {"M": "jacobi", "flexible": True}], ids=",".join)
def test_a_callback_sees_each_step_and_its_iterate_and_changes_nothing(shape, options):
    A, B, seen = banded(shape[0]), gaussian(shape), []
    result = solved(A, B, callback=lambda step: seen.append((step.iteration, step.residuals, step.x)), **options)
    np.testing.assert_allclose(result.x, solved(A, B, **options).x, rtol=0, atol=1e-12 * abs(result.x).max())
    assert [iteration for iteration, _, _ in seen] == list(range(1, result.iterations + 1))
    for _, estimates, x in seen:
        assert x.shape == shape
        np.testing.assert_allclose(estimates, relative_residuals(A, x, B), rtol=0.5, atol=1e-6)


def raise_at_five(step):
    if step.iteration == 5:
        raise StopIteration


@pytest.mark.parametrize("shape", [*SHAPES, (SMALL, 40)], ids=str)
@pytest.mark.parametrize("callback", [lambda step: step.iteration == 5, raise_at_five], ids=["True", "StopIteration"])
def test_a_callback_stops_the_solve_without_a_warning(shape, callback):
    A, B = banded(shape[0]), gaussian(shape)
    result = rkrylov.solve(A, B, callback=callback)
    assert (result.converged, result.reason, result.iterations) == (False, rkrylov.Reason.CALLBACK, 5)
    np.testing.assert_allclose(result.residuals, relative_residuals(A, result.x, B))
    assert result.residuals.min() < 0.2


def test_the_iterate_cannot_be_asked_for_later():
    steps = []
    solved(banded(SMALL), gaussian(SMALL), callback=steps.append)
    with pytest.raises(RuntimeError, match="inside the callback"):
        _ = steps[0].x


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(terminal, monkeypatch, capsys):
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    solved(banded(SMALL), gaussian(SMALL), progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "residual" in err if terminal else not err


def test_a_set_up_shows_in_the_progress_display(monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    result = solved(banded(SMALL), gaussian(SMALL), M="auto", progress=True)
    assert f"building {result.preconditioner}" in capsys.readouterr().err
