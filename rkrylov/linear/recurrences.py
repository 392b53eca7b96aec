"""A method with short recurrences for `solve`: column by column, with a record of each and its best iterate."""

import math
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np

from rkrylov.krylov.convergence import Monitor, Step
from rkrylov.krylov.run import UNREACHABLE, Budget, Column, Run
from rkrylov.krylov.system import System
from rkrylov.linear.driver import Driver, RecurrenceMonitor
from rkrylov.policy.methods import LARGEST_GROWTH, rounds_preconditioner, stagnation_steps
from rkrylov.policy.options import Options
from rkrylov.result import Cycle, History, Reason

if TYPE_CHECKING:  # it loads kernels
    from rkrylov.krylov.recurrence import Recurrence


def _cycles(driver: Driver) -> list[Cycle]:
    method = driver.method
    return [
        Cycle(
            columns=1,
            block_size=1,
            restart=0,
            steps=end.steps,
            s_step=1,
            orthogonalizer="none",
            basis_dtype=method.dtype_name,
            sketch_size=None,
            preconditioner=method.system.preconditioner,
            residual=end.norm / driver.b_norm,
            breakdown=end.breakdown,
            method=method.name,
        )
        for end in driver.cycles
    ]


def _cycle_ends(driver: Driver) -> dict[int, float]:
    ends = zip(accumulate(end.steps for end in driver.cycles), driver.cycles, strict=True)
    return {step: end.estimate / driver.b_norm for step, end in ends if end.steps and math.isfinite(end.norm)}


def _reductions(driver: Driver) -> int:
    return driver.method.SUMS_A_STEP * driver.steps + 2 * len(driver.cycles)


class _ColumnSolve(RecurrenceMonitor):
    """Links the driver of one `column` to its `run`, and to the solve's `monitor`, whose `Progress` it is."""

    def __init__(self, driver: Driver, run: Run, column: Column, monitor: Monitor, budget: Budget | None) -> None:
        self._driver = driver
        self._run = run
        self._column = column
        self._monitor = monitor
        self._budget = budget
        self._unit = driver.b_norm or 1.0  # of relative residuals
        self._least_norm = driver.norm
        self._is_stopped = False
        if not driver.b_norm:
            run.X[:, column.index] = 0
        column.b_norm = driver.b_norm / driver.scale
        column.tolerance = driver.tolerance / driver.scale
        column.norm = column.minimised = driver.norm / driver.scale
        column.trace = [driver.norm / self._unit]
        column.reason = driver.verdict(self)

    @property
    def iteration(self) -> int:
        return self._driver.steps

    def _iterate(self) -> np.ndarray:
        X = self._run.X.copy()
        X[:, self._column.index] = self._driver.x()
        return X

    def step(self) -> Step:
        columns = self._run.columns
        residuals = np.array([column.trace[-1] for column in columns])
        residuals[self._column.index] = self._driver.norms[-1] / self._unit
        return Step(self.iteration, residuals, residuals * [column.scale for column in columns], self._iterate)

    def next_steps(self, driver: Driver) -> float:
        most = 1 if self._monitor.watches_steps else math.inf
        budget = self._budget
        if budget is None:
            return most
        if driver.steps >= budget.steps:
            reduction = min(driver.norms) / max(driver.tolerance, UNREACHABLE * self._unit)
            if not budget.extend(driver.steps, math.log(max(reduction, 1))):
                return 0
        return min(most, max(budget.steps - driver.steps, 1))

    def on_steps(self, driver: Driver) -> bool:
        return self._monitor.watches_steps and self._monitor.on_step(self)

    def on_cycle(self, driver: Driver) -> bool:
        column = self._column
        if driver.norm < self._least_norm:
            self._least_norm = driver.norm
            self._run.X[:, column.index] = driver.x()
            column.norm = column.minimised = driver.norm / driver.scale
            column.is_zero = False
        self._is_stopped = self._monitor.on_cycle(self._run.X)
        return self._is_stopped

    def solve(self) -> None:
        driver = self._driver
        run = self._run
        column = self._column
        column.reason = driver.run(self)
        column.steps = driver.steps
        column.trace = [norm / self._unit for norm in driver.norms]
        column.cycle_ends = _cycle_ends(driver)
        run.cycles += _cycles(driver)
        run.reductions += _reductions(driver)
        if column.reason is Reason.STAGNATION and driver.method.has_met_goal:
            run.at_rounding_level = True
        if self._is_stopped:
            for each in run.columns:
                each.finish(Reason.CALLBACK)


class RepeatedSolve:
    """Solves for one column with nothing to watch or choose, for a `Repeat`."""

    longest_cycle = 0

    def __init__(self, method: "Recurrence", maxiter: int) -> None:
        self._method = method
        self._maxiter = maxiter
        self.has_functions = method.has_functions

    def solve(self, b: np.ndarray, x: np.ndarray, has_guess: bool, rtol: float, atol: float, pause: float) -> bool:
        """Leave x alone and return False, unless it converges within `pause` steps."""
        self.is_at_zero = not has_guess
        guess = x.reshape(-1, 1) if has_guess else None
        driver = Driver(self._method, b.reshape(-1, 1), guess, rtol, atol, int(min(pause, self._maxiter)))
        if not 0 < driver.b_norm / driver.scale < math.inf:
            return False
        if driver.run(RecurrenceMonitor()) is not Reason.CONVERGED:
            return False
        x[...] = driver.x().reshape(x.shape)
        self._record = np.array(driver.norms)[:, None] / driver.b_norm, tuple(_cycles(driver)), _reductions(driver)
        self._tolerance = driver.tolerance / driver.b_norm
        return True

    def history(self, products: tuple[int, int]) -> History:
        return History(*self._record, (), *products, (self._tolerance,))


class Recurrences:
    """Keeps the last method's vectors and programs. Its attributes mean what those of `Gmres` do."""

    def __init__(self) -> None:
        self.program: RepeatedSolve | None = None
        self.can_repeat = False
        self._method: Recurrence | None = None

    def note_cycle(self, steps: int) -> None:
        """Do nothing, since no choice depends on the cycles."""

    def release(self) -> None:
        self.program = None
        self.can_repeat = False
        self._method = None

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
        is_chosen = options.method is None  # by us, so that GMRES takes over from a failure
        if type(self._method) is not kind or self._method.system != system:
            self.release()
            self._method = kind(system, is_chosen and rounds_preconditioner(system))
            self._method.limit(stagnation_steps(len(B)), LARGEST_GROWTH)
        method = self._method
        maxiter = options.most_steps(len(B))
        X = np.zeros(B.shape, system.dtype) if X0 is None else X0
        run = Run(X, [Column(j, X0 is None) for j in range(B.shape[1])], [], 0)

        def begin(column: Column) -> _ColumnSolve:
            b = np.require(B[:, column.index, None], system.dtype, ["C", "A"])
            guess = None if column.is_zero else X[:, column.index, None]
            driver = Driver(method, b, guess, options.rtol, options.atol, maxiter)
            return _ColumnSolve(driver, run, column, monitor, budget)

        for column in run.columns[1:]:  # so that all have their norms, should the first end the run
            begin(column)
        for column in run.columns:
            if column.reason is None:
                begin(column).solve()
            if column.steps:
                budget = None
            if column.reason is None or (is_chosen and column.reason is not Reason.CONVERGED):
                break
        self.can_repeat = run.reason is Reason.CONVERGED and B.shape[1] == 1
        self.program = RepeatedSolve(method, maxiter) if self.can_repeat else None
        return run
