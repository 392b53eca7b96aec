"""`mat_solve` and `BlockPC`."""

import itertools
import re
from types import SimpleNamespace

import numpy as np
import pytest
from petsc4py import PETSc

from checks import (
    LAST,
    WORLD,
    System,
    Why,
    collectives,
    each,
    fails_with,
    grid,
    grid_matrix,
    neumann,
    noise,
    view,
)
from rkrylov.petsc import mat_solve

BY_OPTIONS = {"ksp_type": "preonly", "pc_type": "python", "pc_python_type": "rkrylov.petsc.BlockPC"}


def block_solve(system, ksp, B, guess=None, solve=mat_solve):
    given, X = system.dense(B), system.dense(np.full(B.shape, 7.0) if guess is None else guess)
    ksp.setInitialGuessNonzero(guess is not None)
    solve(ksp, given, X)
    np.testing.assert_array_equal(system.whole(given), B)
    return system.whole(X)


@each("none", "jacobi", "bjacobi", "asm", "gamg")
def check_columns_share_their_steps(pc):
    system = grid()
    B, ksp = noise(system.m, 6), system.ksp(pc_type=pc, ksp_pc_side="right")
    system.solve(ksp, B[:, 0])
    alone = ksp.its
    X = block_solve(system, ksp, B)
    assert system.residual(X, B).max() <= 1e-8
    assert ksp.reason == Why.CONVERGED_RTOL
    assert ksp.its <= 1.2 * alone + 2
    assert ksp.norm == pytest.approx(np.linalg.norm(B - system.matrix @ X, axis=0).max(), rel=1e-4)


@each("auto", "rcholqr", "bcgs2", "bmgs", "bcgs", "bcgs-pip", "bcgs2-pip", "bcgs2-delayed")
def check_dependent_and_unequal_columns(orthogonalizer):
    system = grid()
    u, v = noise(2, system.m)
    B = np.column_stack([u, u, 1e-12 * v, 0 * u, 1e9 * (u + v), np.ones(system.m)])
    options = {"ksp_rkrylov_orthogonalizer": orthogonalizer, "ksp_gmres_restart": 10}
    X = block_solve(system, system.ksp(pc_type="bjacobi", ksp_pc_side="right", **options), B)
    assert system.residual(np.delete(X, 3, 1), np.delete(B, 3, 1)).max() <= 1e-8
    assert not X[:, 3].any()


@each("zero", "guess")
def check_each_column_meets_the_preconditioned_tolerance(start):
    system = grid()
    B, ksp = noise(system.m, 3) * [1, 1e-6, 1e6], system.ksp(ksp_rtol=1e-6)
    X = block_solve(system, ksp, B, B / 1e3 if start == "guess" else None)
    norms = [np.linalg.norm(R.T / system.matrix.diagonal(), axis=1) for R in (B - system.matrix @ X, B)]
    assert 1e-8 < (norms[0] / norms[1]).max() <= 1e-6
    assert (block_solve(system, ksp, B, X) == X).all()
    assert ksp.its == 0


@each({"ksp_rkrylov_block_size": 2}, {"ksp_rkrylov_flexible": 1}, {"ksp_type": "bcgs"})
def check_other_settings(options):
    system = grid()
    B, ksp = noise(system.m, 5), system.ksp(pc_type="bjacobi", ksp_pc_side="right", **options)
    assert system.residual(block_solve(system, ksp, B), B).max() <= 1e-8
    assert ksp.reason == Why.CONVERGED_RTOL
    assert system.residual(system.solve(ksp)) <= 2e-8


@each("none", "jacobi")
def check_one_reduction_a_block_step(pc):
    system, counts = grid(16), []
    for steps in 10, 20:
        ksp = system.ksp(pc_type=pc, ksp_rtol=0, ksp_max_it=steps, ksp_rkrylov_orthogonalizer="rgs")
        B = system.dense(noise(system.m, 4))
        X = B.duplicate()
        mat_solve(ksp, B, X)  # PETSc makes reductions of its own at first use
        with collectives() as count:
            mat_solve(ksp, B, X)
        counts.append(count.allreduces if WORLD.size > 1 else int(re.search(r"reductions=(\d+)", view(ksp))[1]))
        assert (ksp.reason, ksp.its) == (Why.DIVERGED_MAX_IT, steps)
    assert counts[1] - counts[0] == 10, counts


