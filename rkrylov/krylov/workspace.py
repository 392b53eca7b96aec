"""Tall memory that is kept from cycle to cycle, and by a `Solver` from solve to solve."""

from collections.abc import Sequence

import numpy as np

from orthogonalizers.arrays import KERNEL_ENTRIES
from orthogonalizers.bases import new_basis
from orthogonalizers.basis import Basis
from orthogonalizers.rows import Rows
from orthogonalizers.runtime.memory import aligned

BasisShape = tuple[int, np.dtype, int]  # capacity, dtype, block width


class Workspace:
    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self._buffers: dict[str, np.ndarray] = {}
        self._blocks: dict[str, np.ndarray] = {}
        self._shapes: list[BasisShape] = []
        self._bases: list[Basis] = []

    def __reduce__(self) -> tuple[type, tuple[Rows]]:
        """A copy starts empty, since nothing here outlasts a solve."""
        return Workspace, (self.rows,)

    def block(self, name: str, width: int, dtype: np.dtype) -> np.ndarray:
        """A row-major block. It overwrites the last one of that name."""
        block = self._blocks.get(name)
        if block is None or block.shape[1] != width or block.dtype != dtype:
            shape, size = (self.rows.local, width), self.rows.local * width * dtype.itemsize
            if shape[0] * width < KERNEL_ENTRIES:
                block = np.empty(shape, dtype)
            else:
                if len(self._buffers.get(name, ())) < size:
                    self._buffers[name] = aligned((size,), np.uint8)
                block = self._buffers[name][:size].view(dtype).reshape(shape)
            self._blocks[name] = block
        return block

    def bases(self, shapes: Sequence[BasisShape]) -> list[Basis]:
        """Bases of these shapes: those of the last call, or new ones in their place."""
        if list(shapes) != self._shapes:
            self._shapes, self._bases = [], []  # free the old before asking for the new
            self._bases = [new_basis(self.rows, *shape) for shape in shapes]
            self._shapes = list(shapes)
        return self._bases
