"""The work and the memory of a plan. Work is counted in passes over one vector in double precision."""

import numpy as np

from orthogonalizers.arrays import double
from rkrylov.krylov.plan import Plan

# Up to this many columns, the basis update waits for memory, so a shared space costs no more than separate ones.
NARROW = 16
# A, M and the sketches of a typical step.
_PRODUCT_PASSES = 50


def step_work(plan: Plan, rows: int) -> float:
    """For one column. The update reads half of the basis on average, at the speed of memory up to `NARROW` columns and
    at that of arithmetic beyond, where the small matrices add their share."""
    small = (4 * plan.sketch_size + 8 * plan.dimension) / rows
    return _PRODUCT_PASSES + plan.restart / 2 * max(1, plan.width / NARROW * (1 + small))


def workspace_bytes(plan: Plan, rows: int, working: np.dtype) -> int:
    """The bases, six blocks, and the sketch and small matrices."""
    wide = double(working).itemsize
    bases = plan.spaces * plan.dimension * (plan.dtype.itemsize + plan.flexible * working.itemsize)
    blocks = plan.columns * (4 * working.itemsize + 2 * wide)
    small = plan.spaces * plan.dimension * (plan.sketch_size + 3 * plan.dimension) * wide
    return rows * (bases + blocks) + small
