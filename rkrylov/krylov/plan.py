"""The settings of one cycle, and the memory that they take."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from orthogonalizers.arrays import double
from rkrylov.krylov.workspace import BasisShape


@dataclass(frozen=True)
class Plan:
    """`spaces` Krylov spaces of `width` columns each, in lockstep for up to `restart` steps."""

    width: int
    spaces: int
    restart: int
    dtype: np.dtype  # of the basis
    orthogonalizer: Any
    sketch_size: int  # 0 for none
    s_step: bool
    flexible: bool
    coarse: bool  # whether the steps may use A in single precision too

    @property
    def columns(self) -> int:
        return self.width * self.spaces

    @property
    def dimension(self) -> int:
        return self.width * (self.restart + 1)

    def basis_shapes(self, working: np.dtype) -> list[BasisShape]:
        """For each space in turn: its basis, then its directions if it is flexible."""
        shapes = [(self.dimension, self.dtype, self.width)]
        if self.flexible:
            shapes.append((self.dimension, working, self.width))
        return shapes * self.spaces

    def memory(self, rows: int, working: np.dtype) -> int:
        """Bytes of workspace for `rows` rows: the bases, six blocks, and the sketch and small matrices."""
        bases = sum(capacity * dtype.itemsize for capacity, dtype, _ in self.basis_shapes(working))
        blocks = self.columns * (4 * working.itemsize + 2 * double(working).itemsize)
        small = self.spaces * self.dimension * (self.sketch_size + 3 * self.dimension) * double(working).itemsize
        return rows * (bases + blocks) + small
