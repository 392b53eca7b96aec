"""Which preconditioner to try next, and when to leave one for another."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from rkrylov.operators.costs import USUAL_REDUCTION, Estimate
from rkrylov.policy.work import cg_step_work, expected_step_work

Candidate = TypeVar("Candidate")

_LEAST_STEPS = 8  # before the first look at a candidate's progress, and between two
# A method often lingers before it speeds up. So the steps to go count only up to the first multiple of those so far in
# deciding to leave a candidate, and up to the second in what is expected of it afterwards.
_FORESIGHT = 4
_HINDSIGHT = 30
_USELESS = 2.0  # a candidate that has achieved less of a residual reduction is not just slow
_AT_FLOOR = 4  # a residual within this factor of the noise in A x is at the rounding floor
# The floor is the matrix's doing if the noise, relative to b, is under so many machine epsilons. Beyond, a poor M may
# have blown x up.
_ORDINARY_NOISE = 1e9
STEPS_AFTER_FLOOR = 300  # that a solve has left once it has met a floor, or once LU has failed


@dataclass(frozen=True)
class Candidates(Generic[Candidate]):
    """Holds the candidates that have not failed, for a matrix with so many `rows` and `entries`.

    The `direct` one is apart. Its estimate is dear, so `direct_cost` makes it only as far as is needed to compare it
    with some work. It counts `direct_weight` times.
    """

    rows: int
    entries: int
    dtype: np.dtype
    memory_limit: float
    estimates: dict[Candidate, Estimate]
    direct: Candidate | None
    direct_cost: Callable[[float], Estimate]
    direct_weight: float = 1.0
    may_use_cg: bool = False

    def without(self, candidate: Candidate) -> "Candidates[Candidate]":
        estimates = {other: cost for other, cost in self.estimates.items() if other != candidate}
        return replace(self, estimates=estimates, direct=None if candidate == self.direct else self.direct)

    def with_estimate(self, candidate: Candidate, cost: Estimate) -> "Candidates[Candidate]":
        return replace(self, estimates=self.estimates | {candidate: cost})

    def step_work(self, entries: float, steps: float, columns: int) -> float:
        """Estimate a step's work for all columns, in a solve of so many `steps` whose M reads so many `entries`."""
        work = expected_step_work(entries + self.entries, self.rows, columns, steps, self.dtype)
        if self.may_use_cg:
            work = min(work, cg_step_work(entries + self.entries, self.rows, self.dtype))
        return columns * work

    def whole_work(self, cost: Estimate, columns: int, reduction: float = USUAL_REDUCTION) -> float:
        """Estimate the work of the set-up and the solve."""
        steps = max(cost.steps * reduction / USUAL_REDUCTION, 1)
        return cost.setup + steps * self.step_work(cost.entries, steps, columns)

    def direct_costs_less(self, work: float, columns: int) -> bool:
        """Tell whether a factorization with its solves costs less than `work`, and is within the memory limit."""
        if self.direct is None:
            return False
        for share in 0.5, 1:  # the set-up need not be known to exceed all of the work, if the solves make up the rest
            cost = self.direct_cost(share * work / self.direct_weight)
            if cost.memory > self.memory_limit or self.direct_weight * self.whole_work(cost, columns) >= work:
                return False
        return True

    def in_turn(self, columns: int, spent: float = 0.0) -> Iterator[Candidate]:
        """The cheapest first. None comes before LU unless it would keep all that is `spent` under the cost of LU, which
        bounds the regret: should it fail as well, LU follows at no more than twice its own cost."""
        direct = self.direct
        for candidate, cost in sorted(self.estimates.items(), key=lambda item: self.whole_work(item[1], columns)):
            if direct and self.direct_costs_less(spent + cost.risk * self.whole_work(cost, columns), columns):
                yield direct
                direct = None
            yield candidate
        if direct and self.direct_costs_less(math.inf, columns):
            yield direct


