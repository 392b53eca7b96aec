"""Putting GMRES together from its options, for every front end."""

import numpy as np

from orthogonalizers.arrays import epsilon
from orthogonalizers.rows import Rows
from orthogonalizers.sketches.source import SketchSource
from rkrylov import arguments
from rkrylov.krylov.convergence import Monitor
from rkrylov.krylov.gmres.iterates import Iterates
from rkrylov.krylov.gmres.recycling import RecycledSubspace
from rkrylov.krylov.gmres.restart import RestartedGmres
from rkrylov.krylov.plan import Plan
from rkrylov.krylov.run import Budget, Run
from rkrylov.krylov.system import System
from rkrylov.krylov.workspace import Workspace
from rkrylov.operators.base import Operator
from rkrylov.policy.gmres import GmresPolicy
from rkrylov.policy.options import Options
from rkrylov.policy.planning import Planner
from rkrylov.result import Reason


def for_rows(options: Options, rows: Rows, dtype: np.dtype) -> tuple[Options, SketchSource]:
    """The options with what a system of this size and type settles, and the sketches that they ask for."""
    sketches = SketchSource(options.sketch, options.sketch_size, rows, options.rng)
    sketches.require_oblivious()
    basis_dtype = arguments.basis_for(options.basis_dtype, dtype)
    return options._replace(sketch_size=sketches.size, basis_dtype=basis_dtype), sketches


def new_gmres(
    system: System,
    B: np.ndarray,
    X0: np.ndarray | None,
    options: Options,
    monitor: Monitor,
    recycled: RecycledSubspace | None = None,
) -> RestartedGmres:
    """A solve that is ready to run. It overwrites X0."""
    options, sketches = for_rows(options, system.workspace.rows, system.dtype)
    policy = GmresPolicy(options._replace(carries_over=recycled is not None), system, B.shape[1])
    best = Iterates(system, B, X0, options.rtol, options.atol, policy.decision.plan.width, monitor)
    return RestartedGmres(best, policy, sketches, monitor, recycled)


def run_gmres(
    system: System,
    B: np.ndarray,
    X0: np.ndarray | None,
    options: Options,
    monitor: Monitor,
    budget: Budget | None,
    recycled: RecycledSubspace | None,
) -> Run:
    """With what GMRES can tell of a failure."""
    gmres = new_gmres(system, B, X0, options, monitor, recycled)
    run = gmres.run(budget)
    plan, has_stagnated = gmres.plan, run.reason is Reason.STAGNATION
    if has_stagnated and epsilon(plan.dtype) > epsilon(system.dtype):
        run.suspects.append("a float64 basis")
    elif gmres.has_users_sketch:
        run.suspects.append("the default sketch")
    if not run.at_rounding_level and has_stagnated and plan.restart < len(B):
        run.remedies.append("a longer restart")
    if run.at_rounding_level and system.preconditioner == "user" and not plan.flexible:
        run.remedies.append("flexible=True if M varies")
    return run


def single_plan(
    A: Operator, rows: Rows, dtype: np.dtype, options: Options, steps: int, width: int
) -> tuple[Plan, SketchSource]:
    """For an Arnoldi process on its own, of so many `steps` with one block of `width` columns."""
    options = options._replace(restart=steps, maxiter=steps, block_size=width, recycle=0)
    options, sketches = for_rows(options, rows, dtype)
    planner = Planner(options, System(A, None, dtype, Workspace(rows)))
    return planner.fit(planner.first_settings(width))[1], sketches
