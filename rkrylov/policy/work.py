"""The work and the memory of GMRES."""

import numpy as np

from orthogonalizers.arrays import double
from orthogonalizers.block import is_orthonormal
from rkrylov.krylov.plan import Plan
from rkrylov.krylov.system import System
from rkrylov.operators.costs import MACHINE, NARROW, entry_work, field_factor, product_work

_CG_PASSES = 8  # over a vector, beside those of the products


def expected_step_work(entries: float, rows: int, columns: int, steps: float, dtype: np.dtype) -> float:
    """`step_work` for a solve of so many `steps` that has not been planned, whose A and M have these `entries`."""
    width = min(columns, NARROW)
    vectors = min(steps / 2, 12 + steps / 12, 60)  # a long solve comes to recycle, and to restart later
    python = MACHINE.compiled_step if width == 1 else MACHINE.python_step
    return field_factor(dtype) * (entries * entry_work(width) + (2 * MACHINE.sketch + vectors) * rows + python / width)


def cg_step_work(entries: float, rows: int, dtype: np.dtype) -> float:
    """For one column."""
    return field_factor(dtype) * (entries * entry_work(1) + _CG_PASSES * rows)


def step_work(plan: Plan, system: System, recycled: int = 0) -> float:
    """For one column. The update reads half of the basis on average, at the speed of memory up to `NARROW` columns and
    at that of arithmetic beyond, where the small matrices add their share."""
    rows, width = system.workspace.rows.share, plan.width
    products = product_work(system.A, rows, width) + product_work(system.M, rows, width)
    small = 4 * plan.sketch_size + 8 * plan.dimension
    vectors = (plan.restart / 2 + recycled / width) * plan.dtype.itemsize / system.dtype.itemsize
    update = vectors * max(rows, width / NARROW * (rows + small)) * (1 if plan.sketch_size else 4)
    python = MACHINE.compiled_step if plan.compiled and width == 1 else MACHINE.python_step
    return products + 2 * MACHINE.sketch * rows + update + python / width


def recycling_work(plan: Plan, rows: int, count: int) -> float:
    """At each restart: the small eigenproblem, two tall products, and three sketches and as many copies."""
    n = plan.width * plan.restart + count
    tall = rows * count * (2 * n * MACHINE.multiplication + 3 * (MACHINE.sketch + 2))
    return MACHINE.python_recycling + MACHINE.schur * n**3 + tall


def workspace_bytes(plan: Plan, rows: int, working: np.dtype, threads: int) -> int:
    """The bases and the recycled vectors, six blocks, and the sketches and small matrices."""
    wide = double(working).itemsize
    bases = (plan.dimension + 2 * plan.recycled) * (plan.dtype.itemsize + plan.flexible * working.itemsize)
    blocks = plan.width * (4 * working.itemsize + 2 * wide)
    small = plan.dimension * (plan.sketch_size + 3 * plan.dimension) * wide
    if not is_orthonormal(plan.orthogonalizer):
        small *= 2
    # Each thread adds to a sketch of its own, of twice the size for each column that is sketched at once.
    at_once = max(plan.width, plan.recycled)
    sketches = 2 * threads * plan.sketch_size * at_once * wide
    return rows * (bases + blocks) + small + sketches
