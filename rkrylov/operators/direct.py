"""Solves with the factors of SuperLU and of LAPACK."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from orthogonalizers.arrays import column_norms, single, unit_scales
from orthogonalizers.runtime.blas import serial_blas
from orthogonalizers.runtime.threads import parallel_map, thread_count
from rkrylov.operators import in_own_type
from rkrylov.operators.base import Operator


class Factors(Operator):
    """The inverse of A, from a factorization of diag(r) A diag(c)."""

    def __init__(self, dtype: np.dtype, r: np.ndarray, c: np.ndarray) -> None:
        self.dtype, self.size, self._scales, self._is_adjoint = dtype, len(r), (r[:, None], c[:, None]), False

    def adjoint(self) -> "Factors":
        other = copy.copy(self)
        other._scales, other._is_adjoint = self._scales[::-1], not self._is_adjoint
        return other

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        before, after = self._scales
        out[...] = after * self._solve(before * X)

    def _solve(self, B: np.ndarray) -> np.ndarray:
        raise NotImplementedError


class SparseFactors(Factors):
    """SuperLU's object cannot be pickled, so a copy in another process calls `factor` again."""

    def __init__(self, factor: Callable[[], Any], order: Any, dtype: np.dtype, r: np.ndarray, c: np.ndarray) -> None:
        """`factor` works on the scaled matrix with rows and columns in the given `order`."""
        super().__init__(dtype, r, c)
        self._factor, self._order, self.lu = factor, order, factor()
        self.entries, self._stored = 2 * self.lu.nnz, self.lu.solve(np.empty((len(r), 0), np.float32)).dtype

    def __copy__(self) -> "SparseFactors":
        other = object.__new__(SparseFactors)
        vars(other).update(vars(self))
        return other

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"lu": None}

    def _solve(self, B: np.ndarray) -> np.ndarray:
        if self.lu is None:
            self.lu = self._factor()
        solve = partial(in_own_type, partial(self.lu.solve, trans="H" if self._is_adjoint else "N"), self._stored)
        shares = np.array_split(B[self._order], min(thread_count(), max(B.shape[1], 1)), axis=1)
        X = np.empty(B.shape, np.promote_types(B.dtype, self._stored))
        X[self._order] = np.hstack(parallel_map(solve, shares))
        return X


class DenseFactors(Factors):
    """`lu` and `pivots` are LAPACK's for the transpose of the scaled matrix, which is what C order gives it."""

    def __init__(self, lu: np.ndarray, pivots: np.ndarray, dtype: np.dtype, r: np.ndarray, c: np.ndarray) -> None:
        super().__init__(dtype, r, c)
        self._lu, self._pivots, self.entries = lu, pivots, lu.size
        self.is_linear = lu.dtype != single(lu.dtype)

    def _solve(self, B: np.ndarray) -> np.ndarray:
        getrs, scales = scipy.linalg.get_lapack_funcs("getrs", (self._lu,)), unit_scales(column_norms(B))

        def solve(X: np.ndarray) -> np.ndarray:
            # SciPy renumbers the pivots in place during the call, so threads must not share them.
            if self._is_adjoint:
                return getrs(self._lu, self._pivots.copy(), X.conj())[0].conj()
            return getrs(self._lu, self._pivots.copy(), X, trans=1)[0]

        with serial_blas(B.shape[1] == 1):
            return in_own_type(solve, self._lu.dtype, B * scales) / scales
