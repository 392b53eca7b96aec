"""The Vecs and dense Mats that carry our blocks to PETSc and back."""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from orthogonalizers.copying import copy_block
from orthogonalizers.runtime.memory import aligned
from rkrylov.petsc.kinds import every_pc_takes_matrices, is_known_to_take_matrices, may_use_ghosts
from rkrylov.petsc.ranks import Ranks

SCALAR = np.dtype(PETSc.ScalarType)
_TRANSPOSED_ENTRIES = 1 << 14  # what is transposed at once stays in cache

Function = Callable[[Any, Any], Any]


def _ghosted_length(vector: Any) -> int | None:
    """Return the length of a Vec's array, in which ghost entries follow this rank's own. It is None on all ranks if the
    Vec is not ghosted."""
    if vector.getType() != "mpi":
        return None
    with vector.localForm() as ghosted:
        return ghosted.getSize() if ghosted.handle else None


def _without_ghosts(vector: Any) -> Any:
    return PETSc.Vec().createMPI(vector.getSizes(), vector.getBlockSize(), vector.getComm())


def write(column: np.ndarray, vector: Any) -> None:
    with vector as array:
        array[...] = column


class Buffers:
    """The Vecs are like `template`, and last from solve to solve.

    They leave out its ghost entries if nothing in the `ksp` can use them. Otherwise products work on copies of our
    columns, which have room for them.

    Attributes
    ----------
    source, between, target : Vec
        A product's argument, the first result of two in a row, and the last.
    borrows : bool
        Whether our arrays can be placed in them: they are in one piece, and on the host.
    objects : dict
        The running solve's Mat, PC and null space, by their handles. Between solves, none is kept alive here.
    """

    def __init__(self, template: Any, ranks: Ranks, ksp: Any) -> None:
        self.ranks = ranks
        self.borrows = template.getType() in ("seq", "mpi")
        ghosted_length = _ghosted_length(template)
        self._serves_ghosted = ghosted_length is not None
        self._has_ghosts = self._serves_ghosted and may_use_ghosts(ksp)
        if self._serves_ghosted and not self._has_ghosts:
            self.source = _without_ghosts(template)
        else:
            self.source = template.duplicate()
        self.between = self.source.duplicate()
        self.target = self.source.duplicate()
        self.objects: dict[int, Any] = {}
        room = ghosted_length or ranks.local
        self._staging = [aligned((room, 1), SCALAR, zeroed=True)[: ranks.local] for _ in range(2)]
        self._dense: dict[Any, Any] = {}  # each product's result for an argument, and under None the first argument
        self._pc_takes_matrices: bool | None = None  # in the running solve, once that has been asked

    def suits(self, ksp: Any) -> bool:
        """Whether they still do, now that its Mat or PC may be of another type."""
        return not self._serves_ghosted or self._has_ghosts == may_use_ghosts(ksp)

    def takes_matrices(self, pc: Any) -> bool:
        """Whether PCMatApply is sound on all ranks. Collective."""
        if every_pc_takes_matrices():
            return True
        if self._pc_takes_matrices is None:
            is_sound = bool(self.ranks.attempt(is_known_to_take_matrices, pc))
            self._pc_takes_matrices = bool(self.ranks.least(is_sound)[0])
        return self._pc_takes_matrices

    def lend(self, thing: Any) -> int:
        self.objects[thing.handle] = thing
        return thing.handle

    def end_solve(self) -> None:
        self.objects.clear()
        self._pc_takes_matrices = None
        self._drop_matrices()

    def destroy(self) -> None:
        for vector in self.source, self.between, self.target:
            vector.destroy()

    def places(self, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        """Where PETSc reads and writes these columns: where they are, if their type and stride allow."""
        if self._has_ghosts:
            return self._staging
        pairs = zip((x, y), self._staging, strict=True)
        return [column if column.dtype == SCALAR and column.flags.carray else spare for column, spare in pairs]

    def through_vectors(self, function: Function, x: np.ndarray, y: np.ndarray) -> None:
        """y = function(x)."""
        source, target = self.source, self.target
        if not self.borrows or self._has_ghosts:  # petsc4py places no array on a rank that has only ghost entries
            if self.ranks.fault is None:  # a product that has raised leaves it locked, and values no longer matter
                write(x[:, 0], source)
            function(source, target)
            y[:, 0] = target.getArray(readonly=True)
            return
        argument, result = self.places(x, y)
        if argument is not x:
            argument[...] = x
        source.placeArray(argument)  # which works even if an earlier product has raised and left it locked
        target.placeArray(result)
        try:
            function(source, target)
        finally:
            source.resetArray()
            target.resetArray()
        if result is not y:
            y[...] = result

    def through_matrices(self, functions: list[Function], X: np.ndarray, Y: np.ndarray) -> None:
        """Take X through the `functions` to Y, by way of copies: PETSc's blocks are column-major and ours row-major.

        Each returns its result, and is given that Mat again the next time, on which PETSc keeps its plan.
        """
        block = self._first_matrix(X.shape[1])
        array, step = block.getDenseArray(), max(_TRANSPOSED_ENTRIES // X.shape[1], 1)
        for top in range(0, len(X), step):
            array[top : top + step] = X[top : top + step]
        block.stateIncrease()
        for function in functions:
            key = function, block.handle
            result = self.ranks.attempt(function, block, self._dense.get(key))
            block = self._dense[key] = result or self._dense.get(key) or block.duplicate()
        copy_block(block.getDenseArray(readonly=True), Y)

    def _first_matrix(self, width: int) -> Any:
        if None not in self._dense or self._dense[None].getSize()[1] != width:  # blocks narrow as columns converge
            self._drop_matrices()
            sizes = (self.ranks.local, self.ranks.total), (PETSc.DECIDE, width)
            self._dense[None] = PETSc.Mat().createDense(sizes, comm=self.source.comm)
            self._dense[None].setUp().assemble()
        return self._dense[None]

    def _drop_matrices(self) -> None:
        while self._dense:
            self._dense.popitem()[1].destroy()
