"""The listing of a Krylov method: statements on vectors, products with operators, and kernels on its state."""

from typing import TYPE_CHECKING, Any

import numpy as np

from orthogonalizers.kernels.dense import real_type
from orthogonalizers.listing import passes
from orthogonalizers.listing.terms import Number, Vector
from orthogonalizers.runtime.layout import SUMS
from orthogonalizers.runtime.memory import aligned
from orthogonalizers.runtime.program import Job
from orthogonalizers.runtime.signature import Kernel
from rkrylov.kernels import rows
from rkrylov.operators.base import Operator
from rkrylov.operators.gram import SparseAdjoint

if TYPE_CHECKING:
    from rkrylov.operators.rectangular import Rectangular

_CACHED_BYTES = 256_000  # a product with a vector up to this size is not cut into chunks


def leading_fields(state: np.ndarray, layout: np.dtype) -> np.ndarray:
    """View a state as the shorter record that it begins with, for a kernel that several methods share."""
    return state.view(np.uint8)[: layout.itemsize].view(layout)


class MethodListing(passes.Listing):
    """Takes down a program that will run about `repeats` times. A pass may begin with a sparse product."""

    def __init__(self, state: np.ndarray, threads: int, repeats: int) -> None:
        super().__init__(threads)
        self._state = state
        self._repeats = repeats

    def apply(self, out: Vector, A: Operator | None, x: Vector) -> None:
        """out = A x. For None, they must be the same vector."""
        X = x.array
        Y = out.array
        if A is None:
            return
        if (weights := A.weights) is not None:
            scale = rows.scale_rows(weights.dtype.type, real_type(X.dtype))
            self._add(Y, Y, scale(weights, X, Y, width=2 if X.dtype.kind == "c" else 1))
            return
        self._close()
        work = A.work(X, Y, self._repeats)
        if A.is_row_by_row and isinstance(product := work[0], Job):
            chunk = len(Y) if X.nbytes <= _CACHED_BYTES else passes.CHUNK_BYTES // Y.itemsize
            self._pass = product._replace(chunk=max(chunk, 1))
            self._multiplied = X
        else:
            self._work += work

    def product_then_adjoint(
        self, out: Vector, A: "Rectangular", x: Vector, u: Vector, a: Number, squared: Number
    ) -> None:
        """u = A x + a u, squared = u^H u, and out = A^H u. For a CSR matrix that is one pass over it."""
        if isinstance(A.backward, SparseAdjoint):
            sums = aligned((A.backward.parts, SUMS), np.float64, zeroed=True)
            self.run(*A.backward.product_then_adjoint(out.array, x.array, u.array, a.place, sums))
            self._collect(sums, squared.place)
            return
        product = Vector(aligned(u.array.shape, u.array.dtype))
        self.apply(product, A.forward, x)
        self.set(u, product + a * u)
        self.inner(squared, u, u)
        self.apply(out, A.backward, u)

    def compute(self, kernel: Kernel, *arguments: Any, state: np.ndarray | None = None) -> None:
        """Run a kernel on the method's state, or on the `state` that holds its `leading_fields`."""
        self._after_pass.append(kernel(self._state if state is None else state, *arguments))
        self._has_computed = True
