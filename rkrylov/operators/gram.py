"""B^H and B^H B for a CSR matrix B. A product reads B once, and needs no transposed copy."""

import copy
from typing import Any

import numpy as np

from orthogonalizers.arrays import as_real, double
from orthogonalizers.runtime.memory import aligned
from orthogonalizers.runtime.program import Job, parts_for, run
from rkrylov.operators.base import Operator
from rkrylov.operators.sparse import SparseOperator, row_major

_ONE = np.ones(1)
_PLAIN = np.array([0.0, 1.0])  # no shift, and no scale


class SparseAdjoint(Operator):
    """B^H, for a checked CSR matrix and vectors in double precision. Each part of B's rows adds to a sum of its own."""

    def __init__(self, B: Any) -> None:
        self.B = B
        self.dtype = B.dtype
        self.parts = max(min(parts_for(B.nnz), B.nnz // max(B.shape[1], 1)), 1)  # each sum is cleared, and added
        self.entries = B.nnz + self.parts * B.shape[1]
        self._edges = np.append(np.searchsorted(B.indptr, np.arange(self.parts) * B.nnz / self.parts), B.shape[0])

    def _over_rows(self, code: int, sums: np.ndarray, *operands: Any) -> Job:
        B = self.B
        stage = code, B.indptr, B.indices, B.data, self._edges, sums, B.shape[1], *operands
        return Job(self.parts, [stage], self.parts, chunk=1, grain=1)

    def there_and_back(
        self,
        out: np.ndarray,
        x: np.ndarray | None,
        u: np.ndarray | None,
        a: np.ndarray = _ONE,
        squares: np.ndarray | None = None,
        ending: tuple[Any, int, np.ndarray] = (None, 0, _PLAIN),
    ) -> list[Job]:
        """out = B^H (B x + a u), by the kernel of this name. The `ending` has the last arguments of ``add_parts``."""
        from rkrylov.kernels import gram

        sums = aligned((self.parts, len(out)), out.dtype)
        code = gram.there_and_back(self.B.indices.dtype.type, self.B.dtype.type, out.dtype.type)
        reals = out.nbytes // 8
        add = gram.add_parts(), sums, self.parts, reals, x, out, *ending
        return [self._over_rows(code, sums, x, u, a, squares), Job(reals, [add], parts_for(self.parts * reals))]

    def jobs(self, X: np.ndarray, out: np.ndarray, repeats: int) -> list[Job] | None:
        return self.there_and_back(out, None, X) if X.shape[1] == 1 else None

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        from rkrylov.kernels import gram

        X = np.ascontiguousarray(X, double(X.dtype))
        if X.shape[1] == 1:
            row_major(lambda x, y: run(*self.there_and_back(y, None, x)), X, out)
        elif self.B.dtype.kind == "c":
            out[...] = (self.B.T @ X.conj()).conj()
        else:
            sums, reals = np.zeros((self.parts, *out.shape), X.dtype), as_real(X)
            code = gram.scatter_rows(self.B.indices.dtype.type, self.B.dtype.type)
            run(self._over_rows(code, sums, reals, reals.shape[1]))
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
        self._shift_and_scale = _PLAIN

    def shifted(self, shift: float, scale: float) -> "SparseGram":
        other = copy.copy(self)
        other._shift_and_scale = np.array([shift, scale], np.float64)
        return other

    def jobs(self, X: np.ndarray, out: np.ndarray, repeats: int, base: Any = None, sign: int = 1) -> list[Job]:
        """As `SparseOperator.jobs`, for one column."""
        ending = base, 0 if base is None else sign, self._shift_and_scale
        return self._adjoint.there_and_back(out, X, None, ending=ending)

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        if X.shape[1] == 1:
            row_major(lambda x, y: run(*self.jobs(x, y, 1)), X, out)
            return
        B = self._adjoint.B
        BX = np.empty((B.shape[0], X.shape[1]), double(X.dtype))
        SparseOperator(B).apply(X, BX)
        self._adjoint.apply(BX, out)
        shift, scale = self._shift_and_scale
        out[...] = scale * (out - shift * X)
