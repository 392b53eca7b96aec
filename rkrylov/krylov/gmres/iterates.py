"""Each column's best iterate, and the block of columns that is being improved."""

import math
from dataclasses import dataclass

import numpy as np

from orthogonalizers.arrays import column_norms
from rkrylov.krylov.convergence import Monitor, Step
from rkrylov.krylov.gmres.cycle import GmresCycle
from rkrylov.krylov.run import Column
from rkrylov.krylov.system import Residual, System
from rkrylov.result import Reason

_ROUNDING = 1e-12  # a smaller relative improvement is no reason to take an iterate, which may lie along a null vector
# A sketched cycle that achieves little can leave a slightly larger residual, which the next one may start from.
_TOLERATED_GROWTH = 1.5
_AS_GOOD = 1.001  # a residual within this factor of another is no reason to prefer that one


@dataclass(slots=True)
class Block:
    columns: list[Column]
    where: list[int] | slice  # the columns, as an index
    B: np.ndarray
    X: np.ndarray | None  # None for zero
    residual: Residual


def _index(columns: list[Column]) -> list[int] | slice:
    """A slice, which does not copy, if the columns are consecutive."""
    first, last = columns[0].index, columns[-1].index
    return slice(first, last + 1) if last - first == len(columns) - 1 else [column.index for column in columns]


def _is_within(residual: Residual, factor: float, norms: list[float]) -> bool:
    return all(new <= factor * old for new, old in zip(residual.minimised, norms, strict=True))


class Iterates:
    """Only a batch of columns at a time takes workspace. Call `start` or `resume` first.

    Attributes
    ----------
    X : ndarray
        Each column's best iterate. It starts as `X0`, which it overwrites.
    columns : list of Column
    """

    def __init__(self, system: System, B: np.ndarray, X0: np.ndarray | None, monitor: Monitor) -> None:
        self.system = system
        self.X = np.zeros(B.shape, system.dtype) if X0 is None else X0
        self.columns = [Column(j, X0 is None) for j in range(B.shape[1])]
        self._B = B
        self._has_guess = X0 is not None
        self._prefers_minimised = monitor.prefers_minimised
        self._zero_solves_zero = monitor.zero_solves_zero
        self._reductions_before = system.workspace.rows.reductions
        self._turn = 0  # which of two workspace blocks holds the block's X, unless that is `X` itself
        self._block: Block | None = None

    def start(self, rtol: float, atol: float, batch: int) -> None:
        """Measure the first residuals."""
        for first in reversed(range(0, len(self.columns), batch)):  # the first batch last, since it is needed next
            columns = self.columns[first : first + batch]
            if self._has_guess:
                self._measure_b(columns)
            residual = self.select(columns).residual
            for column, norm, minimised in zip(columns, residual.norms, residual.minimised, strict=True):
                column.norm = norm
                column.minimised = minimised
                if not self._has_guess:
                    column.b_norm = norm
                column.set_tolerance(rtol, atol)
                column.trace.append(norm / column.scale)

    def resume(self, column: Column, reductions: int, rtol: float, atol: float) -> None:
        """In place of `start`, where a whole program has brought the only column so far."""
        self.columns = [column]
        self._reductions_before -= reductions
        if self.system.judge_preconditioned and self._has_guess:  # the program has measured b, and not M b
            scale = column.scale
            self._measure_b([column])
            column.set_tolerance(rtol, atol)
            column.trace = [residual * scale / column.scale for residual in column.trace]

    def _measure_b(self, columns: list[Column]) -> None:
        B, system = self._B[:, _index(columns)], self.system
        rows = system.workspace.rows
        norms = system.residual(B, None).norms if system.judge_preconditioned else column_norms(B, rows).tolist()
        for column, norm in zip(columns, norms, strict=True):
            column.b_norm = norm
            if self._zero_solves_zero and norm == 0:
                self.X[:, column.index] = 0
                column.is_zero = True

    def select(self, columns: list[Column]) -> Block:
        """The block for `columns`: the last one if it is the same, else one made from their best iterates."""
        where = _index(columns)
        if self._block is None or self._block.where != where:
            B, X = self._B[:, where], None
            if len(columns) == 1:  # each pass over a column of a row-major B would read all of it
                B = np.ascontiguousarray(B)
            if not all(column.is_zero for column in columns):
                X = self.system.workspace.block(f"X{self._turn}", len(columns), self.system.dtype)
                X[...] = self.X[:, where]
            self._block = Block(columns, where, B, X, self.system.residual(B, X))
        return self._block

    def release(self) -> None:
        """Have the next block made afresh."""
        self._block = None

    @property
    def reductions(self) -> int:
        """The sums over all rows since the start."""
        return self.system.workspace.rows.reductions - self._reductions_before

    def finish_at_start(self, monitor: Monitor, maxiter: int) -> None:
        """The columns that need no step, or can take none."""
        monitor.on_start(self.columns)
        for column in self.columns:
            if not (math.isfinite(column.norm) and math.isfinite(column.b_norm)):
                column.finish(Reason.NOT_FINITE)
            elif monitor.accepts(column):
                column.finish(Reason.CONVERGED)
            elif column.steps >= maxiter:
                column.finish(Reason.MAXITER)

    def during(self, cycle: GmresCycle, block: Block) -> np.ndarray:
        """A copy of X with the block's columns as the running `cycle` has them."""
        X, current = self.X.copy(), np.empty(block.B.shape, self.X.dtype)
        cycle.solution(block.X, current)
        X[:, block.where] = current
        return X

    def advance(self, cycle: GmresCycle, block: Block) -> None:
        """Move the block to the cycle's solution, recompute its residual, and keep what is better than the best."""
        self._turn = 0 if block.X is None or block.X is self.X else 1 - self._turn
        X = self.system.workspace.block(f"X{self._turn}", len(block.columns), self.system.dtype)
        after = self._form_solution(cycle, block, X)
        all_kept = self._keep_best(block, X, after)
        block.X = self.X if all_kept and X.shape == self.X.shape else X
        block.residual = after
        if not _is_within(after, _TOLERATED_GROWTH, [column.minimised for column in block.columns]):
            self._block = None

    def _form_solution(self, cycle: GmresCycle, block: Block, X: np.ndarray) -> Residual:
        """A nearly singular H can put a huge null vector in X. The sign is a residual far above its estimate, and the
        cure is the cautious solution, unless that is worse."""

        def attempt(cautious: bool) -> Residual:
            cycle.solution(block.X, X, cautious)
            return self.system.residual(block.B, X)

        plain = attempt(False)
        before = block.residual.minimised
        if not cycle.finite:
            return plain
        if not _is_within(plain, _TOLERATED_GROWTH, before):
            return attempt(True)
        if not cycle.is_nearly_singular or _is_within(plain, _TOLERATED_GROWTH, cycle.estimates(before)):
            return plain
        cautious = attempt(True)
        return cautious if _is_within(cautious, _AS_GOOD, plain.minimised) else attempt(False)

    def _is_better(self, column: Column, norm: float, minimised: float) -> bool:
        if self._prefers_minimised:
            return norm <= column.tolerance or minimised < (1 - _ROUNDING) * column.minimised
        improved = norm < (1 - _ROUNDING) * column.norm or minimised < column.minimised / 2
        return norm <= column.norm and (improved or norm <= column.tolerance)

    def _keep_best(self, block: Block, X: np.ndarray, residual: Residual) -> bool:
        """Take the columns of X that are better, and say whether all are."""
        kept = []
        for i, (column, norm, minimised) in enumerate(
            zip(block.columns, residual.norms, residual.minimised, strict=True)
        ):
            if self._is_better(column, norm, minimised):
                column.norm, column.minimised, column.is_zero = norm, minimised, False
                kept.append(i)
        if len(kept) == len(block.columns):
            self.X[:, block.where] = X
            return True
        self.X[:, [block.columns[i].index for i in kept]] = X[:, kept]
        return False

    def keep_unchecked(self, block: Block, estimates: list[float]) -> list[Column]:
        """Where A has begun to return NaN, keep the finite iterates on their `estimates`. Return their columns."""
        system, kept = self.system, []
        if block.X is None or (system.left and not system.judge_preconditioned):  # then an estimate is only a guess
            return []
        is_finite = np.isfinite(column_norms(block.X, system.workspace.rows))
        for i, column in enumerate(block.columns):
            if math.isnan(block.residual.norms[i]) and is_finite[i] and estimates[i] < column.norm:
                self.X[:, column.index], column.norm = block.X[:, i], estimates[i]
                kept.append(column)
        return kept


