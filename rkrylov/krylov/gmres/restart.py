"""The restart loop of block GMRES."""

import math
from functools import partial

from orthogonalizers.sketches.source import SketchSource
from rkrylov.krylov.convergence import Monitor
from rkrylov.krylov.gmres.cycle import GmresCycle
from rkrylov.krylov.gmres.iterates import Block, CycleProgress, Iterates
from rkrylov.krylov.gmres.record import failures, outcomes, record_cycle
from rkrylov.krylov.gmres.recycling import RecycledSubspace
from rkrylov.krylov.plan import Decision, Policy, Report
from rkrylov.krylov.run import Budget, Column, Run
from rkrylov.result import Cycle, Reason


class RestartedGmres:
    """Improves the `best` iterates, a block at a time. Only a recomputed residual ever makes a column converge.

    A `recycled` subspace, if given, serves the first cycle, and is left as the last one would hand it on.

    Attributes
    ----------
    plan : Plan
        The one in use.
    last_cycle : GmresCycle or None
        It may be handed to another solve before that runs, which then need not build the same programs again.
    loss_of_orthogonality : float or None
        Of a user's orthogonalizer, in the first full cycle that has left columns unfinished.
    """

    def __init__(
        self,
        best: Iterates,
        policy: Policy,
        sketches: SketchSource,
        monitor: Monitor,
        recycled: RecycledSubspace | None = None,
    ) -> None:
        self.best = best
        self.policy = policy
        self.plan = policy.decision.plan
        self.last_cycle: GmresCycle | None = None
        self.loss_of_orthogonality: float | None = None
        self._sketches = sketches
        self._monitor = monitor
        self._carries_over = recycled is not None
        self._recycled = recycled or RecycledSubspace()
        self._cycle: GmresCycle | None = None
        self._cycles: list[Cycle] = []
        self._budget: Budget | None = None
        self._has_spent_budget = False

    def resume(self, cycles: list[Cycle]) -> None:
        """Go on after the `cycles` that a whole program has kept."""
        self._cycles += cycles
        self._sketches.seek(len(cycles))
        self.policy.count_cycles(len(cycles))

    def run(self, budget: Budget | None = None) -> Run:
        self._budget = budget
        best = self.best
        best.finish_at_start(self._monitor, self.policy.maxiter)
        while not self._has_spent_budget and (waiting := self._unfinished()):
            report = self._restart(best.select(waiting[: self.plan.width]))
            self._follow(self.policy.review(report) if report.outcomes else self.policy.decision)
        policy = self.policy
        return Run(best.X, best.columns, self._cycles, best.reductions, policy.has_seen_gap, policy.at_rounding_level)

    @property
    def has_users_sketch(self) -> bool:
        return bool(self.plan.sketch_size and self._sketches.size)

    def _restart(self, block: Block) -> Report:
        """Run a cycle, judge its solution, and report on the columns that it leaves unfinished."""
        before = block.residual
        least = [column.minimised for column in block.columns]
        if not all(map(math.isfinite, before.minimised)):
            self._cycle = None
            return Report(failures(block.columns), 0, len(self._unfinished()), False)
        cycle = self._start_cycle(block)
        self._take_steps(cycle, block)
        self.best.advance(cycle, block)
        self._cycles.append(record_cycle(cycle, block, before))

        if not cycle.finite and self.plan.dtype == cycle.system.dtype:
            for column in self.best.keep_unchecked(block, cycle.estimates(before.norms)):
                column.finish(Reason.NOT_FINITE)
        for column in block.columns:
            if self._monitor.accepts(column):
                column.finish(Reason.CONVERGED)
        if self._monitor.on_cycle(self.best.X):
            for column in self.best.columns:
                column.finish(Reason.CALLBACK)
        unfinished = outcomes(cycle, block, before, least)
        if unfinished and self.loss_of_orthogonality is None and cycle.length == self.plan.restart:
            self.loss_of_orthogonality = cycle.loss_of_orthogonality()
        return Report(unfinished, cycle.length, len(self._unfinished()), bool(cycle.sketch_size), cycle.arnoldi.kept)

    def _start_cycle(self, block: Block) -> GmresCycle:
        plan, aims = self.plan, self.policy.decision.aims
        pairs = zip(block.columns, block.residual.norms, strict=True)
        goals = [aims[column.index] * column.tolerance / (norm or math.inf) for column, norm in pairs]
        stops = [max(goal if self._monitor.stops_at_estimate else 0, plan.floor) for goal in goals]
        if self._cycle is None:
            self._cycle = self._new_cycle()
        sketch = self._sketches.draw_planned(plan.sketch_size, plan.sketch_nonzeros)
        self._cycle.start(block.residual, sketch, goals, stops)
        return self._cycle

    def _new_cycle(self) -> GmresCycle:
        system = self.best.system
        if self.last_cycle is None or self.last_cycle.system != system or self.last_cycle.plan != self.plan:
            self.last_cycle = None  # whose memory is freed first
            self.last_cycle = GmresCycle(system, self.plan)
        self.last_cycle.take_subspace(self._recycled)
        return self.last_cycle

    def _take_steps(self, cycle: GmresCycle, block: Block) -> None:
        """Until the estimates meet the tolerances, the plan calls for a restart, or the budget is spent."""
        monitor, budget = self._monitor, self._budget
        taken = max(column.steps for column in block.columns)
        restart = min(self.plan.restart, self.policy.maxiter - taken)
        watch = partial(monitor.on_step, CycleProgress(self.best, cycle, block)) if monitor.watches_steps else None
        while not cycle.has_ended and cycle.length < restart:
            steps = taken + cycle.length
            if budget is not None and steps >= budget.steps and not budget.extend(steps, cycle.needed):
                self._has_spent_budget = True
                return
            pause = restart if budget is None else int(min(restart, budget.steps - taken))
            cycle.run(pause, restart, watch, monitor.lookahead)

    def _follow(self, decision: Decision) -> None:
        for index, reason in decision.verdicts.items():
            self.best.columns[index].finish(reason)
        if self._cycle and (self._carries_over or (self._unfinished() and not self._has_spent_budget)):
            self._cycle.keep(decision.keep)
        if decision.plan != self.plan:
            self._cycle = None
        self.plan = decision.plan

    def _unfinished(self) -> list[Column]:
        return [column for column in self.best.columns if column.reason is None]
