"""What passes between the restart loop and its policy: a report of each cycle, and the decision on the next."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from orthogonalizers.block import is_orthonormal
from rkrylov.result import Reason


class ReadRules(NamedTuple):
    """Work is counted in blocks of the basis that are read."""

    step_work: float  # beside those reads
    most: float  # in an average step
    restart_loss: float  # the factor by which a restart adds steps, where the residual falls evenly
    least_reduction: float  # of the residual, over which that must have been seen


class Plan(NamedTuple):
    """A cycle: a Krylov space of `width` columns, for up to `restart` steps."""

    width: int
    restart: int
    recycled: int  # room for vectors from the last cycle
    flexible: bool
    orthogonalizer: Any
    ends_at_breakdown: bool  # also where BCGS2 has taken the block whose Cholesky factor failed
    sketch_size: int  # 0 for none
    sketch_nonzeros: int
    dtype: np.dtype  # of the basis
    single_copies: bool  # whether the steps use A or M rounded to single precision
    compiled: bool  # whether the basis runs on kernels
    batch: int  # compiled steps between returns to Python
    reads: ReadRules | None  # by which a selective cycle ends before its restart
    floor: float  # the residual reduction past which rounding errors make further steps useless

    @property
    def by_rows(self) -> bool:
        """Whether its blocks are row-major at any width. That suits the products, and steps that read few blocks."""
        return self.width > 1 and not is_orthonormal(self.orthogonalizer)

    @property
    def dimension(self) -> int:
        return self.recycled + self.width * (self.restart + 1)


class Outcome(NamedTuple):
    """How a cycle went for a column that it left unfinished.

    A residual reduction is given as the natural logarithm of the old norm over the new one, so progress is positive.
    """

    column: int
    achieved: float  # the reduction of the recomputed residual; NaN if that is not finite
    estimated: float  # the reduction by the cycle's own estimate
    needed: float  # the reduction that remains to the tolerance
    beyond_best: float  # the reduction against the best earlier iterate, which undoing a setback is not
    met_goal: bool  # whether the estimate said that the column had converged
    steps: int  # that the column has taken in all


class Report(NamedTuple):
    outcomes: list[Outcome]
    length: int  # the steps of this cycle
    waiting: int  # unfinished columns in all, also outside this block
    sketched: bool
    recycled: int = 0  # the vectors that it began with


class Decision(NamedTuple):
    plan: Plan
    aims: list[float]  # the fraction of its tolerance at which each column's estimate ends a cycle
    verdicts: dict[int, Reason]  # the columns to give up
    keep: int  # vectors to recycle from the cycle that has just ended


class CycleRules(NamedTuple):
    """The numbers by which a compiled solve tells a cycle that needs no review. Reductions are logarithms."""

    good_reduction: float  # of a full cycle
    # The recomputed residual should achieve this share of the estimated reduction, up to a credible one, less noise.
    least_share: float
    credible: float
    sketch_noise: float
    # After an estimate has wrongly said "converged", the aim falls by what was missed and a margin, within a limit.
    lowest_aim: float
    aim_margin: float


class Policy(Protocol):
    maxiter: int
    decision: Decision  # the latest
    has_seen_gap: bool  # between a recomputed residual and its estimate

    @property
    def at_rounding_level(self) -> bool:
        """Whether rounding errors seem to be what keeps the residual from falling."""

    def count_cycles(self, count: int) -> None:
        """Count cycles of the only column, which have gone well without a review."""

    def review(self, report: Report) -> Decision: ...
