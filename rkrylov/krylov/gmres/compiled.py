"""A whole one-column GMRES solve as one compiled program: residuals, steps, solutions and tests, cycle after cycle.

It takes the ordinary case alone. At slow progress, a breakdown or a number that is not finite, it stops where it is,
and `RestartedGmres` goes on from there.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from orthogonalizers.arrays import double
from orthogonalizers.runtime.layout import END, NEXT
from orthogonalizers.runtime.memory import address
from orthogonalizers.sketches.source import SketchSource
from rkrylov.kernels import gmres as kernels
from rkrylov.krylov.gmres.cycle import GmresCycle
from rkrylov.krylov.gmres.phases import GmresPhases, Judge, by_tolerance
from rkrylov.krylov.gmres.record import cycle_record
from rkrylov.krylov.gmres.restart import RestartedGmres
from rkrylov.krylov.run import UNREACHABLE, Budget, Column, Run
from rkrylov.result import History, Reason

_NO_PAUSE = 1 << 62


def _draw(cycle: GmresCycle, sketches: SketchSource, state: Any, _: int) -> None:
    """The sketch that the Python loop would draw for this cycle."""
    sketches.seek(int(state["cycles"]))
    cycle.begin(sketches.draw_planned(cycle.plan.sketch_size, cycle.plan.sketch_nonzeros))
    cycle.arnoldi.orthogonalizer.column_steps()  # which loads it
    state["sketch_of"] = state["cycles"]


def _needed(state: Any, norm: float) -> float:
    """The logarithm of the residual reduction that remains."""
    return math.log(max(norm / max(state["tolerance"], UNREACHABLE * state["b_norm"]), 1.0))


def _show_start(budget: Budget, state: Any) -> None:
    if not budget.steps:
        budget.extend(0, _needed(state, state["first_norm"]))


def _ask(budgets: list[Budget | None], state: Any, control: np.ndarray, _: int) -> None:
    (budget,) = budgets
    control[NEXT] = END
    if budget is not None:
        steps = int(state["iteration"])
        _show_start(budget, state)
        if steps < budget.steps or budget.extend(steps, _needed(state, state["judged"])):
            state["pause"] = min(budget.steps, _NO_PAUSE)
            control[NEXT] = kernels.STEP


class CompiledGmres:
    """For a `cycle` that has begun with the first of the `sketches`, and whose orthogonalizer has column steps.

    After an exception, it must not be used again.

    Attributes
    ----------
    has_functions : bool
        Whether its operators call Python.
    has_stopped_short : bool
        Whether the last solve waits to be handed over.
    """

    def __init__(self, cycle: GmresCycle, sketches: SketchSource, judge: Judge) -> None:
        self.cycle = cycle
        self.has_stopped_short = False
        self._keeps_sketch = sketches.can_repeat or not cycle.sketch_size
        self._rows = cycle.system.workspace.rows
        self._budgets: list[Budget | None] = [None]
        self._phases = phases = GmresPhases(cycle, judge)
        self.state = state = phases.state[0]
        state["restart"] = cycle.plan.restart
        state["floor"] = cycle.plan.floor
        state["least_norm"] = 1e-100 if cycle.system.dtype == double(cycle.system.dtype) else 1e-18
        state["first"] = 1
        draw = [partial(_draw, cycle, sketches, state)] if cycle.sketch_size else []
        self._program = phases.program(list(draw), [partial(_ask, self._budgets, state, phases.control)])
        self.has_functions = phases.has_functions

    def limit(self, steps: int, cycles: int | None, good_reduction: float) -> None:
        """Stop short after so many `steps` or `cycles`, or a full cycle with less of a residual reduction."""
        self.state["maxiter"] = steps
        self.state["max_cycles"] = min(cycles or kernels.MOST_CYCLES, kernels.MOST_CYCLES)
        self.state["good"] = math.exp(-good_reduction)

    def solve(
        self,
        b: np.ndarray,
        x: np.ndarray,
        has_guess: bool,
        rtol: float,
        atol: float,
        pause: float = math.inf,
        budget: Budget | None = None,
    ) -> bool:
        """Whether it has converged. At the step `pause` it asks the `budget` for more, or else stops short.

        b and x are contiguous, and of the system's type. x holds the guess if there is one, and is left with the last
        iterate that was kept.
        """
        state = self.state
        state["b"] = address(b)
        state["x"] = place = address(x)
        state["guess"] = place if has_guess else 0
        state["rtol"] = rtol
        state["atol"] = atol
        state["pause"] = pause if pause < _NO_PAUSE else _NO_PAUSE
        self._budgets[0] = budget
        self._reductions_before = self._rows.reductions
        self._program.run(kernels.START)
        self._budgets[0] = None
        self.has_stopped_short = bool(state["status"] != kernels.CONVERGED)
        if not self._keeps_sketch:
            state["sketch_of"] = -1
        if not state["guess"]:
            x[...] = 0
        return not self.has_stopped_short

    @property
    def has_begun(self) -> bool:
        """Whether the last solve has judged its first residual, and taken it for ordinary."""
        return bool(self.state["status"] != kernels.NOT_BEGUN)

    @property
    def is_at_zero(self) -> bool:
        """Whether it had no guess, and has kept no cycle."""
        return not self.state["guess"]

    @property
    def norms(self) -> np.ndarray:
        """At the start, and after each step of the cycles that have been kept."""
        return self._phases.trace[: self.state["steps"] + 1]

    @property
    def longest_cycle(self) -> int:
        """Its steps, or a bound on them."""
        return min(int(self.state["steps"]), self.cycle.plan.restart)

    def history(self) -> History:
        """Of the cycles that have been kept."""
        residuals = self.norms / self.state["b_norm"]
        cycles = []
        start = 0
        for end in self._phases.ends[: self.state["cycles"]].tolist():
            cycles += [cycle_record(self.cycle, 1, end - start, float(residuals[end]), None)]
            start = end
        return History(residuals[:, None], tuple(cycles), self._rows.reductions - self._reductions_before)

    def as_run(self, X: np.ndarray) -> Run:
        """The same, with their iterate."""
        state, history = self.state, self.history()
        column = Column(
            index=0,
            is_zero=self.is_at_zero,
            b_norm=float(state["b_norm"]),
            tolerance=float(state["tolerance"]),
            norm=float(state["norm"]),
            minimised=float(state["length"]),
            steps=int(state["steps"]),
            trace=history.residuals[:, 0].tolist(),
            reason=None if self.has_stopped_short else Reason.CONVERGED,
        )
        return Run(X, [column], list(history.cycles), history.reductions)

    def hand_over(self, loop: RestartedGmres, shares_cycle: bool, budget: Budget | None) -> None:
        """The cycles that have been kept, and if the `loop` `shares_cycle`, the steps that have been taken since."""
        state = self.state
        has_steps = shares_cycle and state["n"] > 0
        if budget is not None:
            _show_start(budget, state)
        run = self.as_run(loop.best.X)
        loop.best.resume(run.columns[0], run.reductions, float(state["rtol"]), float(state["atol"]), has_steps)
        loop.take_over(run.cycles, float(state["first"]) if has_steps else None)


def compile_cycle(cycle: GmresCycle, sketches: SketchSource, judge: Judge | None) -> CompiledGmres | None:
    """None if the orthogonalizer has no column steps with these sketches."""
    cycle.begin(sketches.draw_planned(cycle.plan.sketch_size, cycle.plan.sketch_nonzeros))
    if cycle.arnoldi.orthogonalizer.column_steps() is None:
        sketches.seek(0)
        return None
    return CompiledGmres(cycle, sketches, judge or by_tolerance)
