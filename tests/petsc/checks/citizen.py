"""What PETSc programs expect of any KSP."""

import re
from unittest import mock

import numpy as np
import pytest
import scipy.sparse
from petsc4py import PETSc

import rkrylov.petsc
from checks import PLUGIN, WORLD, System, Why, each, grid, grid_matrix, neumann, noise, view, with_options

PAIRINGS = {
    "left": {},
    "left-true": {"ksp_pc_side": "left", "ksp_norm_type": "unpreconditioned"},
    "right": {"ksp_pc_side": "right"},
}


def judged_norm(system, r, pairing):
    return np.linalg.norm(r / system.matrix.diagonal() if pairing == "left" else r)


@each("left", "left-true", "right")
@each("zero", "guess")
def check_the_reported_norm_is_recomputed(pairing, start):
    system = grid()
    ksp = system.ksp(ksp_rtol=1e-6, **PAIRINGS[pairing])
    x = system.solve(ksp, guess=noise(system.m, 1)[:, 0] / 100 if start == "guess" else None)
    norm, goal = (
        judged_norm(system, system.b - system.matrix @ x, pairing),
        1e-6 * judged_norm(system, system.b, pairing),
    )
    assert ksp.reason == Why.CONVERGED_RTOL
    assert ksp.norm == pytest.approx(norm, rel=1e-6)
    assert goal / 20 < norm <= goal


@each("left", "left-true", "right")
def check_monitors_history_and_iterates(pairing):
    system, seen = grid(), []
    ksp = system.ksp(ksp_rtol=1e-4, ksp_gmres_restart=10, **PAIRINGS[pairing])
    ksp.setConvergenceHistory()

    def monitor(ksp, iteration, norm):
        r = system.b - system.matrix @ system.whole(ksp.buildSolution())
        np.testing.assert_allclose(system.whole(ksp.buildResidual()), r, atol=1e-10)
        assert ksp.getPCSide() == (PETSc.PC.Side.RIGHT if pairing == "right" else PETSc.PC.Side.LEFT)
        seen.append((iteration, ksp.its, norm, judged_norm(system, r, pairing)))

    ksp.setMonitor(monitor)
    system.solve(ksp)
    iterations, numbers, norms, true = np.array(seen).T
    assert iterations.tolist() == numbers.tolist() == list(range(ksp.its + 1))
    assert ksp.getConvergenceHistory().tolist() == norms.tolist()
    np.testing.assert_allclose(norms, true, rtol=0.3)
    np.testing.assert_allclose(norms[::10], true[::10], rtol=1e-8)
    assert norms[-1] == ksp.norm


@each("left", "right")
def check_the_iterate_is_lent_to_callers_without_a_vec(side):
    system = grid()
    ksp = system.ksp(ksp_monitor_solution="ascii:/dev/null", ksp_max_it=2, ksp_pc_side=side)
    x = system.solve(ksp)
    assert (ksp.its, ksp.getPCSide()) == (2, getattr(PETSc.PC.Side, side.upper()))
    np.testing.assert_allclose(x, system.solve(system.ksp(ksp_max_it=2, ksp_pc_side=side)), rtol=0, atol=1e-15)


def check_an_untested_petsc_gives_the_iterate_too():
    system, norms = grid(), []
    ksp = system.ksp(ksp_monitor_solution="ascii:/dev/null", ksp_max_it=3, ksp_pc_side="right")
    ksp.setMonitor(lambda ksp, _, norm: norms.append((norm, ksp.buildResidual().norm())))
    with mock.patch("rkrylov.petsc.iterate._place_of_builder", return_value=None):
        system.solve(ksp)
    np.testing.assert_allclose(*np.transpose(norms), rtol=0.3)
    assert ksp.getPCSide() == PETSc.PC.Side.RIGHT


