"""Steps that read few vectors, and the long cycles that they allow where no restart is set."""

import functools
import re
from unittest import mock

from petsc4py import PETSc

import rkrylov.petsc
from benchmarks import jobs
from checks import LAST, WORLD, System, Why, collectives, each, noise, view, with_options

RIGHT = {"ksp_pc_side": "right"}


@functools.cache
def flow():
    """Restarts cost it many steps, and a truncated basis becomes ill conditioned."""
    return System(jobs.recirculating(60, 100))


def shown(ksp, name):
    return int(re.findall(rf"\b{name}=(\d+)", view(ksp))[-1])


def petscs_steps(system, restart):
    ksp = system.ksp(ksp_type="gmres", ksp_gmres_restart=restart, ksp_gmres_preallocate="", pc_type="bjacobi", **RIGHT)
    system.solve(ksp)
    assert ksp.is_converged
    return ksp.its


@each("GMRES", "FGMRES")
def check_without_a_restart_the_steps_are_those_of_full_gmres(kind):
    system = flow()
    ksp = system.ksp(ksp_python_type=f"rkrylov.petsc.{kind}", pc_type="bjacobi", **RIGHT)
    assert system.residual(system.solve(ksp)) <= 1e-8
    assert ksp.its <= 1.2 * petscs_steps(system, 500) < petscs_steps(system, 30)
    assert re.search("last cycle.*orthogonalizer=selective", view(ksp))


@each("option", "call")
def check_a_restart_that_is_set_is_kept(how):
    system = flow()
    ksp = system.ksp(pc_type="bjacobi", **({"ksp_gmres_restart": 30} if how == "option" else {}))
    if how == "call":
        ksp.setGMRESRestart(30)
    system.solve(ksp)
    assert shown(ksp, "cycles") >= ksp.its / 30 > 2


def check_cycles_fit_the_rank_with_least_memory():
    system, room = flow(), 80
    ksp = system.ksp(pc_type="bjacobi", **RIGHT)
    memory = 2 * room * 8 * system.m if LAST else 1 << 40  # the workspaces of a node may take half
    with mock.patch("rkrylov.petsc.ranks.machine_memory", return_value=memory):
        assert system.residual(system.solve(ksp)) <= 1e-8
    assert shown(ksp, "restart") < room


@each("selective", "truncated")
@each("program", "monitor")
def check_all_ranks_decide_alike(method, path):
    """Without a PC, selective steps must often read the whole basis, and truncated cycles end early."""
    system = System(jobs.elasticity(12, 4))
    ksp = system.ksp(ksp_rkrylov_orthogonalizer=method, ksp_gmres_restart=200, ksp_rtol=1e-6, **RIGHT)
    ksp.setConvergenceHistory()
    if path == "monitor":
        ksp.setMonitor(lambda *_: None)
    assert system.residual(system.solve(ksp)) <= 1e-6
    history = ksp.getConvergenceHistory().tolist()
    assert WORLD.allgather(history) == [history] * WORLD.size
    assert len(history) == ksp.its + 1


def solve_block(way, options):
    system = flow()
    B = noise(system.m, 4)
    X = system.dense(B)
    options = options | {"pc_type": "bjacobi"} | RIGHT
    if way == "mat_solve":
        ksp = system.ksp(**options)
        rkrylov.petsc.mat_solve(ksp, system.dense(B), X)
        assert ksp.reason == Why.CONVERGED_RTOL
    else:
        ksp = PETSc.KSP().create()
        ksp.setOperators(system.A)
        outer = {
            "ksp_type": "preonly",
            "pc_type": "python",
            "pc_python_type": "rkrylov.petsc.BlockPC",
            "ksp_rtol": 1e-8,
        }
        with_options(ksp, outer | {f"block_{name}": value for name, value in options.items()})
        ksp.matSolve(system.dense(B), X)
    assert system.residual(system.whole(X), B).max() <= 1e-8
    return ksp


@each("selective", "truncated")
@each("mat_solve", "BlockPC")
def check_a_block(method, way):
    ksp = solve_block(way, {"ksp_rkrylov_orthogonalizer": method, "ksp_gmres_restart": 100})
    assert re.search(f"last cycle.*orthogonalizer={method}", view(ksp))


def check_a_long_cycle_sends_one_message_a_step():
    system = flow()
    ksp = system.ksp(pc_type="bjacobi")
    system.solve(ksp)
    b, x = system.vec(system.b), system.vec(system.b)
    with collectives() as counts:
        ksp.solve(b, x)
    assert counts.allreduces < 1.2 * ksp.its
    assert shown(ksp, "sketch_size") < 2.2 * shown(ksp, "restart") or WORLD.size == 1


@each("mat_solve", "BlockPC")
def check_auto_takes_selective_steps_for_a_block(way):
    ksp = solve_block(way, {})
    assert re.search("last cycle.*orthogonalizer=selective", view(ksp))
    assert shown(ksp, "restart") > 30
