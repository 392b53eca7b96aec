"""Tall memory that is kept from cycle to cycle, and by a `Solver` from solve to solve."""

from typing import Any

import numpy as np

from orthogonalizers.arrays import KERNEL_ENTRIES
from orthogonalizers.bases import new_basis
from orthogonalizers.basis import Basis
from orthogonalizers.rows import Rows
from orthogonalizers.runtime.memory import aligned
from rkrylov.krylov.recycling import RecycledSubspace


class Workspace:
    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self._buffers: dict[str, np.ndarray] = {}
        self._blocks: dict[str, np.ndarray] = {}
        self._shape: tuple[Any, ...] = ()
        self._bases: list[Basis] = []
        self._directions: list[Basis] = []
        self._subspaces: dict[bool, tuple[Any, list[RecycledSubspace]]] = {}

    def __reduce__(self) -> tuple[type, tuple[Rows]]:
        """A copy starts empty, since nothing here is needed for a right answer."""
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

    def bases(self, count: int, capacity: int, width: int, dtype: np.dtype, compiled: bool) -> list[Basis]:
        """Those of the last call, or new ones in their place."""
        if (shape := (count, capacity, width, dtype, compiled)) != self._shape:
            self._shape, self._bases, self._directions = (), [], []  # free the old before asking for the new
            self._bases = [new_basis(self.rows, capacity, dtype, width, compiled) for _ in range(count)]
            self._shape = shape
        return self._bases

    def directions(self, dtype: np.dtype) -> list[Basis]:
        """A basis of type `dtype` beside each of the `bases`."""
        if not self._directions or self._directions[0].dtype != dtype:
            count, capacity, width, _, compiled = self._shape
            self._directions = [new_basis(self.rows, capacity, dtype, width, compiled) for _ in range(count)]
        return self._directions

    def subspaces(self, adjoint: bool, operators: Any) -> list[RecycledSubspace]:
        """What the last solve with A, or with its adjoint, has recycled.

        That is stale unless it was for these very `operators`. None stands for ones that may change unseen.
        """
        made_for, subspaces = self._subspaces.get(adjoint, (None, []))
        self._subspaces[adjoint] = operators, subspaces
        for subspace in subspaces:
            subspace.is_stale |= operators is None or made_for != operators
        return subspaces
