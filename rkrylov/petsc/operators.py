"""A Mat and a PC as operators on this rank's rows: through petsc4py, or by PETSc's C functions inside a program."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from orthogonalizers.copying import conversion_job
from orthogonalizers.runtime.calls import Call, can_call
from orthogonalizers.runtime.program import Job
from rkrylov.operators.base import Operator
from rkrylov.petsc.carriers import SCALAR, Carriers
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


def matrix_product(A: Any, carriers: Carriers, transpose: bool) -> Product:
    kind = A.getType()
    method = "multTranspose" if transpose else "mult"
    return Product(carriers.lend(A), method, kind in _BLOCK_TYPES and not transpose, kind == "python")


def preconditioner_product(pc: Any, A: Any, carriers: Carriers, transpose: bool) -> Product | None:
    """The PC, with A's null space taken out of its results. None for the identity."""
    kind, null_space = pc.getType(), A.getTransposeNullSpace() if transpose else A.getNullSpace()
    if kind == "none" and not null_space.handle:
        return None
    # PETSc's loop over columns leaves the Mats unusable if a Python PC raises in it, so we do that loop ourselves.
    by_columns = transpose or null_space.handle or (kind == "python" and not hasattr(pc.getPythonContext(), "matApply"))
    method = "applyTranspose" if transpose else "apply"
    return Product(carriers.lend(pc), method, not by_columns, kind == "python", carriers.lend(null_space))


def preconditioner_entries(pc: Any, entries: int, rows: int) -> int:
    """A guess, given the `entries` and `rows` of A."""
    kind = pc.getType()
    return rows if kind in ("jacobi", "none") else entries * (1 if kind in _ONE_PASS else _MULTIGRID_PASSES)


class _OfBlock(NamedTuple):
    """A product of dense Mats, for `Carriers.through_matrices`."""

    carriers: Carriers
    product: Product

    def __call__(self, X: Any, Y: Any) -> Any:
        owner = self.carriers.objects[self.product.handle]
        if self.product.method == "mult":
            return owner.matMult(X, Y)
        Y = Y or X.duplicate()
        if self.carriers.takes_matrices(owner):
            owner.matApply(X, Y)
        else:
            self._apply_to_columns(owner, X, Y)
        return Y

    def _apply_to_columns(self, pc: Any, X: Any, Y: Any) -> None:
        """All calls are made even after a fault, since they may be collective."""
        arguments = X.getDenseArray()
        results = Y.getDenseArray()
        carriers = self.carriers
        for j in range(arguments.shape[1]):
            carriers.ranks.attempt(carriers.through_vectors, pc.apply, arguments[:, j, None], results[:, j, None])
        Y.stateIncrease()


class PetscOperator(Operator):
    """One product, or two in a row. An exception gives NaN, and is kept for all ranks.

    With `by_address` it can be part of a program. Its `entries` are those of one rank, and the same on all.
    """

    dtype = SCALAR
    is_native = True
    is_faster_on_blocks = False

    def __init__(self, carriers: Carriers, products: list[Product], by_address: bool, entries: int | None) -> None:
        self._carriers, self._products, self._by_address, self.entries = carriers, products, by_address, entries

    def then(self, second: Operator, between: Callable[[int], np.ndarray]) -> Operator:
        """The first result stays with PETSc."""
        if not isinstance(second, PetscOperator) or self._takes_blocks != second._takes_blocks:
            return super().then(second, between)
        return PetscOperator(self._carriers, self._products + second._products, self._by_address, None)

    @property
    def _takes_blocks(self) -> bool:
        return all(product.takes_blocks for product in self._products)

    def _route(self) -> list[tuple[Product, Any, Any]]:
        """Each product with its two Vecs."""
        carriers = self._carriers
        vectors = [carriers.source, *[carriers.between] * (len(self._products) - 1), carriers.target]
        return list(zip(self._products, vectors, vectors[1:], strict=False))

    def _of_vectors(self, *_: Any) -> None:
        """All calls are made even after a fault, since they may be collective."""
        objects, attempt = self._carriers.objects, self._carriers.ranks.attempt
        for product, x, y in self._route():
            attempt(getattr(objects[product.handle], product.method), x, y)
            if product.null_space:
                attempt(objects[product.null_space].remove, y)

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        carriers, ranks = self._carriers, self._carriers.ranks
        if X.shape[1] > 1 and self._takes_blocks:
            ranks.attempt(carriers.through_matrices, [_OfBlock(carriers, p) for p in self._products], X, out)
        else:
            for j in range(X.shape[1]):
                ranks.attempt(carriers.through_vectors, self._of_vectors, X[:, j : j + 1], out[:, j : j + 1])
        if ranks.fault is not None:
            out[...] = np.nan

    def jobs(self, X: np.ndarray, out: np.ndarray, repeats: int) -> list[Job] | None:
        if not self._by_address or X.shape[1] > 1:
            return None
        carriers = self._carriers
        argument, result = carriers.places(X, out)
        source, target = carriers.source.handle, carriers.target.handle
        calls = [_call("placeArray", source, argument), _call("placeArray", target, result)]
        for product, x, y in self._route():
            calls.append(_call(product.method, product.handle, x.handle, y.handle))
            if product.null_space:
                calls.append(_call("remove", product.null_space, y.handle))
        calls += _call("resetArray", source), _call("resetArray", target)
        before = [] if argument is X else [conversion_job(X, argument)]
        after = [] if result is out else [conversion_job(result, out)]
        return [*before, carriers.ranks.caller.job(calls), *after]
