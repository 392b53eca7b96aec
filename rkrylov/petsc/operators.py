"""A Mat and a PC as operators on this rank's rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from orthogonalizers.copying import copy_block
from orthogonalizers.runtime.memory import aligned
from rkrylov.operators.base import Operator
from rkrylov.petsc.ranks import Ranks

SCALAR = np.dtype(PETSc.ScalarType)
# These multiply a dense Mat with one exchange of messages for all columns.
_BLOCK_TYPES = ("seqaij", "mpiaij", "seqdense", "mpidense")
_TRANSPOSED_ENTRIES = 1 << 14  # what is transposed at once stays in cache

Product = Callable[[Any, Any], Any]


def _can_borrow(vector: Any) -> bool:
    """Whether the Vec can work on an array of ours: it is in one piece, on the host, with no ghost entries after it."""
    if vector.getType() != "mpi":
        return vector.getType() == "seq"
    with vector.localForm() as ghosted:
        return not ghosted.handle


def write(column: np.ndarray, vector: Any) -> None:
    with vector as array:
        array[...] = column


def _fits(column: np.ndarray) -> bool:
    return column.dtype == SCALAR and column.flags.carray


class Carriers:
    """The Vecs and dense Mats that carry blocks to PETSc and back during one solve. The Vecs are like `template`."""

    def __init__(self, template: Any, ranks: Ranks) -> None:
        self.ranks = ranks
        self._vectors = template.duplicate(), template.duplicate()
        self.between = template.duplicate()
        self._borrow = _can_borrow(template)
        self._staging = [aligned((ranks.local, 1), SCALAR) for _ in self._vectors]
        self._dense: dict[Any, Any] = {}  # each product's result for an argument, and under None the first argument

    def destroy(self) -> None:
        self._drop_matrices()
        for vector in (*self._vectors, self.between):
            vector.destroy()

    def through_vectors(self, product: Product, x: np.ndarray, y: np.ndarray) -> None:
        """y = product(x). PETSc reads and writes the columns where they are, if their type and stride allow."""
        source, target = self._vectors
        if not self._borrow:
            if self.ranks.fault is None:  # a product that has raised leaves it locked, and values no longer matter
                write(x[:, 0], source)
            product(source, target)
            y[:, 0] = target.getArray(readonly=True)
            return
        argument, result = x if _fits(x) else self._staging[0], y if _fits(y) else self._staging[1]
        if argument is not x:
            argument[...] = x
        source.placeArray(argument)  # which works even if an earlier product has raised and left it locked
        target.placeArray(result)
        try:
            product(source, target)
        finally:
            source.resetArray()
            target.resetArray()
        if result is not y:
            y[...] = result

    def through_matrices(self, product: Product, X: np.ndarray, Y: np.ndarray) -> None:
        """Y = product(X), by way of copies, since PETSc's blocks are column-major and ours are row-major."""
        source = self._source(X.shape[1])
        array, step = source.getDenseArray(), max(_TRANSPOSED_ENTRIES // X.shape[1], 1)
        for top in range(0, len(X), step):
            array[top : top + step] = X[top : top + step]
        source.stateIncrease()
        copy_block(self.kept_result(product, source).getDenseArray(readonly=True), Y)

    def kept_result(self, product: Product, X: Any) -> Any:
        """`product` returns its result, and is given that Mat again the next time, on which PETSc keeps its plan."""
        key = product, X.handle
        result = self.ranks.attempt(product, X, self._dense.get(key))
        self._dense[key] = result or self._dense.get(key) or X.duplicate()
        return self._dense[key]

    def _source(self, width: int) -> Any:
        if None not in self._dense or self._dense[None].getSize()[1] != width:  # blocks narrow as columns converge
            self._drop_matrices()
            sizes = (self.ranks.local, self.ranks.total), (PETSc.DECIDE, width)
            source = self._dense[None] = PETSc.Mat().createDense(sizes, comm=self._vectors[0].comm)
            source.setUp().assemble()
        return self._dense[None]

    def _drop_matrices(self) -> None:
        while self._dense:
            self._dense.popitem()[1].destroy()


class PetscOperator(Operator):
    """A product of Vecs, and optionally one of dense Mats. An exception gives NaN, and is kept for all ranks."""

    dtype, is_native = SCALAR, True

    def __init__(self, carriers: Carriers, of_vector: Product, of_block: Product | None = None) -> None:
        self._carriers, self._of_vector, self._of_block = carriers, of_vector, of_block

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        carriers, ranks = self._carriers, self._carriers.ranks
        if self._of_block is not None and X.shape[1] > 1:
            ranks.attempt(carriers.through_matrices, self._of_block, X, out)
        else:
            for j in range(X.shape[1]):
                ranks.attempt(carriers.through_vectors, self._of_vector, X[:, j : j + 1], out[:, j : j + 1])
        if ranks.fault is not None:
            out[...] = np.nan

    def then(self, second: Operator, between: Callable[[int], np.ndarray]) -> Operator:
        """The first result stays with PETSc."""
        carriers, attempt = self._carriers, self._carriers.ranks.attempt
        if not isinstance(second, PetscOperator) or (self._of_block is None) != (second._of_block is None):
            return super().then(second, between)

        def of_vector(x: Any, y: Any) -> None:
            attempt(self._of_vector, x, carriers.between)  # after a fault too, the second may be collective
            second._of_vector(carriers.between, y)

        def of_block(X: Any, Y: Any) -> Any:
            return second._of_block(carriers.kept_result(self._of_block, X), Y)  # type: ignore[arg-type, misc]

        return PetscOperator(carriers, of_vector, self._of_block and of_block)


def matrix_operator(A: Any, carriers: Carriers, transpose: bool) -> Operator:
    if transpose:
        return PetscOperator(carriers, A.multTranspose)
    return PetscOperator(carriers, A.mult, A.matMult if A.getType() in _BLOCK_TYPES else None)


def without(null_space: Any, product: Product, carriers: Carriers) -> Operator:
    """`product`, followed by the removal of the `null_space`."""

    def projected(x: Any, y: Any) -> None:
        carriers.ranks.attempt(product, x, y)  # even after a fault, since the removal is collective
        null_space.remove(y)

    return PetscOperator(carriers, projected)


def preconditioner(pc: Any, A: Any, carriers: Carriers, transpose: bool) -> Operator | None:
    """The PC, with A's null space taken out of its results. None for the identity."""
    null_space = A.getTransposeNullSpace() if transpose else A.getNullSpace()
    apply = pc.applyTranspose if transpose else pc.apply
    if null_space.handle:
        return without(null_space, apply, carriers)
    if pc.getType() == "none":
        return None

    def of_block(X: Any, Y: Any) -> Any:
        Y = Y or X.duplicate()
        pc.matApply(X, Y)
        return Y

    # PETSc's loop over columns leaves the Mats unusable if a Python PC raises in it, so we do that loop ourselves.
    by_columns = transpose or (pc.getType() == "python" and not hasattr(pc.getPythonContext(), "matApply"))
    return PetscOperator(carriers, apply, None if by_columns else of_block)