class Turn(NamedTuple):
    """Describes the turn of the candidate that is running."""

    cost: Estimate  # with the entries that it has turned out to have
    known_steps: float  # of an earlier solve. It is not judged until it has taken well over those
    weaker: list[Any]  # candidates that will be slower than expected by as much as it is, unless it is useless


class StepBudget:
    """A `Budget` for the candidate in its `turn`. It ends once the work still to go exceeds the whole cost of one of
    the `others`, or all that has been spent exceeds that of LU, and at the `last_step` in any case."""

    def __init__(self, turn: Turn, others: Candidates, columns: int, spent: float, last_step: float) -> None:
        self.steps = 0.0
        self._turn = turn
        self._others = others
        self._columns = columns
        self._spent_before = spent + turn.cost.setup
        self._first_look = max(1.5 * turn.known_steps, _LEAST_STEPS)
        self._last_step = last_step
        self._trace: list[tuple[int, float]] = []  # steps, and the residual reduction that then remained

    def extend(self, steps: int, needed: float) -> bool:
        self._trace.append((steps, needed))
        if steps >= self._last_step or (steps >= self._first_look and needed > 0 and self._is_too_slow(steps)):
            return False
        next_look = max(self._first_look, steps + max(_LEAST_STEPS, steps // _LEAST_STEPS))
        self.steps = float(np.ceil(min(next_look, self._last_step)))
        return True

    def _work(self, steps: float, taken: int) -> float:
        return steps * self._others.step_work(self._turn.cost.entries, 2 * taken, self._columns)

    def spent(self, steps: int) -> float:
        """Return the work spent in all, after so many of this candidate's `steps`."""
        return self._spent_before + self._work(steps, steps)

    def _steps_to_go(self, multiple: float) -> float:
        """Estimate the steps to go at the rate of the latter half of those so far, up to a `multiple` of those."""
        steps, needed = self._trace[-1]
        then, needed_then = next(point for point in reversed(self._trace) if 2 * point[0] <= steps)
        rate = (needed_then - needed) / max(steps - then, 1)
        return min(needed / rate if rate > 0 else math.inf, multiple * steps)

    def expected_steps(self) -> float:
        """Estimate the steps for the usual residual reduction, should this candidate be tried again."""
        return (self._trace[-1][0] + self._steps_to_go(_HINDSIGHT)) * USUAL_REDUCTION / max(self._trace[0][1], 1)

    def others(self) -> Candidates:
        """Return the other candidates, with what this one's progress tells of them."""
        if not self._trace:  # the method could not start
            return self._others
        others, (steps, needed) = self._others, self._trace[-1]
        is_useless = steps >= 4 * _LEAST_STEPS and not self._trace[0][1] - needed > _USELESS
        for weaker in [] if is_useless else self._turn.weaker:
            cost = others.estimates[weaker]
            slowdown = max(self.expected_steps() / self._turn.cost.steps, 1)
            others = others.with_estimate(weaker, cost._replace(steps=slowdown * cost.steps))
        return others

    def _is_too_slow(self, steps: int) -> bool:
        others, columns, spent = self.others(), self._columns, self.spent(steps)
        to_go = self._work(self._steps_to_go(_FORESIGHT), steps)
        for cost in others.estimates.values():
            work = others.whole_work(cost, columns, self._trace[0][1])
            if work < to_go and not others.direct_costs_less(spent + cost.risk * work, columns):
                return True
        return others.direct_costs_less(max(to_go, spent), columns)


def is_at_floor(residuals: np.ndarray, noises: np.ndarray) -> bool:
    """Whether rounding errors in A x, of the size of the `noises`, explain the `residuals`."""
    return bool((residuals <= _AT_FLOOR * noises).all())


def is_blown_up(noises: np.ndarray, precision: float) -> np.ndarray:
    """Tell for each column whether x has blown up, given the noise in A x relative to b."""
    return ~(noises < min(_ORDINARY_NOISE * precision, 0.1))
