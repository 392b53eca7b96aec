"""The restart loop's reports to a KSP's monitors, history and convergence test."""

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from rkrylov.krylov.convergence import Monitor
from rkrylov.krylov.gmres.iterates import CycleProgress
from rkrylov.krylov.gmres.restart import RestartedGmres
from rkrylov.krylov.run import Column
from rkrylov.petsc.ranks import Agreement, Ranks
from rkrylov.policy.stopping import is_noise

Why = PETSc.KSP.ConvergedReason

# Steps that run before the KSP hears of them. They stop where the default test would, so only another test or a monitor
# can waste any. Where there is neither, all of a cycle's may. An operator without entries may be too dear for any.
_LOOKAHEAD = 8
_WHOLE_CYCLE = 1 << 30


def largest(norms: list[float]) -> float:
    """With inf for NaN, which PETSc's tests refuse."""
    return math.inf if any(map(math.isnan, norms)) else max(norms)


def stagnation_reason(ksp: Any) -> int:
    """PETSc's own GMRES would run on to max_it, which is the one failure that an outer solver bears."""
    return Why.DIVERGED_MAX_IT if ksp.getTabLevel() else Why.DIVERGED_BREAKDOWN


class KspMonitor(Monitor):
    """Tells a KSP of each step.

    Attributes
    ----------
    gmres : RestartedGmres
        The loop, while it runs.
    verdict : int
        The KSPConvergedReason that the stopping rule has reached, or 0.
    """

    watches_steps = True
    allows_whole_program = False
    gmres: RestartedGmres

    def __init__(self, ksp: Any, ranks: Ranks, agreed: Agreement) -> None:
        self._ksp, self._ranks, self._agreed = ksp, ranks, agreed
        self.verdict: int = Why.ITERATING
        self._step: CycleProgress | None = None
        if agreed.entries and not (agreed.watchers.python_monitor or agreed.watchers.python_test):
            self.lookahead = _LOOKAHEAD if agreed.watchers.any_but_default else _WHOLE_CYCLE

    def follow(self, loop: RestartedGmres | None) -> None:
        if loop is None:
            del self.gmres  # a reference cycle would keep the KSP and its Vecs alive
            self._step = None
        else:
            self.gmres = loop

    def iterate(self) -> np.ndarray:
        """The iterate that is being reported."""
        return self.gmres.best.X if self._step is None else self._step.iterate()

    def _locate(self, iteration: int, norm: float, step: CycleProgress | None) -> None:
        self._step = step
        self._ksp.setIterationNumber(iteration)
        self._ksp.setResidualNorm(norm)

    def _publish(self, iteration: int, norm: float) -> None:
        self._ksp.logConvergenceHistory(norm)
        self._ranks.attempt(self._ksp.monitor, iteration, norm)


class VectorMonitor(KspMonitor):
    """Leaves the decision to the KSP's convergence test, and reports each iteration once.

    Within a cycle the test sees estimates. When it accepts one, the cycle ends, and the test sees that iteration
    again with the recomputed norm. Only that answer can be ordinary convergence.
    """

    stops_at_estimate = False
    zero_solves_zero = False

    def __init__(self, ksp: Any, ranks: Ranks, agreed: Agreement) -> None:
        super().__init__(ksp, ranks, agreed)
        self._published = self._restarted = -1  # the last iteration that was reported, and that was recomputed
        # Once an accepted estimate has proved wrong, later cycles go on to this fraction of the first one accepted.
        self._caution = 1.0
        self._target: float | None = None

    def catch_up(self, norms: np.ndarray, verdict: int) -> None:
        for norm in norms.tolist():
            self._ksp.logConvergenceHistory(norm)
        self._published = len(norms) - 1
        self.verdict = verdict

    def iterate(self) -> np.ndarray:
        if self._step is not None:
            self._step.move_to(self._ksp.getIterationNumber())
        return super().iterate()

    def _test(self, iteration: int, norm: float) -> int:
        verdict = self._ranks.attempt(self._ksp.callConvergenceTest, iteration, norm)
        if self._agreed.watchers.python_test:
            return self._ranks.least(Why.DIVERGED_BREAKDOWN if verdict is None else verdict)[0]
        return verdict or 0

    def _publish_once(self, iteration: int, norm: float) -> None:
        if iteration > self._published:
            self._published = iteration
            self._publish(iteration, norm)
            self.verdict = self._ksp.getConvergedReason() or self.verdict  # a monitor may end the solve by setting it

    def on_step(self, step: Any) -> bool:
        last = min(self._restarted + self.gmres.plan.restart, self.gmres.policy.maxiter)
        for iteration, norm in enumerate(step.norms_ahead(), step.iteration):
            if ends_cycle := not math.isfinite(norm) or self._report(iteration, norm, step, iteration == last):
                break
        step.move_to(iteration)
        return ends_cycle

    def _report(self, iteration: int, norm: float, step: CycleProgress, is_last: bool) -> bool:
        """Whether to end the cycle. The iteration at which it ends is published with its recomputed norm."""
        self._locate(iteration, norm, step)
        verdict = self._test(iteration, norm)
        if verdict > 0 and self._target is None:
            self._target = self._caution * norm
        if verdict < 0:
            self.verdict = verdict
        if verdict < 0 or is_last or (self._target is not None and norm <= self._target):
            return True
        self._publish_once(iteration, norm)
        return bool(self.verdict)

    def _is_noise(self, column: Column) -> bool:
        """Whether the operator's own noise explains why the recomputed residual has not followed its estimate."""
        best, system = self.gmres.best, self.gmres.best.system
        best.release()
        return is_noise(column.norm, column.b_norm, system.noise(best.X)[0], lambda: system.reach(best.X)[0])

    def accepts(self, column: Column) -> bool:
        iteration, norm = column.steps, column.norm
        if iteration > self._restarted and math.isfinite(norm):
            self._restarted = iteration
            self._locate(iteration, norm, None)
            self._publish_once(iteration, norm)
            self.verdict = self.verdict or self._test(iteration, norm) or (Why.CONVERGED_ATOL if norm == 0 else 0)
            if self._target is not None and not self.verdict and self._is_noise(column):
                self.verdict = Why.CONVERGED_HAPPY_BREAKDOWN
            if self._target is not None:
                self._caution, self._target = self._caution / 2, None
        return self.verdict != Why.ITERATING


class BlockMonitor(KspMonitor):
    """Holds each column to the KSP's tolerances, and reports the largest of their norms."""

    def on_step(self, step: Any) -> bool:
        norm = largest(step.norms())
        if math.isfinite(norm):
            self._locate(step.iteration, norm, step)
            self._publish(step.iteration, norm)
        return False

    def on_start(self, columns: list[Column]) -> None:
        norm, divtol = largest([column.norm for column in columns]), self._ksp.getTolerances()[2]
        if math.isfinite(norm):
            self._locate(0, norm, None)
            self._publish(0, norm)
            if any(c.norm > c.tolerance and c.norm >= divtol * c.b_norm for c in columns):
                self.verdict = Why.DIVERGED_DTOL  # later iterates are kept only if they are better

    def accepts(self, column: Column) -> bool:
        return self.verdict == Why.DIVERGED_DTOL or super().accepts(column)
