"""The work and the memory of each factorization."""

import numpy as np

from orthogonalizers.arrays import double
from rkrylov.direct.superlu import MOST_ENTRIES
from rkrylov.operators.costs import MACHINE, Estimate, field_factor

_SLACK = 1.5  # SuperLU's arrays grow by this factor


def dense_lu(rows: int, dtype: np.dtype, copies: int) -> Estimate:
    flops = field_factor(dtype) * 2 * rows**3 / 3
    work = MACHINE.lapack_call + MACHINE.stored_number * rows**2 + MACHINE.dense_flop * flops
    return Estimate(work, 3, rows**2, copies * rows**2 * double(dtype).itemsize)


def band_lu(rows: int, below: int, above: int, dtype: np.dtype) -> Estimate:
    stored = rows * (2 * below + above + 1)
    flops = 2 * rows * below * (below + above)
    work = MACHINE.lapack_call + MACHINE.band_row * rows
    work += field_factor(dtype) * (MACHINE.stored_number * stored + MACHINE.band_flop * flops)
    return Estimate(work, 2, stored, stored * double(dtype).itemsize)


def ordering_work(rows: int, given: int) -> float:
    """Estimate the work of ordering a matrix with so many `given` entries.

    It is about half of what the factorization pays for those.
    """
    return (MACHINE.lu_row * rows + MACHINE.lu_given_entry * given) / 2


def sparse_lu(rows: int, given: int, entries: float, flops: float, dtype: np.dtype) -> Estimate:
    """Estimate the cost of factors with so many `entries`, of a matrix with so many `given` ones."""
    field = field_factor(dtype)
    work = MACHINE.lu_call + 2 * ordering_work(rows, given)
    work += MACHINE.lu_entry * field**0.5 * entries + MACHINE.lu_flop * field * flops
    memory = _SLACK * entries * (double(dtype).itemsize + 4) if entries < 2 * MOST_ENTRIES else np.inf
    return Estimate(work, 2, 2 * entries, memory)