def check_monitors_see_the_largest_norm():
    system = grid(7)
    B, ksp = noise(system.m, 3), system.ksp(ksp_pc_side="right", ksp_monitor_true_residual="ascii:/dev/null")
    ksp.setConvergenceHistory()
    block_solve(system, ksp, B)
    history = ksp.getConvergenceHistory()
    assert len(history) == ksp.its + 1
    assert history[[0, -1]] == pytest.approx([np.linalg.norm(B, axis=0).max(), ksp.norm], rel=0.1)


def check_null_spaces():
    system = neumann()
    symmetric = System((pattern := -1.0 * (system.matrix < 0)) - np.diag(pattern.sum(axis=1)))
    constants = PETSc.NullSpace().create(constant=True)
    symmetric.A.setNullSpace(constants)
    symmetric.A.setTransposeNullSpace(constants)
    B = noise(system.m, 2) + 1
    X = block_solve(symmetric, symmetric.ksp(ksp_rtol=1e-10), B)
    assert symmetric.residual(X, B - B.mean(axis=0)).max() < 1e-8
    np.testing.assert_allclose(X.mean(axis=0), 0, atol=1e-10)


def check_odd_blocks():
    system = grid(7)
    ksp, B = system.ksp(ksp_pc_side="right"), noise(system.m, 3)
    assert block_solve(system, ksp, B[:, :0]).shape == (system.m, 0)
    assert ksp.reason > 0
    assert system.residual(block_solve(system, ksp, B[:, :1]), B[:, :1]) <= 1e-8
    block_solve(system, ksp, B, guess=1e9 * B)
    assert ksp.reason == Why.DIVERGED_DTOL
    B[-1, 1] = np.nan
    X = block_solve(system, ksp, B)
    assert ksp.reason == Why.DIVERGED_NANORINF
    assert system.residual(X[:, ::2], B[:, ::2]).max() <= 1e-8


def check_a_pc_that_raises_on_one_rank():
    system, calls = grid(7), itertools.count()

    def apply(pc, x, y):
        if next(calls) == 10 and LAST:
            raise KeyError("the user's own mistake")
        x.copy(y)

    ksp, B = system.ksp(ksp_pc_side="right"), noise(system.m, 3)
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(SimpleNamespace(apply=apply))
    with fails_with("the user's own mistake"):
        block_solve(system, ksp, B)
    assert system.residual(block_solve(system, ksp, B), B).max() <= 1e-8


def check_refusals():
    system = grid(7)
    ksp, B = system.ksp(), system.dense(noise(system.m, 3))
    with fails_with("B must be a dense Mat", "aij"):
        mat_solve(ksp, system.A, B)
    with fails_with("X must have B's shape"):
        mat_solve(ksp, B, system.dense(noise(system.m, 2)))
    with fails_with("the rows of X"):
        mat_solve(ksp, B, grid().dense(noise(grid().m, 3)))
    with fails_with("different"):
        mat_solve(ksp, B, B)
    with fails_with("eisenstat"):
        mat_solve(system.ksp(pc_type="eisenstat"), B, B.duplicate())
    ksp.setConvergenceTest(lambda *_: None)
    with fails_with("setConvergenceTest"):
        mat_solve(ksp, B, B.duplicate())


def check_ksp_mat_solve_by_options_alone():
    system = System(grid_matrix(12))
    B = noise(system.m, 4)
    ksp = system.ksp(**BY_OPTIONS, ksp_rtol=1e-11, block_pc_type="asm", block_ksp_pc_side="right")
    assert system.residual(block_solve(system, ksp, B, solve=PETSc.KSP.matSolve), B).max() <= 1e-11
    assert ksp.reason > 0
    assert all(words in view(ksp) for words in ("block_size=4", "type: asm"))
    system.A.scale(2.0)
    assert system.residual(2 * system.solve(ksp)) <= 1e-11
    np.testing.assert_allclose(2 * system.matrix.T @ system.solve(ksp, transpose=True), system.b, atol=1e-8)


def check_the_outer_ksp_learns_of_a_failure():
    if PETSc.Sys.getVersion() < (3, 26):
        pytest.skip("before PETSc 3.26, KSPMatSolve raises an error of its own when a PC fails")
    system = grid(7)
    ksp = system.ksp(**BY_OPTIONS, block_ksp_max_it=2)
    block_solve(system, ksp, noise(system.m, 4), solve=PETSc.KSP.matSolve)
    assert ksp.reason == Why.DIVERGED_PCSETUP_FAILED
    block_solve(system, ksp, np.zeros((system.m, 4)), solve=PETSc.KSP.matSolve)
    assert ksp.reason > 0
