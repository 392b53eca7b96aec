"""The examples of sequences, against direct solves."""

import runpy

import numpy as np
import pytest
import scipy.sparse.linalg
from solver.systems import ROOT


def test_newtons_method_by_hand_and_by_scipy():
    example = runpy.run_path(str(ROOT / "examples" / "newton.py"))
    for method in "newton", "newton_krylov":
        u = example[method]()
        assert abs(scipy.sparse.linalg.spsolve(example["jacobian"](u).tocsc(), example["residual"](u))).max() < 1e-7
        assert u.max() == pytest.approx(0.797, abs=1e-3)  # the lower branch of the continuous problem


def test_time_stepping_saves_steps_and_changes_nothing_else():
    integrate = runpy.run_path(str(ROOT / "examples" / "time_stepping.py"))["integrate"]
    (plain, many), (recycled, few) = integrate(0), integrate(20)
    np.testing.assert_allclose(recycled, plain, atol=1e-6 * plain.max())
    assert sum(few) < 0.7 * sum(many)
