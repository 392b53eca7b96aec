"""Option sets under which PETSc's GMRES succeeds, and so must the plugin in its place."""

import runpy
from pathlib import Path

from petsc4py import PETSc

from checks import PLUGIN, WORLD, System, each, grid, neumann, with_options

BRATU = Path(__file__).parents[3] / "examples" / "petsc" / "bratu_snes.py"


def both(options, *prefixes):
    """The options with PETSc's GMRES under each prefix, and then with the plugin."""
    words = iter(options.split())
    given = {name.removeprefix("-"): value.replace("yes", "") for name, value in zip(words, words, strict=True)}
    for solver in {"ksp_type": "gmres"}, PLUGIN:
        yield given | {prefix + name: value for prefix in prefixes for name, value in solver.items()}


@each(
    "-snes_mf_operator yes",
    "-snes_mf yes",
    "-snes_mf_operator yes -ksp_rtol 1e-9",
    "-snes_mf_operator yes -snes_ksp_ew yes",
    "-snes_mf_operator yes -mat_mffd_type ds -ksp_rtol 1e-7",
    "-snes_type newtontr",
    "-ksp_rtol 1e-17",
)
@each("left", "right")
def check_newtons_method(options, side):
    residual, peaks = runpy.run_path(str(BRATU))["residual"], []
    for given in both(f"{options} -ksp_pc_side {side}", ""):
        mesh = PETSc.DMDA().create([24, 24], stencil_width=1, stencil_type="star", boundary_type=["ghosted"] * 2)
        snes, u = PETSc.SNES().create(), mesh.createGlobalVec()
        snes.setDM(mesh)
        snes.setFunction(residual, mesh.createGlobalVec())
        with_options(snes, given).solve(None, u)
        assert snes.getKSP().getType() == given["ksp_type"]
        assert snes.getConvergedReason() > 0, (given, snes.getKSP().reason)
        peaks.append(u.max()[1])
    assert abs(peaks[0] - peaks[1]) < 1e-6


@each(
    ("ksp_", "-pc_type ksp -ksp_ksp_rtol 1e-30 -ksp_ksp_max_it 300"),
    ("ksp_", "-pc_type ksp -ksp_ksp_max_it 3 -ksp_ksp_pc_side right"),
    ("ksp_", "-pc_type ksp -ksp_ksp_gmres_restart 1 -ksp_ksp_max_it 40 -ksp_pc_type none"),
    ("sub_", "-pc_type asm -sub_ksp_rtol 1e-20 -sub_ksp_max_it 100"),
    (
        "fieldsplit_",
        "-pc_type fieldsplit -pc_fieldsplit_block_size 2 -fieldsplit_ksp_rtol 1e-17 -fieldsplit_ksp_max_it 25",
    ),
    ("mg_coarse_", "-pc_type gamg -mg_coarse_pc_type jacobi -mg_coarse_ksp_rtol 1e-14 -mg_coarse_ksp_max_it 4"),
    ("mg_levels_", "-pc_type gamg -mg_levels_pc_type jacobi -mg_levels_ksp_max_it 3"),
    ("ksp_", "-pc_type ksp -ksp_ksp_norm_type none -ksp_ksp_max_it 40 -ksp_ksp_pc_side right"),
    ("", "-pc_type jacobi -ksp_pc_side symmetric"),
    ("", "-pc_type sor -ksp_monitor_true_residual ascii:/dev/null -ksp_pc_side right"),
    ("", "-pc_type bjacobi -ksp_diagonal_scale yes -ksp_diagonal_scale_fix yes"),
    ("", "-pc_type bjacobi -ksp_guess_type fischer"),
    ("", "-pc_type bjacobi -ksp_knoll yes"),
)
def check_a_linear_solve(case):
    for given in both(case[1], case[0]):
        system = System(
            grid(8).matrix, fractions={1: [1], 2: [0.25, 0.75], 3: [0.25, 0.5, 0.25], 4: [0.25] * 4}[WORLD.size]
        )
        ksp = system.ksp(**{"ksp_type": "fgmres"} | given)
        assert system.residual(system.solve(ksp)) < 1e-6, given
        assert ksp.reason > 0, given


def check_an_inner_solve_that_stagnates_does_not_fail_the_outer():
    """The preconditioning matrix is singular, and the residuals are not in its range."""
    system, singular = grid(11), System(neumann().matrix)
    for given in both(
        "-pc_type ksp -ksp_pc_type none -ksp_ksp_gmres_restart 2 -ksp_ksp_max_it 2000 -ksp_max_it 2", "ksp_"
    ):
        ksp = system.ksp(ksp_type="fgmres", **given)
        ksp.setOperators(system.A, singular.A)
        system.solve(ksp)
        assert ksp.reason == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT, given
