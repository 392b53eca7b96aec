"""The three layouts of a `Basis`. Those that run on kernels are imported when they are first needed."""

import numpy as np

from orthogonalizers.arrays import KERNEL_ENTRIES, double
from orthogonalizers.bases.plain import PlainBasis
from orthogonalizers.basis import Basis
from orthogonalizers.rows import Rows

_NARROW = 6  # a row of so few real numbers leaves most of a vector register idle


def new_basis(
    rows: Rows, capacity: int, dtype: np.dtype, width: int, compiled: bool | None = None, by_rows: bool = False
) -> Basis:
    """An empty basis of the kind that is fastest for blocks of about `width` columns.

    `compiled` says whether it runs on kernels. By default it does if it is large. Where little of it is read, even
    narrow blocks are best stored `by_rows`, as sparse products want them.
    """
    if not (rows.local * width >= KERNEL_ENTRIES if compiled is None else compiled):
        basis: Basis = PlainBasis(rows, capacity, dtype)
    else:
        from orthogonalizers.bases.column import ColumnBasis
        from orthogonalizers.bases.tiled import TiledBasis

        is_narrow = width * (2 if dtype.kind == "c" else 1) <= _NARROW
        basis = (ColumnBasis if is_narrow and not by_rows else TiledBasis)(rows, capacity, dtype)
    basis.usual_width = width
    return basis


def new_sketch_basis(basis: Basis, size: int) -> Basis:
    """For a basis's sketch of so many rows. BLAS is slow on thin blocks, so it follows a row-major one onto kernels."""
    by_rows = basis.has_block_kernels
    return new_basis(Rows(size), basis.capacity, double(basis.dtype), basis.usual_width, by_rows or None, by_rows)
