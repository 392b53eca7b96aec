"""Each column's best iterate, and the block of columns that is being improved."""

import math
from dataclasses import dataclass, field

import numpy as np

from orthogonalizers.arrays import column_norms
from rkrylov.krylov.cycle import GmresCycle
from rkrylov.krylov.system import Residual, System
from rkrylov.result import Reason

_ROUNDING = 1e-12  # a smaller relative improvement is no reason to take an iterate, which may lie along a null vector
_AS_GOOD = 1.001  # and a residual within this factor of another is no reason to prefer that one


@dataclass(slots=True)
class Column:
    """One right-hand side. `norm` and `minimised` are those of the `Residual` at its best iterate."""

    index: int
    is_zero: bool  # that iterate
    b_norm: float = 0.0
    tolerance: float = 0.0  # on `norm`
    norm: float = 0.0
    minimised: float = 0.0
    steps: int = 0
    trace: list[float] = field(default_factory=list)  # the relative residual at each step
    reason: Reason | None = None  # why it has finished

    @property
    def scale(self) -> float:
        """What a relative residual is relative to."""
        return self.b_norm or 1.0

    def finish(self, reason: Reason) -> None:
        """The first reason that a column is given stands."""
        self.reason = self.reason or reason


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
    """Only `batch` columns at a time take workspace.

    Attributes
    ----------
    X : ndarray
        Each column's best iterate. It starts as `X0`, which it overwrites.
    columns : list of Column
    """

    def __init__(
        self,
        system: System,
        B: np.ndarray,
        X0: np.ndarray | None,
        rtol: float,
        atol: float,
        batch: int,
        zero_solves_zero: bool,
        prefers_minimised: bool,
    ) -> None:
        self._system, self._B, self._prefers_minimised = system, B, prefers_minimised
        self.X = np.zeros(B.shape, system.dtype) if X0 is None else X0
        self.columns = [Column(j, X0 is None) for j in range(B.shape[1])]
        self._turn = 0  # which of two workspace blocks holds the block's X, unless that is `X` itself
        self._block: Block | None = None
        self._set_aside: dict[int, tuple[float, np.ndarray]] = {}
        for first in reversed(range(0, B.shape[1], batch)):  # the first batch last, since it is needed next
            columns = self.columns[first : first + batch]
            if X0 is not None:
                self._measure_b(columns, zero_solves_zero)
            residual = self.select(columns).residual
            for column, norm, minimised in zip(columns, residual.norms, residual.minimised, strict=True):
                column.norm, column.minimised, column.b_norm = norm, minimised, norm if X0 is None else column.b_norm
                column.tolerance = max(atol, rtol * column.b_norm if rtol < math.inf else rtol)
                column.trace.append(norm / column.scale)

    def _measure_b(self, columns: list[Column], zero_solves_zero: bool) -> None:
        B, system = self._B[:, _index(columns)], self._system
        rows = system.workspace.rows
        norms = system.residual(B, None).norms if system.judge_preconditioned else column_norms(B, rows).tolist()
        for column, norm in zip(columns, norms, strict=True):
            column.b_norm = norm
            if zero_solves_zero and norm == 0:
                self.X[:, column.index], column.is_zero = 0, True

    def select(self, columns: list[Column]) -> Block:
        """The block for `columns`: the last one if it is the same, else one made from their best iterates."""
        where = _index(columns)
        if self._block is None or self._block.where != where:
            B, X = self._B[:, where], None
            if not all(column.is_zero for column in columns):
                X = self._system.workspace.block(f"X{self._turn}", len(columns), self._system.dtype)
                X[...] = self.X[:, where]
            self._block = Block(columns, where, B, X, self._system.residual(B, X))
        return self._block

    def release(self) -> None:
        """Have the next block made afresh."""
        self._block = None

    def mark_start(self) -> None:
        """Remember the present iterates for `change_system`."""
        is_zero = all(column.is_zero for column in self.columns)
        self._start = None if is_zero else self.X.copy(), [(column.norm, column.is_zero) for column in self.columns]

    def change_system(self, system: System) -> None:
        """Take the unfinished columns back to their start, for another preconditioner. Their best is set aside."""
        self._system, self._block, (X0, starts) = system, None, self._start
        for column, (norm, is_zero) in zip(self.columns, starts, strict=True):
            j = column.index
            if column.reason is None:
                if column.norm < self._set_aside.get(j, (norm,))[0]:
                    self._set_aside[j] = column.norm, self.X[:, j].copy()
                self.X[:, j], column.norm, column.is_zero = 0 if X0 is None else X0[:, j], norm, is_zero
            column.minimised = math.inf if system.left else column.norm

    def restore(self) -> None:
        """At the end, take back the iterates that were set aside, where nothing better has come."""
        for j, (norm, x) in self._set_aside.items():
            if norm < self.columns[j].norm:
                self.X[:, j], self.columns[j].norm = x, norm

    def during(self, cycle: GmresCycle, block: Block) -> np.ndarray:
        """A copy of X with the block's columns as the running `cycle` has them."""
        X, current = self.X.copy(), np.empty(block.B.shape, self.X.dtype)
        cycle.solution(block.X, current)
        X[:, block.where] = current
        return X

    def advance(self, cycle: GmresCycle, block: Block) -> None:
        """Move the block to the cycle's solution, recompute its residual, and keep what is better than the best."""
        self._turn = 0 if block.X is None or block.X is self.X else 1 - self._turn
        X = self._system.workspace.block(f"X{self._turn}", len(block.columns), self._system.dtype)
        after = self._form_solution(cycle, block, X)
        all_kept = self._keep_best(block, X, after)
        block.X, block.residual = self.X if all_kept and X.shape == self.X.shape else X, after
        if not _is_within(after, cycle.plan.tolerated_growth, [column.minimised for column in block.columns]):
            self._block = None

    def _form_solution(self, cycle: GmresCycle, block: Block, X: np.ndarray) -> Residual:
        """A nearly singular H can put a huge null vector in X. The sign is a residual far above its estimate, and the
        cure is the cautious solution, unless that is worse."""

        def attempt(cautious: bool) -> Residual:
            cycle.solution(block.X, X, cautious)
            return self._system.residual(block.B, X)

        plain, before, growth = attempt(False), block.residual.minimised, cycle.plan.tolerated_growth
        if not cycle.finite:
            return plain
        if not _is_within(plain, growth, before):
            return attempt(True)
        if not any(s.is_nearly_singular for s in cycle.spaces) or _is_within(plain, growth, cycle.estimates(before)):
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
        system, kept = self._system, []
        if block.X is None or (system.left and not system.judge_preconditioned):  # then an estimate is only a guess
            return []
        is_finite = np.isfinite(column_norms(block.X, system.workspace.rows))
        for i, column in enumerate(block.columns):
            if math.isnan(block.residual.norms[i]) and is_finite[i] and estimates[i] < column.norm:
                self.X[:, column.index], column.norm = block.X[:, i], estimates[i]
                kept.append(column)
        return kept
