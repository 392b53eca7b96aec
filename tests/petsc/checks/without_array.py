"""Vecs without an array. Only SLEPc makes any, so most checks take ordinary Vecs for such."""

from unittest import mock

import numpy as np
import pytest
from petsc4py import PETSc

from checks import LAST, PLUGIN, System, Why, each, fails_with, grid, view, with_options
from checks.citizen import PAIRINGS, judged_norm


def solve(system, ksp, *args, **kwargs):
    with mock.patch("rkrylov.petsc.ksp.has_array", return_value=False):
        x = system.solve(ksp, *args, **kwargs)
    assert "by PETSc's GMRES" in view(ksp)
    return x


def jacobi_davidson(system, solver):
    SLEPc = pytest.importorskip("slepc4py.SLEPc", reason="needs SLEPc: run 'make test-petsc-conda'")
    eps = SLEPc.EPS().create()
    eps.setOperators(system.A)
    options = {f"st_{name}": value for name, value in solver.items()}
    options |= {"eps_type": "jd", "eps_target": 0, "eps_tol": 1e-10, "st_ksp_monitor_true_residual": "ascii:/dev/null"}
    with_options(eps, options).solve()
    assert eps.getConverged() >= 1
    assert eps.getEigenvalue(0) == pytest.approx(min(np.linalg.eigvals(system.matrix.toarray()), key=abs), rel=1e-6)
    return eps


@each({"pc_type": "none", "ksp_pc_side": "right"}, {"pc_type": "jacobi"}, {"pc_type": "bjacobi"})
def check_jacobi_davidson_takes_as_many_steps_as_with_petscs_gmres(options):
    system = System(grid(6).matrix + grid(6).matrix.T)
    ours = jacobi_davidson(system, PLUGIN | options)
    theirs = jacobi_davidson(system, {"ksp_type": "gmres"} | options)
    assert "by PETSc's GMRES" in view(ours.getST().getKSP())
    assert ours.getIterationNumber() <= 1.2 * theirs.getIterationNumber() + 2


def check_jacobi_davidson_with_complex_ritz_values():
    jacobi_davidson(grid(6), PLUGIN | {"pc_type": "jacobi"})


@each("left", "left-true", "right")
@each("zero", "guess")
def check_monitors_see_each_iterate_and_the_last_norm_is_recomputed(pairing, start):
    system = grid()
    ksp = system.ksp(ksp_rtol=1e-6, ksp_gmres_restart=10, **PAIRINGS[pairing])
    seen = []

    def monitor(ksp, iteration, norm):
        r = system.b - system.matrix @ system.whole(ksp.buildSolution())
        seen.append((iteration, norm, judged_norm(system, r, pairing)))

    ksp.setMonitor(monitor)
    x = solve(system, ksp, guess=system.b / 100 if start == "guess" else None)
    iterations, norms, true = np.array(seen).T
    assert iterations.tolist() == list(range(ksp.its + 1))
    np.testing.assert_allclose(norms, true, rtol=1e-6)
    assert ksp.reason == Why.CONVERGED_RTOL
    assert ksp.norm == pytest.approx(judged_norm(system, system.b - system.matrix @ x, pairing), rel=1e-6)
    assert ksp.norm <= 1e-6 * judged_norm(system, system.b, pairing)


@each({"ksp_max_it": 0}, {"ksp_max_it": 7}, {"ksp_max_it": 30}, {"ksp_norm_type": "none", "ksp_max_it": 33}, {})
@each(False, True)
def check_the_outcome_is_that_of_petscs_gmres(options, transpose):
    system = grid()
    ours = system.ksp(**options)
    theirs = system.ksp(ksp_type="gmres", **options)
    x = solve(system, ours, transpose=transpose)
    np.testing.assert_allclose(x, system.solve(theirs, transpose=transpose), atol=1e-10)
    assert (ours.its, ours.reason) == (theirs.its, theirs.reason)


def check_a_pc_that_varies():
    system = grid()
    ksp = system.ksp(ksp_rkrylov_flexible=1, pc_type="ksp", ksp_ksp_max_it=3, ksp_pc_type="jacobi")
    assert system.residual(solve(system, ksp)) <= 1e-8


def check_an_estimate_does_not_converge():
    system = grid(7)
    ksp = system.ksp(ksp_rtol=1e-18, ksp_pc_side="right", ksp_max_it=500)
    assert system.residual(solve(system, ksp)) < 1e-14
    assert ksp.reason < 0


def check_odd_right_hand_sides():
    system = grid(7)
    ksp = system.ksp()
    assert not solve(system, ksp, np.zeros(system.m)).any()
    assert (ksp.reason, ksp.its) == (Why.CONVERGED_ATOL, 0)
    solve(system, ksp, np.full(system.m, np.nan))
    assert ksp.reason == Why.DIVERGED_NANORINF


def check_breakdowns():
    system = System(np.diag([1, 0]))
    ksp = system.ksp(pc_type="none")
    np.testing.assert_allclose(solve(system, ksp, np.array([2.0, 0.0])), [2, 0])
    assert ksp.reason > 0
    solve(system, ksp, np.ones(2))
    assert ksp.reason < 0


@each("monitor", "test")
def check_an_exception_on_one_rank(place):
    system = grid(7)
    ksp = system.ksp()

    def watch(ksp, iteration, norm):
        if iteration == 3 and LAST:
            raise KeyError("the user's own mistake")

    if place == "monitor":
        ksp.setMonitor(watch)
    else:
        ksp.addConvergenceTest(watch, prepend=True)
    with fails_with("the user's own mistake"):
        solve(system, ksp)


def check_no_references_are_left():
    system = grid(7)
    ksp = system.ksp()
    pc = ksp.getPC()
    before = pc.getRefCount(), ksp.getRefCount()
    solve(system, ksp)
    PETSc.garbage_cleanup()
    assert (pc.getRefCount(), ksp.getRefCount()) == before
