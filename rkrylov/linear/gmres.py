"""Putting GMRES together from its options, for every front end."""

import math
from typing import TYPE_CHECKING

import numpy as np

from orthogonalizers.arrays import epsilon
from orthogonalizers.block import as_orthogonalizer, name_of
from orthogonalizers.rows import Rows
from orthogonalizers.sketches.source import SketchSource
from rkrylov import arguments
from rkrylov.krylov.convergence import Monitor
from rkrylov.krylov.gmres.cycle import GmresCycle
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
from rkrylov.policy.planning import Planner, is_short
from rkrylov.policy.progress import steps_before_review
from rkrylov.result import Reason

if TYPE_CHECKING:  # they load kernels
    from rkrylov.krylov.gmres.compiled import CompiledGmres
    from rkrylov.krylov.gmres.phases import ConvergenceTest

_FAR_FROM_ORTHOGONAL = 0.01  # an inner product of two basis vectors, which is far above a sound method's rounding


def for_rows(options: Options, rows: Rows, dtype: np.dtype) -> tuple[Options, SketchSource]:
    """The options with what a system of this size and type settles, and the sketches that they ask for."""
    sketches = SketchSource(options.sketch, options.sketch_size, rows, options.rng)
    sketches.require_oblivious()
    basis_dtype = arguments.basis_for(options.basis_dtype, dtype)
    return options._replace(sketch_size=sketches.size, basis_dtype=basis_dtype), sketches


class Gmres:
    """Keeps from solve to solve what it has built, and what the last one has shown. One thread at a time may use it.

    A single solve runs the Python loop, over compiled steps. In a sequence, one column runs as a whole program, which
    is worth building only if it serves again. A front end may give that its own `test` for convergence.

    Attributes
    ----------
    program : CompiledGmres or None
        That of the last solve, if it ran to the end as one. If it `can_repeat`, a solve of the same system with the
        same options may call it directly, and needs `run` only if it stops short.
    """

    def __init__(self, test: "ConvergenceTest | None" = None) -> None:
        self.program: CompiledGmres | None = None
        self.can_repeat = False
        self._test = test
        self._cycle: GmresCycle | None = None
        self._good_reduction = math.inf  # of a full cycle: one as slow as those that changed nothing may pass
        self._steps: int | None = None  # of the last solve of one column
        self._has_recycled = False
        self._needed_policy = False  # the last solve failed or changed its plan, and a program would be built in vain
        self._is_short = False
        self._rows = 0  # of one process, or 0 if the orthogonalizer is named

    def note_cycle(self, steps: int) -> None:
        """The longest of a solve that has ended."""
        if steps and self._rows and is_short(steps, self._rows, self._is_short) != self._is_short:
            self._is_short = not self._is_short
            self.can_repeat = False

    def run(
        self,
        system: System,
        B: np.ndarray,
        X0: np.ndarray | None,
        options: Options,
        monitor: Monitor,
        budget: Budget | None = None,
        recycled: RecycledSubspace | None = None,
    ) -> Run:
        """It overwrites X0, which is the x of the `program` if that has stopped short."""
        rows = system.workspace.rows
        is_column = B.shape[1] == 1
        options, sketches = for_rows(options, rows, system.dtype)
        options = options._replace(
            compiled=options.compiled or (is_column and self._steps is not None),
            is_short=is_column and self._is_short and not (self._has_recycled or self._needed_policy),
            has_recycled=is_column and self._has_recycled,
            carries_over=recycled is not None,
        )
        policy = GmresPolicy(options, system, B.shape[1])
        first_plan = policy.decision.plan
        self.can_repeat = False

        if self.program is None or not self.program.has_stopped_short:
            is_ordinary = is_column and rows.total and recycled is None and monitor.allows_whole_program
            if is_ordinary and self._program_pays(options, budget) and self._load_program(system, policy, sketches):
                X0 = self._run_program(B, X0, options, policy, budget)
            else:
                self.program = None
        if self.program is not None and not self.program.has_stopped_short:
            assert X0 is not None
            run = self.program.as_run(X0)
            monitor.catch_up(self.program.norms, int(self.program.state["verdict"]))
            self.can_repeat = True
        else:
            loop = self._new_loop(
                Iterates(system, B, X0, monitor), options, policy, sketches, monitor, recycled, budget
            )
            monitor.follow(loop)
            run = loop.run(budget)
            monitor.follow(None)
            self._cycle = loop.last_cycle
            self._good_reduction = policy.good_reduction
            has_failed = run.reason is not Reason.CONVERGED or any(cycle.breakdown for cycle in run.cycles)
            self._needed_policy = is_column and (has_failed or loop.plan != first_plan)
            _suggest(run, loop)
        if is_column:
            self._steps = run.steps
            self._has_recycled = policy.has_recycled
            self._rows = rows.share if options.orthogonalizer is None else 0
            self.note_cycle(max([cycle.steps for cycle in run.cycles], default=0))
        return run

    def _program_pays(self, options: Options, budget: Budget | None) -> bool:
        """A program cannot ask a budget for more steps, so with one it needs a last solve to go by."""
        if self._needed_policy or options.max_cycles is not None:
            return False
        return self._steps is not None or (options.is_in_sequence and budget is None)

    def _has_cycle_for(self, system: System, plan: Plan) -> bool:
        return self._cycle is not None and self._cycle.system == system and self._cycle.plan == plan

    def _load_program(self, system: System, policy: GmresPolicy, sketches: SketchSource) -> bool:
        """False if the plan has none."""
        plan = policy.decision.plan
        is_plain = not (plan.flexible or plan.recycled)
        if not (plan.compiled and is_plain and as_orthogonalizer(plan.orthogonalizer).has_column_steps):
            return False
        if not self._has_cycle_for(system, plan):
            self.program = self._cycle = None  # whose memory is freed first
            self._cycle = GmresCycle(system, plan)
            self._good_reduction = math.inf
        if self.program is None:
            from rkrylov.krylov.gmres.compiled import compile_cycle

            assert self._cycle is not None
            self.program = compile_cycle(self._cycle, sketches, self._test)
        return self.program is not None

    def _run_program(
        self, B: np.ndarray, X0: np.ndarray | None, options: Options, policy: GmresPolicy, budget: Budget | None
    ) -> np.ndarray | None:
        """Return its x, or None for zero."""
        program = self.program
        assert program is not None
        dtype = program.cycle.system.dtype
        X = np.empty(B.shape, dtype) if X0 is None else X0
        program.follow(policy.maxiter, policy.rules(self._good_reduction))
        most_steps = math.inf if budget is None else steps_before_review(self._steps or 0)
        program.solve(np.require(B, dtype, ["C", "A"]), X, X0 is not None, options.rtol, options.atol, most_steps)
        return None if program.has_stopped_short and program.is_at_zero else X

    def _new_loop(
        self,
        best: Iterates,
        options: Options,
        policy: GmresPolicy,
        sketches: SketchSource,
        monitor: Monitor,
        recycled: RecycledSubspace | None,
        budget: Budget | None,
    ) -> RestartedGmres:
        """It goes on where the `program` has stopped, if there is one. The cycle's memory is then the loop's alone."""
        program = self.program
        plan = policy.decision.plan
        loop = RestartedGmres(best, policy, sketches, monitor, recycled)
        if program is not None and program.has_begun:
            monitor.catch_up(program.norms[:-1], 0)
            program.hand_over(loop, budget)
            policy.note_reduction(program.last_reduction)
        else:
            best.start(options.rtol, options.atol, plan.width)
        loop.last_cycle = self._cycle
        self.program = self._cycle = None
        return loop


