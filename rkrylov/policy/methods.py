"""Whether CG is worth a try in place of GMRES, and when a short recurrence has stalled."""

import numpy as np

from orthogonalizers.arrays import KERNEL_ENTRIES
from rkrylov.krylov.system import System
from rkrylov.operators.base import Operator
from rkrylov.operators.costs import NARROW
from rkrylov.policy.options import Options
from rkrylov.policy.planning import COMPILED_ROWS, FIRST_RESTART, UNCACHED_ENTRIES
from rkrylov.policy.work import cg_step_work, expected_step_work

METHODS = ("auto", "gmres", "cg", "minres", "bicgstab")
GMRES_OPTIONS = (
    "restart",
    "orthogonalizer",
    "block_size",
    "basis_dtype",
    "sketch",
    "sketch_size",
    "flexible",
    "side",
    "recycle",
)
LARGEST_GROWTH = 1e9  # of the residual over its least. That of CG can reach the square root of the condition number
_FEW_STEPS = 2 * FIRST_RESTART  # a caller who allows fewer wants the least residual in those, which is GMRES's
_STRONG_STEPS = 20  # that are expected with an M that is more work than A,
_WEAK_STEPS = 300  # and with any other
_BLOCK_STEPS = 0.7  # of a column in a block, over those on its own


def gmres_options_in(options: Options) -> list[str]:
    """The names of those that have been set."""
    changed = {"flexible": options.flexible, "side": options.side != "right"}
    return [name for name in GMRES_OPTIONS if changed.get(name, getattr(options, name) is not None)]


def allows_cg(options: Options, rows: int) -> bool:
    """Of the user's options. A system that is too small for kernels is not worth loading them."""
    is_open = options.method is None and not gmres_options_in(options)
    return is_open and options.most_steps(rows) >= _FEW_STEPS and rows >= COMPILED_ROWS


def repays_kernels(M: Operator | None, entries: int, is_later_solve: bool) -> bool:
    """For a B of so many `entries`. CG has only compiled steps, so it runs where GMRES would load its own."""
    return M is not None or entries >= KERNEL_ENTRIES or is_later_solve


def is_cg_cheaper(of_A: int, of_M: int, rows: int, columns: int, dtype: np.dtype) -> bool:
    """Given the entries that a step reads. GMRES takes about as many steps, but shares their products in a block."""
    if columns == 1:
        return True
    steps = _STRONG_STEPS if of_M > 2 * of_A else _WEAK_STEPS
    saving = _BLOCK_STEPS ** (min(columns, NARROW) / NARROW)
    return cg_step_work(of_A + of_M, rows, dtype) < saving * expected_step_work(
        of_A + of_M, rows, columns, steps, dtype
    )


def rounds_preconditioner(system: System) -> bool:
    """Whether a copy of M in single precision pays."""
    return system.M is not None and (system.M.entries or 0) >= UNCACHED_ENTRIES


def patience(rows: int) -> int:
    """The steps without progress after which a recurrence has stalled. On a grid in two dimensions, it takes a few
    times the width for anything to cross it."""
    return int(max(1000, 10 * rows**0.5))
