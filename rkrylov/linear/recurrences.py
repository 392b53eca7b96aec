"""CG, MINRES or BiCGStab for `solve`: column by column, until a recomputed residual passes."""

import math
from typing import TYPE_CHECKING

import numpy as np

from orthogonalizers.arrays import column_norms, epsilon, unit_scales
from rkrylov.krylov.convergence import Monitor, Step
from rkrylov.krylov.run import UNREACHABLE, Budget, Column, Run
from rkrylov.krylov.system import System
from rkrylov.policy import methods
from rkrylov.policy.options import Options
from rkrylov.result import Cycle, History, Reason

if TYPE_CHECKING:  # it loads kernels
    from rkrylov.krylov.recurrence import Recurrence


def measure_scaled(method: "Recurrence", b: np.ndarray, x: np.ndarray | None) -> tuple[np.ndarray, float, float, float]:
    """Give the method the guess x, and measure its residual. If squares of b's size would leave the range of numbers,
    both are scaled first. Return b, the norms of r and b, and the scale."""
    if x is not None:
        method.x.array[...] = x
    norm, b_norm = method.measure(b, x is None)
    scale = 1.0
    if not method.has_range_for(b_norm) and b.any():
        with np.errstate(all="ignore"):
            scale = unit_scales(column_norms(b)).item()
            b = (b * np.float64(scale)).astype(b.dtype)
            if x is not None:
                method.x.array[...] = x * np.float64(scale)
        norm, b_norm = method.measure(b, x is None)
    return b, norm, b_norm, scale


def _cycle(method: "Recurrence", steps: int, residual: float, breakdown: str | None = None) -> Cycle:
    system = method.system
    return Cycle(
        1, 1, 0, steps, 1, "none", system.dtype.name, None, system.preconditioner, residual, 0, breakdown, method.name
    )


class _ColumnRun:
    """The steps of one `column` of a `run`. It is also their `Progress`."""

    def __init__(self, method: "Recurrence", run: Run, column: Column, b: np.ndarray, options: Options) -> None:
        self._method = method
        self._run = run
        self._column = column
        self._maxiter = options.most_steps(len(b))
        guess = None if column.is_zero else run.X[:, column.index, None]
        self._b, self._norm, b_norm, self._scale = measure_scaled(method, b, guess)
        if not b_norm:
            run.X[:, column.index] = self._norm = 0
        column.b_norm = b_norm / self._scale
        column.norm = column.minimised = self._norm / self._scale
        column.set_tolerance(options.rtol, options.atol)
        column.trace = [column.norm / column.scale]
        self._finish_if_done()

    def _finish_if_done(self) -> None:
        column = self._column
        if not math.isfinite(column.norm):
            column.finish(Reason.NOT_FINITE)
        elif column.norm <= column.tolerance:
            column.finish(Reason.CONVERGED)
        elif column.steps >= self._maxiter:
            column.finish(Reason.MAXITER)

    @property
    def iteration(self) -> int:
        return self._column.steps

    def _iterate(self) -> np.ndarray:
        X = self._run.X.copy()
        X[:, self._column.index] = self._method.x.array[:, 0] / self._scale
        return X

    def step(self) -> Step:
        columns = self._run.columns
        residuals = np.array([column.trace[-1] for column in columns])
        return Step(self.iteration, residuals, residuals * [column.scale for column in columns], self._iterate)

    def _take_steps(self, monitor: Monitor, budget: Budget | None) -> bool:
        """Until the method ends them. False if the budget or the monitor does."""
        method, column = self._method, self._column
        goal = max(column.tolerance / column.scale, UNREACHABLE)
        while method.is_running and column.steps < self._maxiter:
            pause = math.inf if budget is None else budget.steps
            if budget is not None and column.steps >= pause:
                if not budget.extend(column.steps, math.log(max(min(column.trace) / goal, 1))):
                    return False
                pause = budget.steps
            norms = method.advance(1 if monitor.watches_steps else min(pause, self._maxiter) - column.steps)
            column.steps += len(norms)
            column.trace += [norm / self._scale / column.scale for norm in norms]
            if norms and monitor.watches_steps and monitor.on_step(self):
                return False
        return True

    def solve(self, monitor: Monitor, budget: Budget | None) -> None:
        """Start again from the recomputed residual, for as long as that halves."""
        method, column, run = self._method, self._column, self._run
        aim = 1.0
        while column.reason is None:
            before, steps_before = self._norm, column.steps
            method.start(before, max(aim * column.tolerance * self._scale, epsilon(method.system.dtype) * before))
            may_go_on = self._take_steps(monitor, budget)
            self._norm = method.measure(self._b)[0]
            norm = self._norm / self._scale
            if column.steps > steps_before:
                column.trace[-1] = norm / column.scale if math.isfinite(norm) else column.trace[-2]
            if norm < column.norm:
                run.X[:, column.index] = method.x.array[:, 0] / self._scale
                column.norm = column.minimised = norm
                column.is_zero = False
            run.cycles.append(_cycle(method, column.steps - steps_before, norm / column.scale, method.breakdown))
            run.reductions += method.SUMS_A_STEP * (column.steps - steps_before) + 2
            self._finish_if_done()
            if monitor.on_cycle(run.X):
                for each in run.columns:
                    each.finish(Reason.CALLBACK)
            if not may_go_on:
                return
            if not math.isfinite(norm):
                column.finish(Reason.NOT_FINITE)
            elif not (self._norm < before / 2 and method.may_restart) and column.reason is None:
                run.at_rounding_level |= method.has_met_goal
                column.finish(Reason.STAGNATION)
            aim = 0.5


