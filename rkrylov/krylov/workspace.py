"""Tall memory that is kept from cycle to cycle, and by a `Solver` from solve to solve."""

from typing import TYPE_CHECKING, Any

import numpy as np

from orthogonalizers.arrays import KERNEL_ENTRIES
from orthogonalizers.bases import new_basis
from orthogonalizers.basis import Basis
from orthogonalizers.block import METHODS, Orthogonalizer, as_orthogonalizer, name_of
from orthogonalizers.block.sketch_factor import with_sketch_factor
from orthogonalizers.rows import Rows
from orthogonalizers.runtime.memory import aligned
from orthogonalizers.runtime.threads import thread_count

if TYPE_CHECKING:
    from rkrylov.krylov.gmres.recycling import RecycledSubspace


class Workspace:
    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self._buffers: dict[str, np.ndarray] = {}
        self._blocks: dict[str, np.ndarray] = {}
        self._shape: tuple[Any, ...] = ()
        self._basis: Basis | None = None
        self._directions: Basis | None = None
        self._orthogonalizer: Orthogonalizer | None = None
        self._made_for: Any = None
        self._subspaces: dict[bool, tuple[Any, RecycledSubspace]] = {}

    def __reduce__(self) -> tuple[type, tuple[Rows]]:
        """A copy starts empty, since nothing here is needed for a right answer."""
        return Workspace, (self.rows,)

    def block(self, name: str, width: int, dtype: np.dtype) -> np.ndarray:
        """A row-major block. It overwrites the last one of that name."""
        block = self._blocks.get(name)
        if block is None or block.shape[1] != width or block.dtype != dtype:
            shape = self.rows.local, width
            size = self.rows.local * width * dtype.itemsize
            if shape[0] * width < KERNEL_ENTRIES:
                block = np.empty(shape, dtype)
            else:
                if len(self._buffers.get(name, ())) < size:
                    self._buffers[name] = aligned((size,), np.uint8)
                block = self._buffers[name][:size].view(dtype).reshape(shape)
            self._blocks[name] = block
        return block

    def basis(self, capacity: int, width: int, dtype: np.dtype, compiled: bool, by_rows: bool = False) -> Basis:
        """Return the basis of the last call, or a new one in its place."""
        if (capacity, width, dtype, compiled, by_rows) != self._shape or self._basis is None:
            self._orthogonalizer = None
            self._basis = self._directions = None  # free the old before asking for the new
            self._basis = new_basis(self.rows, capacity, dtype, width, compiled, by_rows)
            self._shape = capacity, width, dtype, compiled, by_rows
        return self._basis

    def orthogonalizer(self, choice: Any) -> Orthogonalizer:
        """A new one for the `basis`. One of ours is the last one again, with the steps that it has compiled."""
        settings = dict(vars(choice)) if isinstance(choice, Orthogonalizer) else {}
        made_for = name_of(choice), settings, thread_count()
        is_ours = isinstance(choice, str) or type(choice) in METHODS.values()
        is_ours = is_ours and all(isinstance(value, int) for value in settings.values())  # and not yet started
        if not is_ours or made_for != self._made_for or self._orthogonalizer is None:
            self._orthogonalizer = with_sketch_factor(as_orthogonalizer(choice))
            self._made_for = made_for if is_ours else None
        return self._orthogonalizer

    @property
    def bytes_in_use(self) -> int:
        """About how much of its memory has been touched."""
        bases = (basis for basis in (self._basis, self._directions) if basis is not None)
        in_bases = sum(
            (max(basis._most_columns, basis.size) + 1) * self.rows.local * basis.dtype.itemsize for basis in bases
        )
        return in_bases + sum(map(len, self._buffers.values()))

    def forget_subspaces(self) -> None:
        self._subspaces = {}

    def directions(self, dtype: np.dtype) -> Basis:
        """A second `basis`, of type `dtype`."""
        if self._directions is None or self._directions.dtype != dtype:
            capacity, width, _, compiled, by_rows = self._shape
            self._directions = new_basis(self.rows, capacity, dtype, width, compiled, by_rows)
        return self._directions

    def subspace(self, adjoint: bool, operators: Any) -> "RecycledSubspace":
        """What the last solve with A, or with its adjoint, has recycled.

        That is stale unless it was for these very `operators`. None stands for ones that may change unseen.
        """
        from rkrylov.krylov.gmres.recycling import RecycledSubspace

        made_for, subspace = self._subspaces.get(adjoint) or (None, RecycledSubspace())
        self._subspaces[adjoint] = operators, subspace
        subspace.is_stale |= operators is None or made_for != operators
        return subspace
