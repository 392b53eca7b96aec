"""B^H and B^H B for a CSR matrix B. A product reads B once, and needs no transposed copy."""

import copy
from typing import Any

import numpy as np

from orthogonalizers.arrays import as_real, double
from orthogonalizers.runtime.memory import aligned
from orthogonalizers.runtime.program import Job, parts_for, run
from orthogonalizers.runtime.signature import Kernel
from rkrylov.operators.base import Operator
from rkrylov.operators.sparse import SparseOperator, row_major

_ONE = np.ones(1)


class SparseAdjoint(Operator):
    """B^H, for a checked CSR matrix and vectors in double precision. Each part of B's rows adds to a sum of its own."""

    def __init__(self, B: Any) -> None:
        self.B = B
        self.dtype = B.dtype
        self.parts = max(min(parts_for(B.nnz), B.nnz // max(B.shape[1], 1)), 1)  # each sum is cleared, and added
        self.entries = B.nnz + self.parts * B.shape[1]
        self._edges = np.append(np.searchsorted(B.indptr, np.arange(self.parts) * B.nnz / self.parts), B.shape[0])

    def _over_rows(self, kernel: Kernel, sums: np.ndarray, *operands: Any) -> Job:
        B = self.B
        stage = kernel(B.indptr, B.indices, B.data, self._edges, sums, B.shape[1], *operands)
        return Job(self.parts, [stage], self.parts, chunk=1, grain=1)

    def product_then_adjoint(
        self,
        out: np.ndarray,
        x: np.ndarray | None,
        u: np.ndarray | None,
        a: np.ndarray = _ONE,
        squares: np.ndarray | None = None,
        *,
        base: np.ndarray | None = None,
        sign: int = 0,
        shift: float = 0.0,
        scale: float = 1.0,
    ) -> list[Job]:
        """out = scale (B^H (B x + a u) - shift x) + sign base. The kernel of this name says what becomes of u."""
        from rkrylov.kernels import gram

        sums = aligned((self.parts, len(out)), out.dtype)
        products = gram.product_then_adjoint(self.B.indices.dtype.type, self.B.dtype.type, out.dtype.type)
        reals = out.nbytes // 8
        add = gram.add_parts()(sums, self.parts, reals, x, out, base, sign, shift, scale)
        return [self._over_rows(products, sums, x, u, a, squares), Job(reals, [add], parts_for(self.parts * reals))]

    def jobs(self, X: np.ndarray, out: np.ndarray, repeats: int) -> list[Job] | None:
        return self.product_then_adjoint(out, None, X) if X.shape[1] == 1 else None

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        from rkrylov.kernels import gram

        X = np.ascontiguousarray(X, double(X.dtype))
        if X.shape[1] == 1:
            row_major(lambda x, y: run(*self.product_then_adjoint(y, None, x)), X, out)
        elif self.B.dtype.kind == "c":
            out[...] = (self.B.T @ X.conj()).conj()
        else:
            sums = np.zeros((self.parts, *out.shape), X.dtype)
            reals = as_real(X)
            scatter = gram.scatter_rows(self.B.indices.dtype.type, self.B.dtype.type)
            run(self._over_rows(scatter, sums, reals, reals.shape[1]))
            sums.sum(axis=0, out=out)


class SparseGram(Operator):
    """scale (B^H B - shift I), for the same."""

    size: int
    entries: int

    def __init__(self, B: Any) -> None:
        self._adjoint = SparseAdjoint(B)
        self.dtype = B.dtype
        self.size = B.shape[1]
        self.entries = B.nnz + (self._adjoint.entries or 0)
        self._shift = 0.0
        self._scale = 1.0

    def shifted(self, shift: float, scale: float) -> "SparseGram":
        other = copy.copy(self)
        other._shift = float(shift)
        other._scale = float(scale)
        return other

    def jobs(self, X: np.ndarray, out: np.ndarray, repeats: int, base: Any = None, sign: int = 1) -> list[Job]:
        """Return the jobs for one column, as `SparseOperator.jobs` does."""
        sign = 0 if base is None else sign
        return self._adjoint.product_then_adjoint(
            out, X, None, base=base, sign=sign, shift=self._shift, scale=self._scale
        )

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        if X.shape[1] == 1:
            row_major(lambda x, y: run(*self.jobs(x, y, 1)), X, out)
            return
        B = self._adjoint.B
        BX = np.empty((B.shape[0], X.shape[1]), double(X.dtype))
        SparseOperator(B).apply(X, BX)
        self._adjoint.apply(BX, out)
        out[...] = self._scale * (out - np.float64(self._shift) * X)
