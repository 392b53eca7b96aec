"""A Mat and a PC as operators on this rank's rows: through petsc4py, or by PETSc's C functions inside a program."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from orthogonalizers.copying import conversion_job
from orthogonalizers.runtime.calls import Call, can_call
from orthogonalizers.runtime.program import Job
from rkrylov.operators.base import Operator
from rkrylov.petsc.buffers import SCALAR, Buffers
from rkrylov.petsc.library import petsc_function

# These multiply a dense Mat with one exchange of messages for all columns.
_BLOCK_TYPES = ("seqaij", "mpiaij", "seqdense", "mpidense")
# PCs that read about as many numbers as A has. All but these and Jacobi are taken to cost as much as multigrid.
_ONE_PASS = ("bjacobi", "ilu", "icc", "sor", "asm", "gasm", "eisenstat")
_MULTIGRID_PASSES = 5
# petsc4py's methods, and the C functions that they call.
_FUNCTIONS = {
    "mult": "MatMult",
    "multTranspose": "MatMultTranspose",
    "apply": "PCApply",
    "applyTranspose": "PCApplyTranspose",
    "remove": "MatNullSpaceRemove",
    "placeArray": "VecPlaceArray",
    "resetArray": "VecResetArray",
}


@functools.cache
def has_functions() -> bool:
    return can_call() and all(map(petsc_function, _FUNCTIONS.values()))


def _call(method: str, *arguments: Any) -> Call:
    return petsc_function(_FUNCTIONS[method]), *arguments


class Product(NamedTuple):
    """A `method` of the Mat or PC with this `handle`, and then the removal of a null space unless that is 0."""

    handle: int
    method: str
    takes_blocks: bool
    is_python: bool
    null_space: int = 0


def matrix_product(A: Any, buffers: Buffers, transpose: bool) -> Product:
    kind = A.getType()
    method = "multTranspose" if transpose else "mult"
    return Product(buffers.lend(A), method, kind in _BLOCK_TYPES and not transpose, kind == "python")


def preconditioner_product(pc: Any, A: Any, buffers: Buffers, transpose: bool) -> Product | None:
    """The PC, with A's null space taken out of its results. None for the identity."""
    kind, null_space = pc.getType(), A.getTransposeNullSpace() if transpose else A.getNullSpace()
    if kind == "none" and not null_space.handle:
        return None
    # PETSc's loop over columns leaves the Mats unusable if a Python PC raises in it, so we do that loop ourselves.
    by_columns = transpose or null_space.handle or (kind == "python" and not hasattr(pc.getPythonContext(), "matApply"))
    method = "applyTranspose" if transpose else "apply"
    return Product(buffers.lend(pc), method, not by_columns, kind == "python", buffers.lend(null_space))


def preconditioner_entries(pc: Any, entries: int, rows: int) -> int:
    """A guess, given the `entries` and `rows` of A."""
    kind = pc.getType()
    return rows if kind in ("jacobi", "none") else entries * (1 if kind in _ONE_PASS else _MULTIGRID_PASSES)


class _OfBlock(NamedTuple):
    """A product of dense Mats, for `Buffers.through_matrices`."""

    buffers: Buffers
    product: Product

    def __call__(self, X: Any, Y: Any) -> Any:
        owner = self.buffers.objects[self.product.handle]
        if self.product.method == "mult":
            return owner.matMult(X, Y)
        Y = Y or X.duplicate()
        if self.buffers.takes_matrices(owner):
            owner.matApply(X, Y)
        else:
            self._apply_to_columns(owner, X, Y)
        return Y

    def _apply_to_columns(self, pc: Any, X: Any, Y: Any) -> None:
        """All calls are made even after a fault, since they may be collective."""
        arguments = X.getDenseArray()
        results = Y.getDenseArray()
        buffers = self.buffers
        for j in range(arguments.shape[1]):
            buffers.ranks.attempt(buffers.through_vectors, pc.apply, arguments[:, j, None], results[:, j, None])
        Y.stateIncrease()


class PetscOperator(Operator):
    """One product, or two in a row. An exception gives NaN, and is kept for all ranks.

    With `by_address` it can be part of a program. Its `entries` are those of one rank, and the same on all.
    """

    dtype = SCALAR
    is_native = True
    is_faster_on_blocks = False

    def __init__(self, buffers: Buffers, products: list[Product], by_address: bool, entries: int | None) -> None:
        self._buffers, self._products, self._by_address, self.entries = buffers, products, by_address, entries

    def then(self, second: Operator, between: Callable[[int], np.ndarray]) -> Operator:
        """The first result stays with PETSc."""
        if not isinstance(second, PetscOperator) or self._takes_blocks != second._takes_blocks:
            return super().then(second, between)
        return PetscOperator(self._buffers, self._products + second._products, self._by_address, None)

    @property
    def _takes_blocks(self) -> bool:
        return all(product.takes_blocks for product in self._products)

    def _route(self) -> list[tuple[Product, Any, Any]]:
        """Each product with its two Vecs."""
        buffers = self._buffers
        vectors = [buffers.source, *[buffers.between] * (len(self._products) - 1), buffers.target]
        return list(zip(self._products, vectors, vectors[1:], strict=False))

    def _of_vectors(self, *_: Any) -> None:
        """All calls are made even after a fault, since they may be collective."""
        objects, attempt = self._buffers.objects, self._buffers.ranks.attempt
        for product, x, y in self._route():
            attempt(getattr(objects[product.handle], product.method), x, y)
            if product.null_space:
                attempt(objects[product.null_space].remove, y)

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        buffers, ranks = self._buffers, self._buffers.ranks
        if X.shape[1] > 1 and self._takes_blocks:
            ranks.attempt(buffers.through_matrices, [_OfBlock(buffers, p) for p in self._products], X, out)
        else:
            for j in range(X.shape[1]):
                ranks.attempt(buffers.through_vectors, self._of_vectors, X[:, j : j + 1], out[:, j : j + 1])
        if ranks.fault is not None:
            out[...] = np.nan

    def jobs(self, X: np.ndarray, out: np.ndarray, repeats: int) -> list[Job] | None:
        if not self._by_address or X.shape[1] > 1:
            return None
        buffers = self._buffers
        argument, result = buffers.places(X, out)
        source, target = buffers.source.handle, buffers.target.handle
        calls = [_call("placeArray", source, argument), _call("placeArray", target, result)]
        for product, x, y in self._route():
            calls.append(_call(product.method, product.handle, x.handle, y.handle))
            if product.null_space:
                calls.append(_call("remove", product.null_space, y.handle))
        calls += _call("resetArray", source), _call("resetArray", target)
        before = [] if argument is X else [conversion_job(X, argument)]
        after = [] if result is out else [conversion_job(result, out)]
        return [*before, buffers.ranks.caller.job(calls), *after]
