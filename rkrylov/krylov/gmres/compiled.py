"""A whole one-column GMRES solve as one compiled program: residuals, steps, solutions and tests, cycle after cycle.

It takes the ordinary case alone. After a slow cycle it stops, and at a breakdown or a number that is not finite it
drops the cycle. `RestartedGmres` then begins a new one, from the last x that has been kept.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from orthogonalizers.arrays import double
from orthogonalizers.runtime.memory import address
from orthogonalizers.runtime.program import Statements
from orthogonalizers.sketches.source import SketchSource
from rkrylov.kernels import gmres as kernels
from rkrylov.krylov.gmres.cycle import GmresCycle
from rkrylov.krylov.gmres.phases import ConvergenceTest, GmresPhases, by_tolerance
from rkrylov.krylov.gmres.record import cycle_record
from rkrylov.krylov.gmres.restart import RestartedGmres
from rkrylov.krylov.plan import CycleRules
from rkrylov.krylov.run import UNREACHABLE, Budget, Column, Run
from rkrylov.result import History, Reason

_ENDLESS = 1 << 62


def _draw(cycle: GmresCycle, sketches: SketchSource, state: Any, _: int) -> None:
    """The sketch that the Python loop would draw for this cycle."""
    sketches.seek(int(state["cycles"]))
    cycle.begin(sketches.draw_planned(cycle.plan.sketch_size, cycle.plan.sketch_nonzeros))
    cycle.arnoldi.orthogonalizer.column_steps()  # which loads it
    state["sketch_of"] = state["cycles"]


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

    def __init__(self, cycle: GmresCycle, first: Statements, sketches: SketchSource, test: ConvergenceTest) -> None:
        self.cycle = cycle
        cycle.has_served_program = True
        self.has_stopped_short = False
        self._keeps_sketch = sketches.can_repeat or not cycle.sketch_size
        self._rows = cycle.system.workspace.rows
        self._phases = phases = GmresPhases(cycle, first, test)
        self.state = state = phases.state[0]
        state["restart"] = cycle.plan.restart
        state["floor"] = cycle.plan.floor
        state["least_norm"] = 1e-100 if cycle.system.dtype == double(cycle.system.dtype) else 1e-18
        self._program = phases.program([partial(_draw, cycle, sketches, state)] if cycle.sketch_size else [])
        self.has_functions = phases.has_functions

    def follow(self, maxiter: int, rules: CycleRules) -> None:
        """Take the policy's numbers."""
        self._maxiter = min(maxiter, _ENDLESS)
        for name, value in rules._asdict().items():
            self.state[name] = value

    def solve(self, b: np.ndarray, x: np.ndarray, has_guess: bool, rtol: float, atol: float, most_steps: float) -> bool:
        """Whether it has converged within `most_steps`.

        b and x are contiguous, and of the system's type. x holds the guess if there is one, and is left with the last
        iterate that was kept.
        """
        state = self.state
        state["b"] = address(b)
        state["x"] = place = address(x)
        state["guess"] = place if has_guess else 0
        state["rtol"] = rtol
        state["atol"] = atol
        state["most_steps"] = min(most_steps, self._maxiter)
        self._reductions_before = self._rows.reductions
        self._program.run(kernels.START)
        self.has_stopped_short = bool(state["status"] != kernels.CONVERGED)
        self._count_products(has_guess)
        if not self._keeps_sketch:
            state["sketch_of"] = -1
        if not state["guess"]:
            x[...] = 0
        return not self.has_stopped_short

    def _count_products(self, has_guess: bool) -> None:
        """A cycle ends with a solution and its residual. One that is dropped may not have come so far."""
        state = self.state
        steps = int(state["steps"])
        solutions = int(state["cycles"])
        if self.has_stopped_short:
            dropped = int(state["n"])
            steps += dropped
            if not self._phases.has_measured:
                steps += int(self._phases.halt.any())  # one that the kernels have declined
            elif dropped:
                solutions += 1
        system = self.cycle.system
        system.count_products(has_guess + steps + solutions, system.left + steps + solutions)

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
    def last_reduction(self) -> float:
        """The logarithm of the residual reduction in the last cycle that has been kept, or inf without one."""
        norms = self.norms[[0, *self._phases.ends[: self.state["cycles"]]]]
        return math.log(norms[-2] / norms[-1]) if len(norms) > 1 and norms[-1] else math.inf

    @property
    def longest_cycle(self) -> int:
        """Its steps, or a bound on them."""
        return min(int(self.state["steps"]), self.cycle.plan.restart)

    def history(self, products: tuple[int, int]) -> History:
        """Return the history of the cycles that have been kept, with the counts of the `products`."""
        b_norm = self.state["b_norm"]
        residuals = self.norms / b_norm
        cycles = []
        start = 0
        for end in self._phases.ends[: self.state["cycles"]].tolist():
            cycles += [cycle_record(self.cycle, 1, end - start, float(residuals[end]), None)]
            start = end
        reductions = self._rows.reductions - self._reductions_before
        tolerance = float(self.state["tolerance"] / b_norm)
        return History(residuals[:, None], tuple(cycles), reductions, (), *products, (tolerance,))

    def as_run(self, X: np.ndarray) -> Run:
        """The same, with their iterate."""
        state = self.state
        history = self.history((0, 0))  # a run has no counts
        column = Column(
            index=0,
            is_zero=self.is_at_zero,
            b_norm=float(state["b_norm"]),
            tolerance=float(state["tolerance"]),
            norm=float(state["norm"]),
            minimised=float(state["length"]),
            steps=int(state["steps"]),
            trace=history.residuals[:, 0].tolist(),
            cycle_ends=history._ends()[0],
            reason=None if self.has_stopped_short else Reason.CONVERGED,
        )
        return Run(X, [column], list(history.cycles), history.reductions)

    def hand_over(self, loop: RestartedGmres, budget: Budget | None) -> None:
        """Tell the `loop` and the `budget` of the cycles that have been kept."""
        state = self.state
        if budget is not None and not budget.steps:
            goal = max(state["tolerance"], UNREACHABLE * state["b_norm"])
            budget.extend(0, math.log(max(state["first_norm"] / goal, 1.0)))
        run = self.as_run(loop.best.X)
        loop.best.resume(run.columns[0], run.reductions, float(state["rtol"]), float(state["atol"]))
        loop.resume(run.cycles)


def compile_cycle(cycle: GmresCycle, sketches: SketchSource, test: ConvergenceTest | None) -> CompiledGmres | None:
    """None if the orthogonalizer has no column steps with these sketches."""
    cycle.begin(sketches.draw_planned(cycle.plan.sketch_size, cycle.plan.sketch_nonzeros))
    orthogonalizer = cycle.arnoldi.orthogonalizer
    steps = orthogonalizer.column_steps()
    first = steps and steps.first_step(orthogonalizer._first_column_step)
    if first is None:
        sketches.seek(0)
        return None
    return CompiledGmres(cycle, first, sketches, test or by_tolerance)