@each(
    ("bmgs", {"ksp_orthogonalization": "mgs"}),
    ("bmgs", {"ksp_gmres_modifiedgramschmidt": ""}),
    ("bcgs", {"ksp_gmres_classicalgramschmidt": ""}),
    ("bcgs2", {"ksp_gmres_cgs_refinement_type": "REFINE_ALWAYS"}),
    ("bcgs2", {"ksp_orthogonalization": "cgs", "ksp_orthogonalization_cgs_refinement_type": "refine_ifneeded"}),
    ("rgs", {"ksp_orthogonalization": "mgs", "ksp_rkrylov_orthogonalizer": "rgs"}),
)
def check_petscs_choice_of_orthogonalization(case):
    name, options = case
    system = grid()
    ksp = system.ksp(options_suppress_deprecated_warnings="", ksp_max_it=5, **options)
    system.solve(ksp)
    assert re.search(f"last cycle:.* orthogonalizer={name},", view(ksp))


def check_atol():
    system = grid()
    ksp = system.ksp(ksp_rtol=0, ksp_atol=1e-3, ksp_pc_side="right")
    x = system.solve(ksp)
    assert ksp.reason == Why.CONVERGED_ATOL
    assert 1e-4 < np.linalg.norm(system.b - system.matrix @ x) < 1e-3


@each(0, 7, 30, 41)
def check_max_it(steps):
    system = grid()
    ksp = system.ksp(ksp_max_it=steps, ksp_rtol=1e-14, ksp_pc_side="right")
    x = system.solve(ksp)
    assert (ksp.reason, ksp.its) == (Why.DIVERGED_MAX_IT, steps)
    assert ksp.norm == pytest.approx(np.linalg.norm(system.b - system.matrix @ x), rel=1e-4)
    assert x.any() == bool(steps)


def check_divtol():
    system = grid()
    ksp = system.ksp(ksp_divtol=10)
    system.solve(ksp, guess=1e6 * system.b)
    assert (ksp.reason, ksp.its) == (Why.DIVERGED_DTOL, 0)


def check_min_it_and_the_initial_residual_norm():
    system = grid()
    ksp = system.ksp(ksp_rtol=0.9, ksp_min_it=9)
    system.solve(ksp)
    assert (ksp.reason, ksp.its) == (Why.CONVERGED_RTOL, 9)
    guess = system.solve(system.ksp(ksp_rtol=1e-4))
    ksp = system.ksp(ksp_rtol=1e-3, ksp_pc_side="right", ksp_converged_use_initial_residual_norm="")
    assert system.residual(system.solve(ksp, guess=guess)) <= 1e-3 * system.residual(guess)


@each("CONVERGED_ITS", "DIVERGED_NULL")
def check_a_users_test_decides(name):
    system, verdict = grid(), getattr(Why, name)
    ksp = system.ksp(ksp_rtol=0.5, ksp_gmres_restart=8)
    ksp.setConvergenceTest(lambda ksp, iteration, norm: verdict if iteration == 13 else None)
    x = system.solve(ksp)
    assert (ksp.reason, ksp.its) == (verdict, 13)
    np.testing.assert_allclose(x, system.solve(system.ksp(ksp_max_it=13, ksp_gmres_restart=8)), atol=1e-12)


def check_a_monitor_can_stop_the_solve():
    system = grid()
    ksp = system.ksp()
    ksp.setMonitor(lambda ksp, iteration, norm: iteration == 4 and ksp.setConvergedReason(Why.CONVERGED_ITS))
    assert system.residual(system.solve(ksp)) < 0.5
    assert (ksp.reason, ksp.its) == (Why.CONVERGED_ITS, 4)


def check_below_rounding_the_reason_is_not_ordinary_convergence():
    system = grid()
    ksp = system.ksp(pc_type="bjacobi", ksp_pc_side="right", ksp_rtol=1e-18, ksp_max_it=500)
    assert system.residual(system.solve(ksp)) < 1e-14
    assert ksp.reason == Why.CONVERGED_HAPPY_BREAKDOWN
    assert ksp.norm > 1e-18 * np.linalg.norm(system.b)


