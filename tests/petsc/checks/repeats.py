"""A solve like the last one, which goes straight to its program, and all that a user may change between two."""

import ctypes
import itertools
from types import SimpleNamespace
from unittest import mock

import numpy as np
import scipy.sparse
from counting import calls
from petsc4py import PETSc

from checks import LAST, WORLD, System, Why, each, fails_with, grid, grid_matrix, neumann, noise, view
from orthogonalizers.block import METHODS
from rkrylov.petsc import watchers
from rkrylov.petsc.library import petsc_library
from rkrylov.petsc.watchers import may_have_monitor


def easy(n=12):
    """As in a short time step. It is a new Mat, which a check may change."""
    matrix = grid_matrix(n)
    return System(scipy.sparse.eye_array(n**3) + matrix / matrix.diagonal().max())


def warmed(system, **options):
    ksp = system.ksp(**options)
    for _ in range(3):
        system.solve(ksp)
    return ksp


def python_calls(system, ksp):
    return calls(ksp.solve, system.vec(system.b), system.vec(system.b))[0]


def check_a_solve_of_one_cycle_makes_few_python_calls():
    system = easy()
    ksp = warmed(system, pc_type="bjacobi", ksp_rkrylov_by_address=1)
    assert 0 < python_calls(system, ksp) <= 60
    assert ksp.is_converged


def check_a_slow_cycle_before_the_last_stops_no_later_program():
    system = grid()
    options = {"pc_type": "bjacobi", "ksp_rkrylov_by_address": 1, "ksp_rtol": 1e-5}
    ksp = warmed(system, **options, ksp_gmres_restart=warmed(system, **options).its - 3)
    assert 0 < python_calls(system, ksp) <= 60
    assert "cycles=2," in view(ksp)


def check_a_short_solve_takes_neither_a_sketch_nor_single_precision():
    ksp = warmed(easy(30), pc_type="bjacobi", ksp_rtol=1e-5)
    assert ksp.its <= 6
    assert "orthogonalizer=bcgs, sketch_size=None, basis_dtype=float64" in view(ksp)


@each({}, {"ksp_pc_side": "right"}, {"ksp_converged_use_initial_residual_norm": 1}, {"ksp_min_it": 25})
@each(False, True)
def check_the_steps_and_the_history_are_petscs(options, has_guess):
    system = easy()
    guess = noise(system.m, 1)[:, 0] if has_guess else None
    outcomes = []
    for solver in {}, {"ksp_type": "gmres"}:
        ksp = warmed(system, ksp_rtol=1e-6, **options, **solver)
        ksp.setConvergenceHistory(reset=True)
        x = system.solve(ksp, guess=guess)
        outcomes.append((ksp.its, ksp.reason, ksp.getConvergenceHistory(), ksp.norm, x))
    ours, theirs = outcomes
    assert ours[1] == theirs[1]
    assert len(ours[2]) == ours[0] + 1
    assert ours[2][-1] == ours[3]
    assert abs(ours[0] - theirs[0]) <= 2
    np.testing.assert_allclose(ours[2][:3], theirs[2][:3], rtol=0.2)
    np.testing.assert_allclose(ours[4], theirs[4], atol=1e-4)


def check_new_entries_tolerances_and_preconditioners():
    system = easy()
    ksp = warmed(system, ksp_rtol=1e-4)
    system.A.scale(2.0)
    assert system.residual(2 * system.solve(ksp)) < 1e-3
    ksp.setTolerances(rtol=1e-12)
    assert system.residual(2 * system.solve(ksp)) < 1e-11
    steps = ksp.its
    ksp.getPC().setType("bjacobi")
    assert system.residual(2 * system.solve(ksp)) < 1e-11
    assert ksp.its < steps
    ksp.setTolerances(max_it=2)
    system.solve(ksp)
    assert (ksp.its, ksp.reason) == (2, Why.DIVERGED_MAX_IT)


def check_another_matrix_and_the_transpose():
    system, other = easy(), grid()
    ksp = warmed(system)
    x = system.solve(ksp, transpose=True)
    assert np.linalg.norm(system.matrix.T @ x - system.b) < 1e-6 * np.linalg.norm(system.b)
    ksp.setOperators(other.A)
    assert other.residual(other.solve(ksp)) < 1e-6


