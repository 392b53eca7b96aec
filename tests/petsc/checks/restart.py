"""``KSPGMRESSetRestart`` and ``KSPGMRESGetRestart``."""

import gc

import numpy as np
from petsc4py import PETSc

import rkrylov.petsc
from checks import LAST, PLUGIN, each, fails_with, grid, noise, view, with_options
from rkrylov.petsc.restart import restart_of


def check_it_restarts_where_petscs_gmres_does():
    system = grid()
    ours = system.ksp(ksp_max_it=12, ksp_rkrylov_orthogonalizer="bcgs2", ksp_rkrylov_recycle=0)
    theirs = system.ksp(ksp_max_it=12, ksp_type="gmres")
    for restart in 5, 40, 1, 3:
        ours.setGMRESRestart(restart)
        theirs.setGMRESRestart(restart)
        np.testing.assert_allclose(system.solve(ours), system.solve(theirs), atol=1e-10)
        assert restart_of(ours) == restart


@each({}, {"ksp_gmres_restart": 17})
def check_the_later_of_call_and_option_counts(options):
    system = grid(7)
    for solver in PLUGIN, {"ksp_type": "gmres"}:
        ksp = system.ksp(**solver, **options)
        assert restart_of(ksp) == options.get("ksp_gmres_restart", 30)
        ksp.setGMRESRestart(9)
        assert restart_of(ksp) == 9
        ksp.setFromOptions()  # which replaces a Python context
        assert restart_of(ksp) == options.get("ksp_gmres_restart", 9)


def check_a_context_without_set_from_options():
    system = grid()
    ksp = PETSc.KSP().createPython(rkrylov.petsc.GMRES())
    ksp.setOperators(system.A)
    PETSc.Options()["ksp_gmres_restart"] = 17
    ksp.setGMRESRestart(9)
    system.solve(ksp)
    assert "last cycle: restart=9," in view(ksp)


@each(0, -3)
def check_a_bad_restart_on_one_rank(restart):
    system = grid(7)
    ksp = system.ksp()
    ksp.setGMRESRestart(restart if LAST else 5)
    with fails_with("KSPGMRESSetRestart", f"got {restart}"):
        system.solve(ksp)
    ksp.setGMRESRestart(5)
    assert system.residual(system.solve(ksp)) < 1e-6


def check_the_functions_go_with_the_context():
    system = grid(7)
    ksp = with_options(system.ksp(), {"ksp_type": "bcgs"})
    gc.collect()
    ksp.setGMRESRestart(5)
    assert restart_of(ksp) is None
    ksp = system.ksp()
    ksp.setType("fgmres")
    ksp.setGMRESRestart(5)
    assert "restart=5" in view(ksp)


def check_mat_solve_takes_the_restart_of_petscs_gmres():
    system = grid()
    B = system.dense(noise(system.m, 2))
    solutions = []
    for solver in PLUGIN, {"ksp_type": "gmres"}:
        ksp = system.ksp(**solver, ksp_max_it=12)
        ksp.setGMRESRestart(4)
        X = B.duplicate()
        rkrylov.petsc.mat_solve(ksp, B, X)
        solutions.append(system.whole(X))
    np.testing.assert_array_equal(*solutions)
