"""What goes wrong on one rank ends the solve on all."""

import itertools

import numpy as np
from petsc4py import PETSc

import rkrylov.petsc
from checks import LAST, WORLD, System, Why, each, fails_with, grid, grid_matrix


@each(
    ("ksp_rkrylov_orthogonalizer", "mgs"),
    ("ksp_rkrylov_sketch", "leverage"),
    ("ksp_rkrylov_basis_dtype", "half"),
    ("ksp_rkrylov_seed", "x1"),
    ("ksp_rkrylov_flexible", "maybe"),
    ("ksp_gmres_restart", "0"),
    ("ksp_rkrylov_recycle", "some"),
)
def check_a_bad_option_on_one_rank(option):
    system = grid(7)
    ksp = system.ksp(**dict([option] * LAST))
    with fails_with(*option):
        system.solve(ksp)


@each(
    ("ksp_rkrylov_sketch_sise", {"ksp_rkrylov_sketch_sise": 9}),
    ("ksp_norm_type preconditioned", {"ksp_pc_side": "right", "ksp_norm_type": "preconditioned"}),
    ("ksp_rkrylov_flexible", {"ksp_pc_side": "left", "ksp_rkrylov_flexible": 1}),
    ("SingularValues", {"ksp_view_singularvalues": ""}),
    ("a sketch of 8 rows", {"ksp_rkrylov_sketch_size": 8, "ksp_gmres_restart": 30}),
)
def check_refused_by_name(case):
    system = grid(7)
    with fails_with(case[0]):
        system.solve(system.ksp(**case[1]))


@each("ksp_gmres_restart", "ksp_max_it")
def check_ranks_that_disagree(name):
    system = grid(7)
    ksp = system.ksp(**{name: 200 + LAST})
    if WORLD.size > 1:
        with fails_with(name, "201", "200"):
            system.solve(ksp)
    ksp = system.ksp(ksp_pc_side="right", **{name: 200})
    assert system.residual(system.solve(ksp)) <= 1e-8


def check_a_rectangular_operator():
    ksp = grid(7).ksp(pc_type="none")
    A = PETSc.Mat().createDense((5, 4)).setUp()
    A.assemble()
    ksp.setOperators(A)
    with fails_with("square", "(5, 4)"):
        ksp.setUp()


@each("b", "guess")
@each("nan", "inf")
def check_not_finite_input(where, value):
    system = grid(7)
    ksp, bad = system.ksp(), np.append(system.b[:-1], float(value))
    system.solve(ksp, **{where: bad})
    assert (ksp.reason, ksp.its) == (Why.DIVERGED_NANORINF, 0)


@each(12, 30)
@each("left", "right")
def check_an_operator_that_starts_returning_nan(n, side):
    system, calls = grid(n), itertools.count()

    def spoil(x, y):
        if next(calls) >= 45 and LAST:
            y.getArray()[0] = np.nan

    ksp = system.ksp(system.shell(spoil), ksp_pc_side=side, ksp_rtol=1e-12, ksp_gmres_restart=30)
    assert system.residual(system.solve(ksp)) < 0.5  # the first cycle's work is kept
    assert ksp.reason == Why.DIVERGED_NANORINF


@each("left", "right")
def check_a_zero_pivot_on_one_rank(side):
    matrix = grid_matrix(7).tolil()
    matrix[-1, :] = 0
    matrix[-1, -1] = 1e-300
    system = System(matrix)
    for solver in {"ksp_type": "gmres"}, {}:
        ksp = system.ksp(pc_type="bjacobi", sub_pc_factor_shift_type="none", ksp_pc_side=side, **solver)
        assert np.isposinf(system.solve(ksp)).all()
        assert ksp.reason == Why.DIVERGED_PCSETUP_FAILED
    X = system.dense(np.ones((system.m, 2)))
    rkrylov.petsc.mat_solve(ksp, X.copy(), X)
    assert np.isposinf(system.whole(X)).all()


@each("operator", "monitor", "test")
@each(0, 5, 9)
def check_an_exception_on_one_rank(place, when):
    system, calls = grid(), itertools.count()

    def raise_once(*_):
        if next(calls) == when and LAST:
            raise KeyError("the user's own mistake")

    ksp = system.ksp(system.shell(raise_once) if place == "operator" else None, ksp_max_it=9, ksp_pc_side="right")
    if place == "monitor" and LAST:
        ksp.setMonitor(raise_once)
    if place == "test":
        ksp.addConvergenceTest(raise_once, prepend=True)
    with fails_with("the user's own mistake"):
        system.solve(ksp)
    ksp.setTolerances(max_it=500)
    assert system.residual(system.solve(ksp)) <= 1e-8


def check_an_exception_with_ghosted_vectors():
    system = grid(7)
    b = PETSc.Vec().createGhost(np.zeros(1, PETSc.IntType), system.sizes)
    b.set(1.0)
    with fails_with("division by zero"):
        system.ksp(system.shell(lambda x, y: 1 / (not LAST))).solve(b, b.duplicate())


def check_error_if_not_converged():
    system = grid(7)
    with fails_with("DIVERGED_DTOL"):
        system.solve(system.ksp(ksp_error_if_not_converged=""), guess=1e9 * system.b)