def check_a_null_space_that_is_set_later():
    system = neumann()
    system.b = system.matrix @ system.b
    null_space = system.A.getNullSpace()
    system.A.setNullSpace(PETSc.NullSpace())
    ksp = warmed(system, ksp_rtol=1e-2)
    system.A.setNullSpace(null_space)
    assert abs(system.solve(ksp).mean()) < 1e-12


def check_a_monitor_or_a_test_that_one_rank_adds_later():
    system, seen = easy(), []
    ksp = warmed(system)
    if LAST:
        ksp.setMonitor(lambda _, iteration, norm: seen.append(iteration))
    system.solve(ksp)
    assert WORLD.allgather(seen)[-1] == list(range(ksp.its + 1))
    ksp = warmed(system)
    ksp.setConvergenceTest(lambda _, iteration, norm: Why.CONVERGED_ITS if iteration == 2 else 0)
    system.solve(ksp)
    assert (ksp.its, ksp.reason) == (2, Why.CONVERGED_ITS)


def assert_calls_a_c_monitor(system, ksp):
    seen = []
    integer = np.ctypeslib.as_ctypes_type(PETSc.IntType)
    signature = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, integer, ctypes.c_double, ctypes.c_void_p)
    monitor = signature(lambda _, iteration, norm, context: seen.append(iteration) or 0)
    assert petsc_library().KSPMonitorSet(ctypes.c_void_p(ksp.handle), monitor, None, None) == 0
    system.solve(ksp)
    assert seen == list(range(ksp.its + 1))


def check_a_c_monitor_without_a_context():
    system = easy()
    ksp = warmed(system)
    assert not may_have_monitor(ksp)
    assert_calls_a_c_monitor(system, ksp)


@each({"minor": 99}, {"release": False})
def check_an_untested_petsc_is_not_read_and_calls_every_monitor(pretended):
    version = PETSc.Sys.getVersionInfo() | pretended
    other_petsc = SimpleNamespace(Sys=SimpleNamespace(getVersionInfo=lambda: version), Log=PETSc.Log)  # with no KSP
    watchers._place_of_monitors.cache_clear()
    try:
        with mock.patch.object(watchers, "PETSc", other_petsc):
            system = easy()
            ksp = warmed(system)
            assert may_have_monitor(ksp)
            assert ksp.is_converged
            assert_calls_a_c_monitor(system, ksp)
    finally:
        watchers._place_of_monitors.cache_clear()


def check_a_matrix_that_has_become_hard():
    """The program stops short, and the history goes on from its steps."""
    system, hard = easy(), grid()
    ksp = warmed(system, ksp_gmres_restart=5)
    hard.A.copy(system.A)
    ksp.setConvergenceHistory(reset=True)
    assert hard.residual(system.solve(ksp)) < 1e-6
    history = ksp.getConvergenceHistory()
    assert len(history) == ksp.its + 1 > 20
    assert history[-1] <= 1e-8 * history[0] < history[-4]


@each(False, True)
def check_nan_and_zero_between_ordinary_solves(has_guess):
    system = easy()
    guess = system.b if has_guess else None
    ksp = warmed(system)
    system.solve(ksp, np.where(np.arange(system.m) == 5, np.nan, system.b), guess)
    assert ksp.reason == Why.DIVERGED_NANORINF
    for _ in range(2):
        assert system.residual(system.solve(ksp)) < 1e-6
    assert abs(system.solve(ksp, 0 * system.b, guess)).max() < 1e-6
    assert ksp.is_converged


@each(0, 3)
def check_an_exception_inside_a_repeated_solve(when):
    system, calls = easy(), [itertools.repeat(-1)]

    def apply(pc, x, y):
        x.copy(y)
        if next(calls[0]) == when and LAST:
            raise KeyError("the user's own mistake")

    ksp = system.ksp(pc_type="composite", pc_composite_pcs="python")
    ksp.getPC().getCompositePC(0).setPythonContext(SimpleNamespace(apply=apply))
    for _ in range(3):
        system.solve(ksp)
    calls[0] = itertools.count()
    with fails_with("the user's own mistake"):
        system.solve(ksp)


def check_every_orthogonalizer_runs_without_python():
    system = grid(14)
    for name in [name for name, method in METHODS.items() if method.has_column_steps]:
        options = {"ksp_rkrylov_by_address": 1, "ksp_rkrylov_orthogonalizer": name, "ksp_rtol": 1e-5}
        ksp = warmed(system, pc_type="bjacobi", **options)
        assert 0 < python_calls(system, ksp) <= 60, name
        assert ksp.is_converged
        assert ksp.its > 5
