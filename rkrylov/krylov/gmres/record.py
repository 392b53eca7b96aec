"""What a cycle has done: for the history of the solve, and for the policy."""

import math

from rkrylov.krylov.gmres.cycle import GmresCycle
from rkrylov.krylov.gmres.iterates import Block
from rkrylov.krylov.plan import Outcome
from rkrylov.krylov.run import UNREACHABLE, Column
from rkrylov.krylov.system import Residual
from rkrylov.result import Cycle


def record_cycle(cycle: GmresCycle, block: Block, before: Residual) -> Cycle:
    """Add the steps of a cycle to its columns, whose residual it has taken from `before` to the block's."""
    after = [norm / column.scale for column, norm in zip(block.columns, block.residual.norms, strict=True)]
    steps = cycle.problem.reductions[: cycle.length]
    for i, column in enumerate(block.columns):
        first = before.norms[i] / column.scale
        column.steps += len(steps)
        column.trace += [first * reductions[i] for reductions in steps]
        if steps and after[i] < math.inf:
            column.cycle_ends[column.steps] = column.trace[-1]
            column.trace[-1] = after[i]
    cycle.system.count_products(cycle.arnoldi.products, cycle.arnoldi.products)
    residual = math.nan if any(map(math.isnan, after)) else max(after)
    return cycle_record(cycle, len(after), cycle.length, residual, cycle.breakdown)


def cycle_record(cycle: GmresCycle, columns: int, steps: int, residual: float, breakdown: str | None) -> Cycle:
    return Cycle(
        columns=columns,
        block_size=columns,
        restart=cycle.plan.restart,
        steps=steps,
        s_step=1,
        orthogonalizer=cycle.orthogonalizer_name,
        basis_dtype=cycle.plan.dtype.type.__name__,
        sketch_size=cycle.sketch_size,
        preconditioner=cycle.system.preconditioner,
        residual=residual,
        recycled=cycle.arnoldi.kept,
        breakdown=breakdown,
    )


def _log_ratio(old: float, new: float) -> float:
    if old > 0 and new > 0:
        return math.log(old) - math.log(new)
    return 0.0 if old == 0 else math.inf if new == 0 else math.nan


def failures(columns: list[Column]) -> list[Outcome]:
    """For columns on which no cycle can start."""
    return [Outcome(c.index, math.nan, math.nan, math.nan, math.nan, False, c.steps) for c in columns]


def outcomes(cycle: GmresCycle, block: Block, before: Residual, least_before: list[float]) -> list[Outcome]:
    """For the block's unfinished columns, given the least of their minimised norms before the cycle."""
    each = block.columns, before.minimised, block.residual.minimised, least_before, cycle.reductions, cycle.goals
    return [
        Outcome(
            column=column.index,
            achieved=_log_ratio(old, new) if cycle.finite and math.isfinite(new) else math.nan,
            estimated=_log_ratio(1, estimate),
            needed=_log_ratio(column.norm, max(column.tolerance, UNREACHABLE * column.scale)),
            beyond_best=_log_ratio(min(least, old), new),
            met_goal=estimate <= goal,
            steps=column.steps,
        )
        for column, old, new, least, estimate, goal in zip(*each, strict=True)
        if column.reason is None
    ]
