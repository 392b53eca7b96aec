"""Steps and reductions, against PETSc's own GMRES."""

import re

import numpy as np
import scipy.sparse
from mpi4py import MPI

import rkrylov.petsc
from checks import WORLD, System, Why, collectives, each, grid, grid_matrix, noise, view
from orthogonalizers.runtime.machine import available_cores


def compare_with_petsc(system, bound, theirs="gmres", **options):
    peer = system.ksp(**options | {"ksp_type": theirs})
    system.solve(peer)
    ksp = system.ksp(**options)
    x = system.solve(ksp)
    assert ksp.reason == peer.reason == Why.CONVERGED_RTOL
    assert system.residual(x) <= bound
    assert ksp.its <= max(1.2 * peer.its, peer.its + 2), (ksp.its, peer.its)
    return ksp


@each("none", "jacobi", "bjacobi", "asm", "gamg")
@each("left", "right")
def check_steps_are_near_petscs(pc, side):
    compare_with_petsc(grid(), 1e-8 if side == "right" else 1e-6, pc_type=pc, ksp_pc_side=side)


@each("jacobi", "gamg")
def check_steps_are_near_petscs_with_kernels(pc):
    ksp = compare_with_petsc(grid(34), 1e-8, pc_type=pc, ksp_pc_side="right")
    assert "orthogonalizer=selective" in view(ksp)


@each(
    "rgs",
    "rcholqr",
    "bcgs2",
    "bmgs",
    "bcgs",
    "bcgs-pip",
    "bcgs2-pip",
    "bcgs2-delayed",
    "selective",
    "truncated",
    "rhqr",
)
def check_orthogonalizer(name):
    ksp = compare_with_petsc(grid(), 1e-8, ksp_pc_side="right", ksp_gmres_restart=12, ksp_rkrylov_orthogonalizer=name)
    assert f"last cycle: restart=12, orthogonalizer={name}" in view(ksp)


@each("gaussian", "rademacher", "srht", "countsketch")
def check_sketch(name):
    system, options = grid(), {"pc_type": "bjacobi", "ksp_pc_side": "right", "ksp_rkrylov_sketch_size": 400}
    ksp = compare_with_petsc(system, 1e-8, ksp_rkrylov_sketch=name, **options)
    assert "sketch_size=400" in view(ksp).splitlines()[5]
    assert (system.solve(ksp) != system.solve(system.ksp(**options))).any()


@each(12, 30)
def check_single_precision_basis(n):
    system = grid(n)
    ksp = system.ksp(pc_type="bjacobi", ksp_pc_side="right", ksp_rkrylov_basis_dtype="float32", ksp_rtol=1e-10)
    assert system.residual(system.solve(ksp)) <= 1e-10
    assert re.search("last cycle.*float32", view(ksp))


def check_basis_dtype_auto():
    system = grid(37)  # which leaves each of four ranks enough rows
    ksp = system.ksp(
        ksp_pc_side="right", ksp_rtol=1e-5, ksp_rkrylov_basis_dtype="auto", ksp_rkrylov_sketch="sparse_sign"
    )
    assert system.residual(system.solve(ksp)) <= 1e-5
    assert re.search("last cycle.*float32", view(ksp))


VARYING_PC = {"pc_type": "ksp", "ksp_ksp_type": "bcgs", "ksp_ksp_max_it": 2, "ksp_pc_type": "jacobi"}


@each(
    {"ksp_rkrylov_flexible": ""},
    {"ksp_python_type": "rkrylov.petsc.FGMRES"},
    {"ksp_python_type": "rkrylov.petsc.FGMRES", "ksp_norm_type": "unpreconditioned"},
)
def check_flexible_takes_a_pc_that_varies(options):
    compare_with_petsc(grid(), 1e-8, "fgmres", **options, **VARYING_PC)


def check_mat_solve_is_flexible_for_petscs_fgmres():
    system, B = grid(), noise(grid().m, 2)
    ksp, X = system.ksp(ksp_type="fgmres", **VARYING_PC), system.dense(B)
    system.solve(ksp)
    steps = ksp.its
    rkrylov.petsc.mat_solve(ksp, system.dense(B), X)
    assert system.residual(system.whole(X), B).max() <= 1e-8
    assert ksp.its <= 1.5 * steps


def check_the_seed_fixes_the_bits():
    system = grid()
    options = {"pc_type": "bjacobi", "ksp_rkrylov_orthogonalizer": "rgs"}
    first, again, other = (system.solve(system.ksp(ksp_rkrylov_seed=seed, **options)) for seed in (3, 3, 4))
    assert (first == again).all()
    assert (first != other).any()


