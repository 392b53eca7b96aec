"""Ghosted Vecs, which are all that DOLFINx has."""

from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc

from checks import WORLD, System, each, grid, neumann, view


def solve_ghosted(system, ksp, b=None, block_size=1):
    x = system.ghosted(np.zeros(system.m), block_size)
    ksp.solve(system.ghosted(system.b if b is None else b, block_size), x)
    return system.whole(x)


def update_ghosts(system, v):
    """As a user's code may. It fails on a Vec that is not ghosted, and writes past the end of an array without room."""
    v.ghostUpdate()
    rows = np.arange(0, system.m, 2)
    others = rows[(rows < system.mine.start) | (rows >= system.mine.stop)]
    whole = system.whole(v)
    with v.localForm() as local:
        np.testing.assert_array_equal(local.getArray(True)[system.sizes[0] :], whole[others])


def ghost_updating_pc(system):
    def apply(pc, x, y):
        x.copy(y)
        update_ghosts(system, y)

    return SimpleNamespace(apply=apply)


@each("none", "jacobi", "bjacobi", "asm", "gamg")
@each(1, 2)
def check_they_go_by_address_and_give_the_same_bits(pc, block_size):
    system = System(
        grid().matrix, fractions={1: [1], 2: [0.25, 0.75], 3: [0.5, 0, 0.5], 4: [0.25, 0, 0.5, 0.25]}[WORLD.size]
    )
    ksp = system.ksp(pc_type=pc, ksp_rkrylov_by_address=1)
    x = solve_ghosted(system, ksp, block_size=block_size)
    assert "products: by address" in view(ksp)
    assert system.residual(x) < 1e-6
    plain = system.ksp(pc_type=pc)
    plain.setPC(ksp.getPC())  # GAMG's set-up adds in the order that messages arrive
    np.testing.assert_array_equal(x, system.solve(plain))


def check_python_code_inside_a_pc_may_update_them():
    system = grid()
    ksp = system.ksp(pc_type="composite", ksp_pc_side="right")
    ksp.getPC().addCompositePCType("python")
    ksp.getPC().getCompositePC(0).setPythonContext(ghost_updating_pc(system))
    assert system.residual(solve_ghosted(system, ksp)) <= 1e-8


def check_a_null_spaces_function_may_update_them():
    system = neumann()
    system.A.getNullSpace().setFunction(lambda _, v: update_ghosts(system, v))
    b = system.matrix @ system.b
    assert system.residual(solve_ghosted(system, system.ksp(), b), b) < 1e-6


@each("Mat", "PC")
def check_a_shell_that_comes_after_the_first_solve(part):
    system = grid()
    ksp = system.ksp(ksp_pc_side="right")
    solve_ghosted(system, ksp)
    if part == "Mat":
        ksp.setOperators(system.shell(lambda x, y: update_ghosts(system, y)), system.A)
    else:
        pc = PETSc.PC().createPython(ghost_updating_pc(system))
        pc.setOperators(system.A)
        ksp.setPC(pc)
    assert system.residual(solve_ghosted(system, ksp)) <= 1e-8
