"""Mats other than AIJ. Whichever PETSc's GMRES takes, so must the plugin."""

import ctypes

import numpy as np
from petsc4py import PETSc

from checks import PLUGIN, WORLD, System, each, grid, noise, require_hypre, with_options
from rkrylov.petsc import mat_solve
from rkrylov.petsc.library import petsc_library


def two_components(A):
    """A MAIJ Mat, which petsc4py cannot make. It wraps one that it finds composed with another object."""
    made = ctypes.c_void_p()
    components = np.ctypeslib.as_ctypes_type(PETSc.IntType)(2)
    assert not petsc_library().MatCreateMAIJ(ctypes.c_void_p(A.handle), components, ctypes.byref(made))
    assert not petsc_library().PetscObjectCompose(ctypes.c_void_p(A.handle), b"maij", made)
    assert not petsc_library().MatDestroy(ctypes.byref(made))
    result = A.query("maij")
    A.compose("maij", None)
    return result


def matrix_of_kind(kind):
    system = System(grid(5).matrix)
    A = system.A
    if kind == "maij":
        return two_components(A)
    if kind == "transpose":
        return PETSc.Mat().createTranspose(A)
    if kind == "normal":
        return PETSc.Mat().createNormal(A)
    if kind == "diagonal":
        return PETSc.Mat().createDiagonal(A.getDiagonal())
    if kind == "constantdiagonal":
        return PETSc.Mat().createConstantDiagonal((system.sizes,) * 2, 2.0)
    if kind == "lrc":
        U = system.dense(noise(system.m, 2) / 10)
        return PETSc.Mat().createLRC(A, U, None, U)
    if kind == "submatrix":
        rows = PETSc.IS().createGeneral(np.arange(system.m, dtype=PETSc.IntType)[system.mine][::2])
        return PETSc.Mat().createSubMatrixVirtual(A, rows, rows)
    if kind == "sbaij":
        A = System(system.matrix.T @ system.matrix).A
        A.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    if kind == "hypre":
        require_hypre()
    return A.convert(kind, PETSc.Mat())


@each("maij", "transpose", "normal", "diagonal", "constantdiagonal", "lrc", "submatrix", "sbaij", "is", "hypre")
def check_a_vector_and_a_block(kind):
    A = matrix_of_kind(kind)
    ksp = PETSc.KSP().create()
    ksp.setOperators(A)
    with_options(ksp, PLUGIN | {"pc_type": "none", "ksp_rtol": 1e-8})
    x, b = A.createVecs()
    b.setRandom()
    ksp.solve(b, x)
    assert (b - A @ x).norm() <= 1e-8 * b.norm()

    B = PETSc.Mat().createDense((b.getSizes(), (PETSc.DECIDE, 2))).setUp()
    B.setRandom()
    X = B.duplicate()
    mat_solve(ksp, B, X)
    for j in range(2):
        column = B.getColumnVector(j)
        assert (column - A @ X.getColumnVector(j)).norm() <= 1e-8 * column.norm()


def check_implicit_runge_kutta():
    """The Jacobian of its stages is a KAIJ Mat. PETSc needs equal shares for it."""
    system = System(grid(6).matrix, fractions=[1 / WORLD.size] * WORLD.size)
    ends = []
    for solver in {"ksp_type": "gmres"}, PLUGIN:
        ts = PETSc.TS().create()

        def function(ts, t, u, du, f):
            system.A.multAdd(u, du, f)

        def jacobian(ts, t, u, du, shift, J, P):
            system.A.copy(P)
            P.shift(shift)

        ts.setIFunction(function, system.vec(system.b))
        ts.setIJacobian(jacobian, system.A.copy())
        ts.setTimeStep(1e-3)
        ts.setMaxSteps(3)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        u = system.vec(system.b)
        options = {"ts_type": "irk", "ts_irk_nstages": 2, "pc_type": "none", "ksp_rtol": 1e-10}
        with_options(ts, solver | options).solve(u)
        assert ts.getSNES().getKSP().getType() == solver["ksp_type"]
        assert "kaij" in ts.getSNES().getKSP().getOperators()[0].getType()
        assert ts.getStepNumber() == 3
        ends.append(system.whole(u))
    np.testing.assert_allclose(*ends, atol=1e-8)