def _suggest(run: Run, loop: RestartedGmres) -> None:
    """Add what GMRES can tell of a failure, or of slow convergence."""
    plan, system = loop.plan, loop.best.system
    has_stagnated = run.reason is Reason.STAGNATION
    if (loop.loss_of_orthogonality or 0) > _FAR_FROM_ORTHOGONAL:
        run.cautions.append(
            f"The basis of {name_of(plan.orthogonalizer)} is far from orthonormal, with inner products up to "
            f"{loop.loss_of_orthogonality:.1g}: set orthonormal = False in that class."
        )
    if has_stagnated and epsilon(plan.dtype) > epsilon(system.dtype):
        run.suspects.append("a float64 basis")
    elif loop.has_users_sketch:
        run.suspects.append("the default sketch")
    if not run.at_rounding_level and has_stagnated and plan.restart < len(run.X):
        run.remedies.append("a longer restart")
    if run.at_rounding_level and system.preconditioner == "user" and not plan.flexible:
        run.remedies.append("flexible=True if M varies")


def single_plan(
    A: Operator, rows: Rows, dtype: np.dtype, options: Options, steps: int, width: int
) -> tuple[Plan, SketchSource]:
    """For an Arnoldi process on its own, of so many `steps` with one block of `width` columns."""
    options = options._replace(restart=steps, maxiter=steps, block_size=width, recycle=0, needs_orthonormal=True)
    options, sketches = for_rows(options, rows, dtype)
    planner = Planner(options, System(A, None, dtype, Workspace(rows)))
    plan = planner.fit(planner.first_settings(width))[1]
    is_sketched = as_orthogonalizer(plan.orthogonalizer).sketched  # any other needs a sketch only for GMRES
    return plan._replace(sketch_size=plan.sketch_size if is_sketched else 0), sketches
