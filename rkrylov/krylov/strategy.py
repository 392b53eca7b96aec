"""The rules that choose block width, precision, restart length, sketch size and s-step length.

They look only at sizes and at the convergence seen, never at a clock, so runs repeat and all ranks agree. A value that
the user gave is never changed.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from orthogonalizers.arrays import KERNEL_ENTRIES, double, epsilon, single
from orthogonalizers.block import as_orthogonalizer
from orthogonalizers.rows import Rows
from orthogonalizers.runtime.machine import in_units, machine_memory
from rkrylov.krylov.plan import Plan

FIRST_RESTART = 30
# Up to this many columns, the basis update waits for memory, so a shared space costs no more than separate ones.
NARROW = 16
WIDEST = 128
# Past this, the small matrices cost more than a restart loses.
LARGEST_DIMENSION = 4096
LONGEST_CYCLE = 1920  # in basis vectors, when the restart grows
S_STEP_RESTART = 24
_CACHE_BYTES = 48_000_000  # a basis beyond this is read from memory
# What a longer cycle may cost after one that gained nothing, as rows times columns times steps squared: about a second.
_GAMBLE = 2e9
_STALLED, _MODEST = 0.1, 5.0  # gains of a cycle


@dataclass(frozen=True)
class Choices:
    """What the user has fixed. None leaves it to the strategy."""

    restart: int | None = None
    block_size: int | None = None
    basis_dtype: np.dtype | None = None
    orthogonalizer: Any = None
    sketch_size: int | None = None
    sketch_given: bool = False
    memory_limit: int | None = None
    flexible: bool = False
    preconditioned: bool = True


class Report(NamedTuple):
    """How a cycle went for the columns that it left unfinished. Gains are logarithms of norm ratios."""

    gain: np.ndarray  # by the recomputed residual; NaN if that is not finite
    promised: np.ndarray  # by the estimate
    needed: np.ndarray  # still, to reach the tolerance
    full: bool  # whether it ran all of its steps
    waiting: int  # unfinished columns in all
    new_ground: float = 0.0  # the least gain over a column's best iterate, which undoing a setback is not

    @property
    def misled(self) -> np.ndarray:
        return ~(self.gain >= 0.5 * np.minimum(self.promised, 12) - 0.25)

    @property
    def cycles_left(self) -> float:
        """At this rate, for the slowest column."""
        return float((self.needed / np.maximum(self.gain, 1e-300)).max())


class Strategy:
    def __init__(self, choices: Choices, rows: Rows, dtype: np.dtype, columns: int, maxiter: int) -> None:
        self._choices, self._rows, self._dtype, self._waiting, self._maxiter = choices, rows, dtype, columns, maxiter
        self._share = -(-rows.total // rows.shares)
        self.reset()

    def reset(self) -> None:
        """Start from the cheapest plan, as for a new preconditioner."""
        choices, columns = self._choices, max(self._waiting, 1)
        self._width = min(choices.block_size or (columns if columns <= 2 * NARROW else NARROW), columns)
        self._lockstep = NARROW
        self._restart = choices.restart or FIRST_RESTART
        self._single_trusted = self._s_step_trusted = True
        self._sketch_factor, self._misled_before, self._cycles_are_modest = 1, False, False
        self._on_trial: tuple[int, float] | None = None  # the width before the last widening, and its gain per cost
        self._widen_below = math.inf  # the gain per cycle under which a wider block is worth a trial
        self.plan = self._fit()

    def _plan(self) -> Plan:
        choices, m, width = self._choices, self._rows.total, self._width
        restart = max(min(self._restart, self._maxiter, m), 1)
        if choices.restart is None and (choices.sketch_size or m) < m:
            restart = max(min(restart, (choices.sketch_size or m) // (2 * width) - 1), 1)
        dimension = width * (restart + 1)
        spaces = 1 if choices.block_size is None else max(min(self._lockstep, self._waiting + width - 1) // width, 1)

        # Each cycle leaves an error of relative size sqrt(dimension / size) in the residual.
        size = choices.sketch_size or self._sketch_factor * max(512, 4 * dimension, min(8 * dimension, 2048))
        large = self._share * width >= KERNEL_ENTRIES
        method = choices.orthogonalizer
        if method is None:
            worth_it = (large or self._rows.shares > 1) and 2 * size <= m
            method = "rgs" if worth_it or choices.sketch_given else "bcgs2"
        if not as_orthogonalizer(method).sketched:
            size = 0
        elif not choices.sketch_size and 2 * size > m:
            size = m

        suits_s_step = (
            large
            and choices.orthogonalizer is None
            and method == "rgs"
            and width == spaces == 1
            and restart >= S_STEP_RESTART
            and not choices.flexible
            and (choices.basis_dtype or self._dtype) == double(self._dtype)
        )
        # Single precision ends a cycle after six digits, which costs steps. That pays where the basis is most of the
        # work. With s-step runs it seldom is, so they wait until a cycle has shown that it does not get that far.
        basis_dominates = not choices.preconditioned and self._share * dimension * self._dtype.itemsize > _CACHE_BYTES
        pays = not suits_s_step or basis_dominates or self._cycles_are_modest
        low = large and self._single_trusted and method == "rgs" and pays
        dtype = choices.basis_dtype or (single(self._dtype) if low and choices.orthogonalizer is None else self._dtype)
        coarse = choices.basis_dtype is None and dtype != self._dtype
        return Plan(
            width, spaces, restart, dtype, method, size, suits_s_step and self._s_step_trusted, choices.flexible, coarse
        )

    def _memory(self, plan: Plan) -> int:
        return plan.memory(self._share, self._dtype)

    @property
    def _limit(self) -> int:
        return self._choices.memory_limit or machine_memory() // 2 // self._rows.shares

    def _fit(self) -> Plan:
        """The plan, shrunk to the memory limit as far as the user's choices allow."""
        choices = self._choices
        while self._memory(plan := self._plan()) > self._limit:
            if plan.spaces > 1:
                self._lockstep = plan.columns // 2
            elif plan.width > 1 and choices.block_size is None:
                self._width = self._lockstep = plan.width // 2
            elif plan.s_step and not self._cycles_are_modest:
                self._cycles_are_modest = True  # which allows a single-precision basis
            elif plan.restart > 4 and choices.restart is None:
                self._restart = plan.restart * 3 // 4
            elif choices.memory_limit is None and self._memory(plan) <= machine_memory():
                break
            else:
                limit = (
                    f"memory_limit is {in_units(self._limit)}"
                    if choices.memory_limit
                    else f"this machine has {in_units(machine_memory())}"
                )
                raise MemoryError(
                    f"a basis of {plan.restart + 1} blocks of {plan.width} x {self._share} {plan.dtype} numbers needs "
                    f"{in_units(self._memory(plan))} with its workspace, but {limit}: lower restart or block_size"
                )
        size = choices.sketch_size
        if size and plan.sketch_size and size < min(plan.dimension, self._rows.total):
            raise ValueError(
                f"a sketch of {size} rows cannot embed a basis of {plan.dimension} vectors: "
                "enlarge the sketch, or lower restart or block_size"
            )
        return plan

    def _try(self, name: str, value: Any) -> bool:
        """Change one setting, if that changes the plan and the new one fits in memory."""
        before = getattr(self, name)
        setattr(self, name, value)
        plan = self._plan()
        too_small = self._choices.sketch_size and 0 < plan.sketch_size < min(2 * plan.dimension, self._rows.total)
        if plan == self.plan or too_small or self._memory(plan) > self._limit:
            setattr(self, name, before)
            return False
        self.plan = plan
        return True

    def _leave_single(self) -> bool:
        """Return to the working precision, even at the price of a smaller basis."""
        if self.plan.dtype == self._dtype or self._choices.basis_dtype is not None:
            return False
        self._single_trusted = False
        try:
            self.plan = self._fit()
        except MemoryError:
            self._single_trusted = True
        return not self._single_trusted

    @property
    def floor(self) -> float:
        """The reduction of the residual past which a cycle's rounding errors make further steps useless."""
        return 8 * epsilon(self.plan.dtype) if self.plan.dtype != self._dtype else 0.25 * epsilon(self._dtype)

    def _cost(self) -> float:
        """Of a step for one column, in passes over a vector.

        A, M and the sketches take about 50. The update reads half of the basis on average, at the speed of memory up
        to `NARROW` columns and at that of arithmetic beyond, where the small matrices add their share.
        """
        plan = self.plan
        small = (4 * plan.sketch_size + 8 * plan.dimension) / self._share
        return 50 + plan.restart / 2 * max(1, plan.width / NARROW * (1 + small))

    def _adapt_width(self, gain: float, report: Report) -> bool:
        """Try twice the width when convergence is slow, and go back if a cycle shows that it does not pay."""
        plan, trial, self._on_trial = self.plan, self._on_trial, None
        efficiency = gain / (plan.restart * self._cost())
        if trial is not None and efficiency < trial[1] and gain > _STALLED:
            self._widen_below = gain / 4
            return self._try("_width", trial[0])
        wider = min(2 * plan.width, report.waiting)
        fits = plan.width < wider <= WIDEST and wider * plan.restart <= LARGEST_DIMENSION
        if fits and report.cycles_left > 4 and gain < self._widen_below and self._try("_width", wider):
            self._on_trial = plan.width, efficiency
        return self._on_trial is not None

    def review(self, report: Report) -> bool:
        """Adapt the plan to a cycle that left columns unfinished. True if the next cycle has a new chance."""
        plan, choices, self._waiting = self.plan, self._choices, report.waiting
        sketching = 0 < plan.sketch_size < self._rows.total
        if report.misled.any():
            again, self._misled_before = self._misled_before, True
            if self._leave_single() or (plan.s_step and self._try("_s_step_trusted", False)):
                return True
            # Each cycle draws a new sketch, which mends an unlucky one. If that did not help, try a larger one.
            if sketching and again and self._sketch_factor < 16:
                return self._try("_sketch_factor", 4 * self._sketch_factor)
            return False
        self._misled_before = False
        if 2 * report.waiting <= plan.width and report.cycles_left > 1:  # the sketch and kernels of a narrower block
            self._try("_width", report.waiting)
        if not report.full or report.cycles_left <= 2:
            return False

        gain = float(report.gain.min())
        changed = choices.block_size is None and self._adapt_width(gain, report)
        if not changed and choices.restart is None and gain < 1.5 and report.cycles_left > 4:
            longer = min(2 * plan.restart, LONGEST_CYCLE // plan.width)
            worth_trying = (
                report.new_ground > 0.01
                or longer <= 4 * FIRST_RESTART
                or self._share * plan.width * longer**2 <= _GAMBLE
            )
            changed = longer > plan.restart and worth_trying and self._try("_restart", longer)
        if gain < _STALLED:
            changed |= self._leave_single()
        elif gain < _MODEST and not changed:
            self._try("_cycles_are_modest", True)
        if not changed and sketching and gain < 4 * plan.dimension / plan.sketch_size:
            factor = 4 * self._sketch_factor if self._sketch_factor < 16 else self._rows.total  # then no sketch at all
            changed = self._try("_sketch_factor", factor)
        return changed
