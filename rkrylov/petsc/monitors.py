"""The restart loop's reports to a KSP's monitors, history and convergence test."""

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from rkrylov.krylov.convergence import Monitor, Progress
from rkrylov.krylov.iterates import Column
from rkrylov.krylov.restart import RestartedGmres
from rkrylov.petsc.ranks import Ranks, Terms
from rkrylov.policy.stopping import is_noise

Why = PETSc.KSP.ConvergedReason

# Steps that run before the KSP hears of them, which halves Python's share of a small step. They stop where the default
# test would, so only another test can waste any. An operator without entries may be too dear for that.
_LOOKAHEAD = 8


def largest(norms: list[float]) -> float:
    """With inf for NaN, which PETSc's tests refuse."""
    return math.inf if any(map(math.isnan, norms)) else max(norms)


class KspMonitor(Monitor):
    """Tells a KSP of each step.

    Attributes
    ----------
    gmres : RestartedGmres
        The solve, to be set before it runs.
    verdict : int
        The KSPConvergedReason that the stopping rule has reached, or 0.
    """

    watches_steps = True
    gmres: RestartedGmres

    def __init__(self, ksp: Any, ranks: Ranks, terms: Terms) -> None:
        self._ksp, self._ranks, self._terms = ksp, ranks, terms
        self.verdict: int = Why.ITERATING
        self._step: Progress | None = None
        if "aij" in ksp.getOperators()[0].getType() and not (terms.python_monitor or terms.python_test):
            self.lookahead = _LOOKAHEAD

    def iterate(self) -> np.ndarray:
        """The iterate that is being reported."""
        return self.gmres.best.X if self._step is None else self._step.iterate()

    def _locate(self, iteration: int, norm: float, step: Progress | None) -> None:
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

    def __init__(self, ksp: Any, ranks: Ranks, terms: Terms) -> None:
        super().__init__(ksp, ranks, terms)
        self._published = self._restarted = -1  # the last iteration that was reported, and that was recomputed
        # Once an accepted estimate has proved wrong, later cycles go on to this fraction of the first one accepted.
        self._caution = 1.0
        self._target: float | None = None

    def _test(self, iteration: int, norm: float) -> int:
        verdict = self._ranks.attempt(self._ksp.callConvergenceTest, iteration, norm)
        if self._terms.python_test:
            return self._ranks.least(Why.DIVERGED_BREAKDOWN if verdict is None else verdict)[0]
        return verdict or Why.ITERATING

    def _publish(self, iteration: int, norm: float) -> None:
        if iteration > self._published:
            self._published = iteration
            super()._publish(iteration, norm)
            if asked := self._ksp.getConvergedReason():  # a monitor may end the solve by setting it
                self.verdict = asked

    def on_step(self, step: Progress) -> bool:
        iteration, norm = step.iteration, largest(step.norms())
        last = min(self._restarted + self.gmres.plan.restart, self.gmres.policy.maxiter)
        if not math.isfinite(norm):
            return True
        self._locate(iteration, norm, step)
        verdict = self._test(iteration, norm)
        if verdict > 0 and self._target is None:
            self._target = self._caution * norm
        if verdict < 0:
            self.verdict = verdict
        if verdict < 0 or iteration == last or (self._target is not None and norm <= self._target):
            return True
        self._publish(iteration, norm)
        return self.verdict != Why.ITERATING

    def _is_noise(self, column: Column) -> bool:
        """Whether the operator's own noise explains why the recomputed residual has not followed its estimate."""
        best, system = self.gmres.best, self.gmres.system
        best.release()
        return is_noise(column.norm, column.b_norm, system.noise(best.X)[0], lambda: system.reach(best.X)[0])

    def accepts(self, column: Column) -> bool:
        iteration, norm = column.steps, column.norm
        if iteration > self._restarted and math.isfinite(norm):
            self._restarted = iteration
            self._locate(iteration, norm, None)
            self._publish(iteration, norm)
            self.verdict = self.verdict or self._test(iteration, norm) or (Why.CONVERGED_ATOL if norm == 0 else 0)
            if self._target is not None and not self.verdict and self._is_noise(column):
                self.verdict = Why.CONVERGED_HAPPY_BREAKDOWN
            if self._target is not None:
                self._caution, self._target = self._caution / 2, None
        return self.verdict != Why.ITERATING


class BlockMonitor(KspMonitor):
    """Holds each column to the KSP's tolerances, and reports the largest of their norms."""

    def on_step(self, step: Progress) -> bool:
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
