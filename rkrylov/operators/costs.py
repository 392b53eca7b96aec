"""What the machine's operations cost. Every rule that weighs work reads this one table.

The unit is one double-precision number streamed from memory, so a pass over a vector costs its length. No rule needs a
figure to better than a factor of two. ``python -m benchmarks costs`` measures them again.
"""

from typing import NamedTuple

import numpy as np

from rkrylov.operators.base import Operator


class Machine(NamedTuple):
    complex_factor: float = 2.5  # the work on complex numbers, over that on real ones
    entry: float = 1.7  # a sparse entry times one column,
    entry_in_block: float = 0.5  # and times each further column of a block
    sketch: float = 3  # for each number that is sketched
    multiplication: float = 0.15  # in a product of tall and small dense matrices
    schur: float = 15  # times n^3, for the Schur form of a small matrix and the products around it
    symmetric_eigenpairs: float = 6  # times n^3
    # Python's share of a compiled step, of any other step, of recycling at a restart, and of a whole solve.
    compiled_step: float = 4e4
    python_step: float = 1.5e5
    python_recycling: float = 5e6  # more than with warm caches, which the steps of a cycle do not leave
    python_solve: float = 6e6
    # Set-ups: for the call, and for each entry of A.
    survey_call: float = 8e6
    ilu_call: float = 5e5
    ilu: float = 20
    renumbering: float = 40
    matching: float = 600
    multigrid_call: float = 2e7
    multigrid: float = 210
    threshold_ilu: float = 20_000
    # SuperLU with its ordering: for the call, each row, each entry of A, each entry of the factors, and each flop.
    lu_call: float = 4e6
    lu_row: float = 1300
    lu_given_entry: float = 200
    lu_entry: float = 55
    lu_flop: float = 0.2
    # LAPACK: for the call, each row of a band, each number that it stores, and each flop in a band and a dense matrix.
    lapack_call: float = 4e5
    band_row: float = 250
    stored_number: float = 20
    band_flop: float = 0.06
    dense_flop: float = 0.04


MACHINE = Machine()
# Up to this many columns, the basis update waits for memory, so a shared space costs no more than separate ones.
NARROW = 16
USUAL_REDUCTION = 18.4  # eight digits
_UNKNOWN_ENTRIES = 20  # in a row of an operator that does not say


class Estimate(NamedTuple):
    """Holds the costs of a preconditioner, before it has been tried.

    Set-ups are right to about a factor of two, and steps a guess.
    """

    setup: float
    steps: float  # for the `USUAL_REDUCTION`
    entries: float  # that it reads in a step
    memory: float = 0.0
    risk: float = 1.0  # the factor by which its work may well exceed the estimate


def field_factor(dtype: np.dtype) -> float:
    """Return the factor for complex arithmetic, for a comparison with set-up costs.

    Plans for one system are compared without it, since all would have it.
    """
    return MACHINE.complex_factor if dtype.kind == "c" else 1


def entry_work(width: int) -> float:
    """Return the work of a matrix entry, for each of `width` columns."""
    return (MACHINE.entry + MACHINE.entry_in_block * (width - 1)) / width


def product_work(A: Operator | None, rows: int, width: int = 1) -> float:
    if A is None:
        return 0
    entries = _UNKNOWN_ENTRIES * rows if A.entries is None else A.entries
    return entries * entry_work(width if A.is_faster_on_blocks else 1)
