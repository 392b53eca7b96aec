"""BoomerAMG, which cannot be applied to a dense Mat, wherever it sits in the PC."""

from petsc4py import PETSc

from checks import LAST, WORLD, System, each, grid, noise, require_hypre
from checks.blocks import BY_OPTIONS, block_solve


def evenly_split():
    return System(grid().matrix, fractions={1: [1], 2: [0.25, 0.75], 3: [0.25, 0.5, 0.25], 4: [0.25] * 4}[WORLD.size])


@each(
    {"pc_type": "hypre"},
    {"pc_type": "hypre", "pc_hypre_boomeramg_relax_type_all": "l1scaled-Jacobi"},
    {"pc_type": "bjacobi", "sub_pc_type": "hypre"},
    {"pc_type": "asm", "sub_pc_type": "hypre"},
    {"pc_type": "gasm", "sub_pc_type": "hypre"},
    {"pc_type": "bjacobi", "sub_pc_type": "asm", "sub_sub_pc_type": "hypre"},
    {"pc_type": "fieldsplit", "pc_fieldsplit_block_size": 2, "fieldsplit_pc_type": "hypre"},
    {"pc_type": "composite", "pc_composite_pcs": "hypre,jacobi"},
    {"pc_type": "redundant", "redundant_pc_type": "hypre"},
    {"pc_type": "ksp", "ksp_ksp_type": "preonly", "ksp_pc_type": "hypre"},
    {"pc_type": "gamg", "mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "hypre"},
    {"pc_type": "gamg", "pc_mg_distinct_smoothup": "", "mg_levels_up_pc_type": "hypre"},
)
def check_a_block_takes_no_more_steps_than_petscs_gmres(options):
    require_hypre()
    system = evenly_split()
    B = noise(system.m, 3)
    theirs = system.ksp(ksp_type="gmres", ksp_pc_side="right", **options)
    system.solve(theirs, B[:, 0])
    ours = system.ksp(ksp_pc_side="right", **options)
    assert system.residual(block_solve(system, ours, B), B).max() <= 1e-8
    assert ours.its <= 1.2 * theirs.its + 2


def check_hypre_on_one_rank_alone():
    require_hypre()
    system = evenly_split()
    B = noise(system.m, 3)
    ksp = system.ksp(pc_type="asm", sub_pc_type="hypre" if LAST else "ilu", ksp_pc_side="right")
    assert system.residual(block_solve(system, ksp, B), B).max() <= 1e-8


def check_block_pc():
    require_hypre()
    system = grid()
    B = noise(system.m, 3)
    ksp = system.ksp(**BY_OPTIONS, block_pc_type="hypre", block_ksp_pc_side="right")
    assert system.residual(block_solve(system, ksp, B, solve=PETSc.KSP.matSolve), B).max() <= 1e-8


def check_vectors_that_are_kept_for_the_next_solve():
    require_hypre()
    system = System(grid().matrix)
    ksp = system.ksp(pc_type="hypre", ksp_gmres_restart=5, ksp_rkrylov_recycle=2, ksp_pc_side="right")
    system.solve(ksp)
    system.A.scale(2.0)
    assert system.residual(2 * system.solve(ksp)) <= 1e-8
