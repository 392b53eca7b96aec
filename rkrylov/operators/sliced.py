"""A layout for a matrix that will multiply thousands of vectors, one at a time.

It suits a matrix whose neighbouring rows have their entries on the same diagonals, as those of a grid do. Diagonals
that hold the same numbers share them, so a stencil with constant coefficients takes next to no memory.
"""

from typing import Any, NamedTuple

import numpy as np

from orthogonalizers.runtime.memory import aligned
from orthogonalizers.runtime.program import Job, parts_for, run, serial

# A diagonal takes as long as so many entries of a CSR matrix, and a row of the table as much memory as so many.
_DIAGONAL_ENTRIES = 2
_TABLE_ENTRIES = 5


class SlicedMatrix(NamedTuple):
    """scale (A - shift I). `rkrylov.kernels.slices` describes the arrays."""

    rows: int
    starts: np.ndarray
    diagonals: np.ndarray
    table: np.ndarray
    shift: float = 0.0
    scale: float = 1.0

    @property
    def entries(self) -> int:
        """Count the entries of a CSR matrix whose product takes as long."""
        return int(_DIAGONAL_ENTRIES * len(self.diagonals))

    def new_vector(self) -> np.ndarray:
        """A column that it can multiply. Diagonals reach past its ends, where they must find zeros."""
        margin = self.table.shape[1]
        return aligned((self.rows + 2 * margin, 1), np.float64, zeroed=True)[margin:-margin]

    def jobs(self, X: np.ndarray, out: np.ndarray, repeats: int, base: Any = None, sign: int = 1) -> list[Job]:
        """Return the jobs for an X from `new_vector`, as `SparseOperator.jobs` does."""
        from rkrylov.kernels import slices

        sign = 0 if base is None else sign
        stage = slices.multiply()(self.starts, self.diagonals, self.table, X, out, base, sign, self.shift, self.scale)
        return [Job(self.rows, [stage], parts_for(self.entries + self.rows))]


def sliced(A: Any) -> SlicedMatrix | None:
    """Convert a CSR matrix. Return None unless it is real, and the product would be faster."""
    from rkrylov.kernels.slices import HASH_BITS, HEIGHT, from_csr

    if A.dtype.kind == "c" or max(A.nnz, m := A.shape[0]) >= 2**31 - HEIGHT:
        return None
    counts = np.array([A.nnz / _DIAGONAL_ENTRIES, A.nnz / _TABLE_ENTRIES], np.int64)
    starts = np.zeros(-(-m // HEIGHT) + 1, np.int64)
    diagonals = np.empty((counts[0], 2), np.int32)
    table = aligned((counts[1], HEIGHT), np.float64)
    latest = np.full(m + HEIGHT, -1, np.int32)
    recent = np.zeros(1 << HASH_BITS, np.int32)
    convert = from_csr(A.indices.dtype.type)
    values = A.data.astype(np.float64, copy=False)
    run(serial(convert(A.indptr, A.indices, values, m, starts, diagonals, table, counts, latest, recent)))
    return None if counts[0] < 0 else SlicedMatrix(m, starts, diagonals[: counts[0]], table[: counts[1]])