class CycleProgress:
    """The `Progress` of a running cycle."""

    def __init__(self, best: Iterates, cycle: GmresCycle, block: Block) -> None:
        self._best = best
        self._cycle = cycle
        self._block = block
        self.columns = best.columns

    @property
    def iteration(self) -> int:
        return max([column.steps for column in self._block.columns]) + self._cycle.length

    def norms(self, minimised: bool = False) -> list[float]:
        """Every column's residual norm, or with `minimised` the one that GMRES reduces. The block's are estimates."""
        residual = self._block.residual
        estimates = self._cycle.estimates(residual.minimised if minimised else residual.norms)
        if len(estimates) == len(self.columns):
            return estimates
        norms = [column.minimised if minimised else column.norm for column in self.columns]
        for column, estimate in zip(self._block.columns, estimates, strict=True):
            norms[column.index] = estimate
        return norms

    def norms_ahead(self) -> list[float]:
        """For one column: its estimated norm now, and after each step that the `Monitor.lookahead` has let run."""
        cycle, initial = self._cycle, self._block.residual.norms[0]
        ahead = cycle.problem.reductions[cycle.length :]
        return [initial * reduction for (reduction,) in (cycle.reductions, *ahead)]

    def move_to(self, iteration: int) -> None:
        """Make one of those steps the present one."""
        self._cycle.count(iteration - self.iteration)

    def iterate(self) -> np.ndarray:
        return self._best.during(self._cycle, self._block)

    def step(self) -> Step:
        residuals = np.array(self.norms()) / [column.scale for column in self.columns]
        return Step(self.iteration, residuals, np.array(self.norms(minimised=True)), self.iterate)
