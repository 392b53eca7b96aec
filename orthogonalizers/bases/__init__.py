"""The three layouts of a `Basis`. Those that run on kernels are imported when they are first needed."""

import numpy as np

from orthogonalizers.arrays import KERNEL_ENTRIES
from orthogonalizers.bases.plain import PlainBasis
from orthogonalizers.basis import Basis
from orthogonalizers.rows import Rows

_NARROW = 6  # a row of so few columns leaves most of a vector register idle


def new_basis(rows: Rows, capacity: int, dtype: np.dtype, width: int, compiled: bool | None = None) -> Basis:
    """An empty basis of the kind that is fastest for blocks of about `width` columns.

    `compiled` says whether it runs on kernels. By default it does if it is large.
    """
    if not (rows.local * width >= KERNEL_ENTRIES if compiled is None else compiled):
        basis: Basis = PlainBasis(rows, capacity, dtype)
    else:
        from orthogonalizers.bases.column import ColumnBasis
        from orthogonalizers.bases.tiled import TiledBasis

        basis = (ColumnBasis if width <= _NARROW else TiledBasis)(rows, capacity, dtype)
    basis.usual_width = width
    return basis
