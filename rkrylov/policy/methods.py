"""Whether CG is worth a try in place of GMRES, and when a short recurrence has stalled."""

from collections.abc import Callable

import numpy as np

from orthogonalizers.arrays import KERNEL_ENTRIES
from rkrylov.krylov.system import System
from rkrylov.operators.base import Operator
from rkrylov.operators.costs import NARROW
from rkrylov.policy.planning import COMPILED_ROWS, FIRST_RESTART, UNCACHED_ENTRIES
from rkrylov.policy.work import cg_step_work, expected_step_work

LARGEST_GROWTH = 1e9  # of the residual over its least. That of CG can reach the square root of the condition number
MOST_BREAKDOWNS = 3  # without progress, after each of which a method may start again
_FEW_STEPS = 2 * FIRST_RESTART  # a caller who allows fewer wants the least residual in those, which is GMRES's
_STRONG_STEPS = 20  # that are expected with an M that is more work than A,
_WEAK_STEPS = 300  # and with any other
_BLOCK_STEPS = 0.7  # of a column in a block, over those on its own
# An x with ||A|| ||x|| / ||b|| above the first number has blown up, unless its residual is under this share of b.
_LARGEST_SOLUTION = 1e10
_SMALL_RESIDUAL = 0.05


def is_large_enough_for_cg(rows: int, most_steps: int) -> bool:
    """A system that is too small for kernels is not worth loading them."""
    return most_steps >= _FEW_STEPS and rows >= COMPILED_ROWS


def repays_kernels(M: Operator | None, entries: int, is_later_solve: bool) -> bool:
    """CG has only compiled steps, so it runs where GMRES would load its own for a B of so many `entries`."""
    return M is not None or entries >= KERNEL_ENTRIES or is_later_solve


def is_cg_cheaper(entries_of_A: int, entries_of_M: int, rows: int, columns: int, dtype: np.dtype) -> bool:
    """GMRES takes about as many steps as CG, but shares their products in a block."""
    if columns == 1:
        return True
    entries = entries_of_A + entries_of_M
    steps = _STRONG_STEPS if entries_of_M > 2 * entries_of_A else _WEAK_STEPS
    saving = _BLOCK_STEPS ** (min(columns, NARROW) / NARROW)
    return cg_step_work(entries, rows, dtype) < saving * expected_step_work(entries, rows, columns, steps, dtype)


def rounds_preconditioner(system: System) -> bool:
    """Tell whether a copy of M in single precision pays."""
    return system.M is not None and (system.M.entries or 0) >= UNCACHED_ENTRIES


def stagnation_steps(rows: int) -> int:
    """Return the steps without progress after which a recurrence has stalled. On a grid in two dimensions, it takes a
    few times the width for anything to cross it."""
    return int(max(1000, 10 * rows**0.5))


def has_blown_up(residual: float, b_norm: float, reach: Callable[[], float]) -> bool:
    """Tell whether x has grown along A's null space, so that a backward error is small only because x is huge.

    `reach` computes `System.reach`.
    """
    return residual > _SMALL_RESIDUAL * b_norm and not reach() <= _LARGEST_SOLUTION * b_norm