def check_nothing_to_do():
    system = grid()
    ksp = system.ksp()
    assert not system.solve(ksp, np.zeros(system.m)).any()
    assert (ksp.reason, ksp.its) == (Why.CONVERGED_ATOL, 0)
    assert (system.solve(ksp, system.matrix @ system.b, guess=system.b) == system.b).all()
    assert ksp.reason > 0
    assert ksp.its == 0


@each("auto", "rcholqr", "bcgs2", "bmgs", "bcgs", "bcgs-pip", "bcgs2-pip", "bcgs2-delayed", "selective", "truncated")
@each(1e-170, 1.0, 1e170)
def check_all_rows_on_one_rank(orthogonalizer, scale):
    system = System(np.diag([1, 2, 3]), fractions=[1, 0, 0, 0])
    ksp = system.ksp(pc_type="none", ksp_atol=0, ksp_rkrylov_orthogonalizer=orthogonalizer)
    np.testing.assert_allclose(system.solve(ksp, np.full(3, scale)), scale / np.array([1, 2, 3]))
    assert ksp.reason > 0


def check_singular_and_inconsistent():
    system = System(np.diag([1, 0]))
    ksp = system.ksp(pc_type="none")
    assert np.isfinite(system.solve(ksp, np.ones(2))).all()
    assert ksp.reason == Why.DIVERGED_BREAKDOWN
    assert ksp.norm == pytest.approx(1)


@each("none", "jacobi", "bjacobi", "sor")
@each("left", "right")
def check_a_large_singular_and_inconsistent_system_fails(pc, side):
    system = System(neumann().matrix)
    ksp = system.ksp(pc_type=pc, ksp_pc_side=side, ksp_gmres_restart=100, ksp_max_it=400)
    system.solve(ksp, np.ones(system.m))
    assert ksp.reason < 0


@each("left", "right")
def check_transpose(side):
    system = grid()
    ksp = system.ksp(pc_type="bjacobi", ksp_pc_side=side, ksp_rtol=1e-10)
    x = system.solve(ksp, transpose=True)
    assert np.linalg.norm(system.b - system.matrix.T @ x) < 1e-8 * np.linalg.norm(system.b)
    assert system.residual(system.solve(ksp)) < 1e-8


@each("left", "right")
@each("none", "jacobi")
def check_null_space(side, pc):
    system = neumann()
    known = system.b - system.b.mean()
    x = system.solve(system.ksp(pc_type=pc, ksp_pc_side=side, ksp_rtol=1e-10), system.matrix @ known)
    np.testing.assert_allclose(x, known, atol=1e-6)


def check_the_matrix_changes():
    system = System(grid_matrix(12))
    ksp = system.ksp(pc_type="bjacobi", ksp_pc_side="right")
    system.solve(ksp)
    system.A.shift(500.0)
    system.matrix = system.matrix + 500 * scipy.sparse.eye_array(system.m)
    assert system.residual(system.solve(ksp)) <= 1e-8
    other = System(grid_matrix(12).T)
    ksp.setOperators(other.A)
    assert other.residual(other.solve(ksp)) <= 1e-8
    ksp.reset()
    smaller = grid(7)
    ksp.setOperators(smaller.A)
    assert smaller.residual(smaller.solve(ksp)) <= 1e-8


@each("baij", "sell", "dense", "nest", "shell")
def check_matrix_type(kind):
    system = grid(7)
    if kind == "nest":
        A = PETSc.Mat().createNest([[system.A]])
    else:
        A = system.shell() if kind == "shell" else system.A.convert(kind, PETSc.Mat())
    ksp = system.ksp(A, ksp_pc_side="right")
    assert system.residual(system.solve(ksp)) <= 1e-8
    B = noise(system.m, 3)
    X = system.dense(B)
    rkrylov.petsc.mat_solve(ksp, system.dense(B), X)
    assert system.residual(system.whole(X), B).max() <= 1e-8


