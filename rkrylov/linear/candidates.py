"""The loop over candidates: build a preconditioner, run a method within a budget, and hand its best x to the next."""

import math
from typing import NamedTuple

import numpy as np

from orthogonalizers.arrays import epsilon
from rkrylov.krylov.run import Run
from rkrylov.krylov.system import System
from rkrylov.linear.choosing import Built, Chooser
from rkrylov.linear.methods import run_method
from rkrylov.linear.request import SolveRequest
from rkrylov.operators.costs import Estimate
from rkrylov.policy.candidates import STEPS_AFTER_FLOOR, StepBudget, Turn, is_at_floor, is_blown_up
from rkrylov.result import Attempt, Reason


class Solved(NamedTuple):
    run: Run  # of all candidates together
    system: System  # the last one's
    attempts: list[Attempt]  # the others


class _Failure(NamedTuple):
    why: str
    meets_floor: bool  # rounding errors explain the residuals
    is_blown_up: np.ndarray  # for each column: they do so only because x has become huge


def _failure(run: Run, system: System) -> _Failure:
    scales = np.array([column.scale for column in run.columns])
    is_unfinished = np.array([column.reason is not Reason.CONVERGED for column in run.columns])
    if run.reason is Reason.NOT_FINITE:
        return _Failure("gave NaN or inf", False, is_unfinished)
    residuals = np.array([column.norm for column in run.columns]) / scales
    noises = np.array(system.noise(run.X)) / scales
    meets_floor = is_at_floor(residuals[is_unfinished], noises[is_unfinished])
    blown_up = is_unfinished & is_blown_up(noises, epsilon(system.dtype))
    if meets_floor and blown_up.any():
        return _Failure("made x so large that rounding errors won", True, blown_up)
    return _Failure("too slow" if run.has_spent_budget else "stagnated", meets_floor, blown_up)


def _joined(earlier: Run | None, run: Run) -> Run:
    """Join two runs, with each column's better iterate."""
    if earlier is not None:
        run.count_from(earlier)
        for column, before in zip(run.columns, earlier.columns, strict=True):
            if before.norm < column.norm:
                run.X[:, column.index] = earlier.X[:, column.index]
                column.norm = before.norm
    return run


class _Turns:
    """The candidates of one solve. One that was only slow may get another turn."""

    def __init__(self, request: SolveRequest, chooser: Chooser, built: Built, attempts: list[Attempt]) -> None:
        self._request = request
        self._chooser = chooser
        self._built = built
        self._attempts = attempts
        self._columns = max(request.B.shape[1], 1)
        self._candidates = chooser.candidates
        self._spent = 0.0  # on the candidates that have been left
        self._last_step = math.inf
        self._may_leave = True

    def _budget(self, steps_before: int) -> StepBudget:
        built, others = self._built, self._candidates
        cost, weaker = Estimate(0, 0, 0), []
        if not built.is_outdated:
            cost = others.estimates.get(built.kind, cost)
            others = others.without(built.kind)
            weaker = [kind for kind in others.estimates if cost.steps and kind.is_weaker_than(built.kind)]
        turn = Turn(cost._replace(entries=built.entries), built.fewest_steps if self._may_leave else math.inf, weaker)
        return StepBudget(turn, others, self._columns, self._spent, self._last_step - steps_before)

    def _leave(self, run: Run, budget: StepBudget, why: str) -> bool:
        """Build the next candidate in place of the one that has made this `run`. False if there is none."""
        old, failures = self._built, list[Attempt]()
        spent = budget.spent(run.steps)
        new, others = self._chooser.build_next(budget.others(), self._columns, spent, self._request.announce, failures)
        cost = self._candidates.estimates.get(old.kind)
        if cost and run.has_spent_budget and not old.is_outdated:
            others = others.with_estimate(old.kind, cost._replace(steps=max(budget.expected_steps(), 2 * cost.steps)))
        if new is not None:
            why += ", having been built for an earlier matrix" if old.is_outdated else ""
            self._attempts.append(Attempt(old.kind.name, run.steps, why))
            self._built = new
        self._attempts += failures
        self._spent = spent
        self._candidates = others
        self._chooser.remember(self._built, others)
        return new is not None

    def solve(self) -> Solved:
        request, X0 = self._request, self._request.X0
        whole: Run | None = None
        while True:
            built = self._built
            system = request.system(built.M, built.kind.name)
            steps_before = 0 if whole is None else whole.steps
            budget = self._budget(steps_before)
            run = run_method(request, system, X0, budget, whole)
            if run.reason not in (Reason.STAGNATION, Reason.NOT_FINITE):
                _count(self._chooser, run)
                return Solved(_joined(whole, run), system, self._attempts)

            failure = _failure(run, system)
            X0 = np.where(failure.is_blown_up, 0 if X0 is None else X0, run.X)
            steps = steps_before + run.steps
            if failure.meets_floor or (built.kind.is_direct and not built.is_outdated):
                self._last_step = min(self._last_step, steps + STEPS_AFTER_FLOOR)
            run.at_rounding_level |= failure.meets_floor
            is_hopeless = steps >= self._last_step or (failure.meets_floor and not failure.is_blown_up.any())
            has_left = self._may_leave and not is_hopeless and self._leave(run, budget, failure.why)
            may_go_on = run.has_spent_budget and self._may_leave and steps < self._last_step
            whole = _joined(whole, run)
            if self._chooser.is_for_caller(self._built.kind) or not (has_left or may_go_on):
                return Solved(whole, system, self._attempts)
            self._may_leave = has_left


def _count(chooser: Chooser, run: Run) -> None:
    if run.columns:
        first = max(column.trace[0] for column in run.columns)
        last = max(column.trace[-1] for column in run.columns)
        chooser.count_solve(run.steps, first, last, len(run.columns))


def solve_in_turn(request: SolveRequest, chooser: Chooser) -> Solved:
    attempts: list[Attempt] = []
    built = chooser.first(max(request.B.shape[1], 1), request.announce, attempts)
    if chooser.named is None or built.is_outdated:
        return _Turns(request, chooser, built, attempts).solve()
    system = request.system(built.M, built.kind.name)
    run = run_method(request, system, request.X0, None)
    _count(chooser, run)
    return Solved(run, system, attempts)