def check_restart_auto_grows():
    system = System(np.roll(np.eye(40), 1, axis=0))  # a cyclic shift needs all 40 steps in one cycle
    fixed, growing = (system.ksp(pc_type="none", ksp_gmres_restart=restart) for restart in (30, "auto"))
    for ksp in fixed, growing:
        system.solve(ksp, np.eye(40)[0])
    assert (fixed.reason, growing.reason > 0) == (Why.DIVERGED_BREAKDOWN, True)


@each(12, 30)
@each(0, 10)  # left open, it is chosen by the cost of a rank's share
def check_steps_do_not_depend_on_the_split(n, recycle):
    histories = []
    for system in grid(n), System(grid_matrix(n), comm=MPI.COMM_SELF):
        ksp = system.ksp(ksp_rtol=1e-6, ksp_rkrylov_recycle=recycle, ksp_rkrylov_sketch_size=512)
        ksp.setConvergenceHistory()
        system.solve(ksp)
        histories.append(ksp.getConvergenceHistory())
    np.testing.assert_allclose(*histories, rtol=0.05)


@each("auto", "rgs", "rcholqr", "selective", "truncated")
@each("left", "right")
def check_thirty_steps_make_at_most_35_reductions(orthogonalizer, side):
    system, counts = grid(34 if orthogonalizer == "auto" else 12), {}  # few rows would get no sketch
    for kind in "gmres", "python":
        options = {"ksp_pc_side": side, "ksp_rkrylov_orthogonalizer": orthogonalizer}
        options["ksp_rkrylov_basis_dtype"] = "float64"
        ksp = system.ksp(ksp_type=kind, ksp_rtol=0, ksp_max_it=30, **options)
        b, x = system.vec(system.b), system.vec(system.b)
        ksp.setUp()
        ksp.getPC().apply(b, x)  # Jacobi sets itself up at first use
        with collectives() as counts[kind]:
            ksp.solve(b, x)
        assert ksp.its == 30
    reported = int(re.search(r"reductions=(\d+),", view(ksp))[1])
    assert 30 < reported <= 35
    assert counts["python"].allgathers == 0
    sent = counts["python"].allreduces
    assert sent == reported or (WORLD.size == 1 and sent < reported)  # alone, compiled steps need no messages
    assert counts["gmres"].allreduces == 61 or WORLD.size == 1


def check_messages_do_not_grow_with_the_rows():
    sizes = []
    for system in grid(26), grid(30):
        ksp = system.ksp(ksp_rtol=0, ksp_max_it=30, ksp_rkrylov_orthogonalizer="rgs")
        system.solve(ksp)
        sizes.append(int(re.search(r"reduced_bytes=(\d+)", view(ksp))[1]))
    assert sizes[0] == sizes[1]


def check_ranks_share_the_cores():
    system = grid()
    ksp = system.ksp(ksp_max_it=1)
    system.solve(ksp)
    assert f"threads={max(available_cores() // WORLD.size, 1)}\n" in view(ksp)
    with rkrylov.thread_limit(1):
        system.solve(ksp)
    assert "threads=1\n" in view(ksp)


def recycling_steps(system):
    """Of three solves, before the last of which the matrix changes."""
    ksp, steps = system.ksp(pc_type="none", ksp_gmres_restart=20, ksp_rkrylov_recycle=10), []
    for number in range(3):
        if number == 2:
            system.A.scale(1.5)
            system.matrix = 1.5 * system.matrix
        b = noise(system.m, 3)[:, number]
        assert system.residual(system.solve(ksp, b), b) <= 1e-8
        steps.append(ksp.its)
    return steps


def check_recycling_carries_over_and_does_not_depend_on_the_split():
    matrix = scipy.sparse.diags_array(np.r_[np.geomspace(1e-3, 2e-2, 6), np.linspace(1, 10, 2000)])
    steps, alone = (recycling_steps(System(matrix, comm=comm)) for comm in (WORLD, MPI.COMM_SELF))
    np.testing.assert_allclose(steps, alone, atol=1)
    assert max(steps[1:]) < steps[0] / 2


def check_recycling_adds_no_reductions_to_a_step():
    system, counts = grid(), {}
    for steps in 45, 55:
        ksp = system.ksp(ksp_rtol=0, ksp_max_it=steps, ksp_rkrylov_recycle=10, ksp_rkrylov_orthogonalizer="rgs")
        system.solve(ksp)
        assert "recycled=10" in view(ksp) or "recycled=9" in view(ksp)
        counts[steps] = int(re.search(r"reductions=(\d+)", view(ksp))[1])
    assert counts[55] - counts[45] == 10