def check_nested_vectors():
    system = grid(7)
    A = PETSc.Mat().createNest([[system.A, None], [None, system.A]])
    ksp = system.ksp(pc_type="none")
    ksp.setOperators(A)
    parts = [system.vec(0 * system.b) for _ in range(2)]
    ksp.solve(PETSc.Vec().createNest([system.vec(system.b), system.vec(-system.b)]), PETSc.Vec().createNest(parts))
    assert system.residual(system.whole(parts[0])) < 1e-7
    assert system.residual(system.whole(parts[1]), -system.b) < 1e-7


def check_an_operator_may_update_ghost_entries():
    system = grid(7)
    b = PETSc.Vec().createGhost(np.arange(0, system.m, 2, dtype=PETSc.IntType), system.sizes)
    b.setArray(system.b[system.mine])
    x = b.duplicate()
    system.ksp(system.shell(lambda x, y: y.ghostUpdate()), ksp_pc_side="right").solve(b, x)
    assert system.residual(system.whole(x)) <= 1e-8


def check_products_work_in_the_basis():
    """Each product reads the memory that the one before it wrote, and writes to a new place: nothing is copied."""
    system, places = grid(), []
    A = system.shell(lambda x, y: places.append([v.getArray(True).ctypes.data for v in (x, y)]))
    system.solve(system.ksp(A, pc_type="none", ksp_max_it=10, ksp_rkrylov_orthogonalizer="rgs"))
    read, written = np.array(places[:10]).T
    if system.sizes[0]:
        assert (read[1:] == written[:-1]).all()
        assert len(set(written)) == 10


def check_the_solution_may_replace_the_right_hand_side():
    system = grid()
    v = system.vec(system.b)
    v.norm()  # which PETSc remembers until the Vec changes
    system.ksp(ksp_pc_side="right").solve(v, v)
    assert system.residual(system.whole(v)) <= 1e-8
    assert v.norm() == pytest.approx(np.linalg.norm(system.whole(v)))


def check_prefix_and_view():
    system = grid()
    ksp = PETSc.KSP().create()
    ksp.setOptionsPrefix("flow_")
    ksp.setOperators(system.A)
    options = PLUGIN | {"ksp_gmres_restart": 17, "ksp_rkrylov_seed": 5}
    with_options(ksp, {f"flow_{name}": value for name, value in options.items()} | {"ksp_rkrylov_seed": "bad"})
    assert "restart=17" in view(ksp)
    system.solve(ksp)
    ksp.setFromOptions()  # replaces the context, and PETSc does not set the new one up
    system.solve(ksp)
    assert ksp.reason > 0
    assert all(words in view(ksp) for words in ("seed=5", "last cycle: restart=17"))


def check_a_context_without_set_from_options():
    system = grid()
    ksp = PETSc.KSP().createPython(rkrylov.petsc.GMRES())
    ksp.setOperators(system.A)
    PETSc.Options()["ksp_rkrylov_flexible"] = True
    assert system.residual(system.solve(ksp)) <= 1e-5
    assert ksp.getPCSide() == PETSc.PC.Side.RIGHT


@each("sub_", "mg_levels_")
def check_as_an_inner_solver(prefix):
    system = grid()
    inner = PLUGIN | {"ksp_max_it": 3, "ksp_norm_type": "preconditioned", "pc_type": "jacobi"}
    options = {prefix + name: value for name, value in inner.items()}
    ksp = system.ksp(pc_type="bjacobi" if prefix == "sub_" else "gamg", ksp_rkrylov_flexible=1, **options)
    assert system.residual(system.solve(ksp)) <= 1e-8
    assert view(ksp).count("rkrylov.petsc.GMRES") > 1


def check_a_destroyed_ksp_leaves_no_references():
    system = System(grid_matrix(7))
    before, ksp = system.A.getRefCount(), system.ksp()
    system.solve(ksp)
    ksp.destroy()
    assert WORLD.allreduce(system.A.getRefCount() - before) == 0