class OrdinarySolve:
    """A solve of one column that converges at its first recomputed residual, for a `Repeat`."""

    longest_cycle = 0

    def __init__(self, method: "Recurrence", maxiter: int) -> None:
        self._method = method
        self._maxiter = maxiter
        self.has_functions = method.has_functions

    def solve(self, b: np.ndarray, x: np.ndarray, has_guess: bool, rtol: float, atol: float, pause: float) -> bool:
        """If it does not, x is left alone."""
        method, own = self._method, self._method.x.array
        self.is_at_zero = not has_guess
        if has_guess:
            own[...] = x.reshape(own.shape)
        norm, self._b_norm = method.measure(b, not has_guess)
        tolerance = max(atol, rtol * self._b_norm)
        if not (method.has_range_for(self._b_norm) and tolerance < norm < math.inf):
            return False
        method.start(norm, tolerance)
        self._norms = [norm, *method.advance(min(pause, self._maxiter))]
        self._norms[-1] = method.measure(b)[0]
        if not self._norms[-1] <= tolerance:
            return False
        x[...] = own.reshape(x.shape)
        return True

    def history(self) -> History:
        residuals = np.array(self._norms)[:, None] / self._b_norm
        steps = len(residuals) - 1
        cycle = _cycle(self._method, steps, float(residuals[-1, 0]))
        return History(residuals, (cycle,), self._method.SUMS_A_STEP * steps + 2)


class Recurrences:
    """Keeps the last method's vectors and programs. Its attributes mean what those of `Gmres` do."""

    def __init__(self) -> None:
        self.program: OrdinarySolve | None = None
        self.can_repeat = False
        self._method: Recurrence | None = None

    def note_cycle(self, steps: int) -> None:
        """No choice depends on it."""

    def release(self) -> None:
        self.program = self._method = None
        self.can_repeat = False

    def run(
        self,
        kind: "type[Recurrence]",
        system: System,
        B: np.ndarray,
        X0: np.ndarray | None,
        options: Options,
        monitor: Monitor,
        budget: Budget | None,
    ) -> Run:
        """It overwrites X0. Only the first column that takes steps asks the `budget`."""
        if type(self._method) is not kind or self._method.system != system:
            self.release()
            self._method = kind(system, options.method is None and methods.rounds_preconditioner(system))
            self._method.limit(methods.stagnation_steps(len(B)), methods.LARGEST_GROWTH)
        method = self._method
        X = np.zeros(B.shape, system.dtype) if X0 is None else X0
        run = Run(X, [Column(j, X0 is None) for j in range(B.shape[1])], [], 0)

        def begin(column: Column) -> _ColumnRun:
            b = np.require(B[:, column.index, None], system.dtype, ["C", "A"])
            return _ColumnRun(method, run, column, b, options)

        for column in run.columns[1:]:  # so that all have their norms, should the first end the run
            begin(column)
        for column in run.columns:
            if column.reason is None:
                begin(column).solve(monitor, budget)
                budget = None if column.steps else budget
            if column.reason is None or (column.reason is not Reason.CONVERGED and options.method is None):
                break
        self.can_repeat = run.reason is Reason.CONVERGED and B.shape[1] == 1 and len(run.cycles) <= 1
        self.program = OrdinarySolve(method, options.most_steps(len(B))) if self.can_repeat else None
        return run
