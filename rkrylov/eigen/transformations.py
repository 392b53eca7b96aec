"""Shifts and inverses: operators whose largest eigenvalues stand for the wanted ones."""

from typing import Any

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import double
from orthogonalizers.runtime.machine import machine_memory
from rkrylov.direct.analysis import Analysis, Purpose
from rkrylov.direct.solver import DirectSolver
from rkrylov.linear.solver import Solver
from rkrylov.operators import as_operator, has_entries, stored_matrix
from rkrylov.operators.base import Operator, times
from rkrylov.operators.shifted import Shifted
from rkrylov.operators.survey import Survey

_FORMED_ROWS = 100  # an operator's entries then take fewer products than a few solves, and give more accurate ones
_INNER_RTOL = 20  # machine epsilons, for a solve with an operator that cannot be factored


class _ByIteration(Operator):
    def __init__(self, A: Operator, precision: float) -> None:
        self._solver = Solver(A)
        self._rtol = _INNER_RTOL * precision
        self.dtype = A.dtype
        self.size = A.size

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        """A solve that falls short shows in the pairs' true residuals."""
        out[...] = self._solver._solve_next(X, None, "N", self._rtol, 0.0).x


def direct_solver(A: Any, is_hermitian: bool) -> DirectSolver:
    """Return a direct solver for a CSR matrix or an array."""
    return DirectSolver(Analysis(Survey(A), machine_memory() // 2), Purpose(is_reused=True, is_hermitian=is_hermitian))


def inverse_of(A: Operator, precision: float, is_hermitian: bool) -> Operator:
    if has_entries(A):
        return direct_solver(stored_matrix(A, "eigs"), is_hermitian).inverse()
    if (A.size or 0) <= _FORMED_ROWS:
        return direct_solver(times(A, np.eye(A.size or 0)), is_hermitian).inverse()
    return _ByIteration(A, precision)


class Transformed(Operator):
    """``second @ first``. For a real space, it is the imaginary part of that if `imaginary`, and else the real part."""

    def __init__(self, first: Operator | None, second: Operator, imaginary: bool) -> None:
        self._first, self._second, self._imaginary = first, second, imaginary
        self.entries = second.entries and second.entries + ((first and first.entries) or 0)

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        Y = times(self._second, times(self._first, X))
        out[...] = Y if out.dtype.kind == "c" else Y.imag if self._imaginary else Y.real


def shifted(A: Operator, M: Operator | None, sigma: complex, dtype: np.dtype) -> Operator:
    if not (has_entries(A) and (M is None or has_entries(M))):
        return Shifted(A, M, sigma, np.result_type(double(dtype), sigma))
    left = stored_matrix(A, "eigs").astype(double(dtype), copy=False)
    right = scipy.sparse.eye_array(left.shape[0], format="csr") if M is None else stored_matrix(M, "eigs")
    return as_operator(left - sigma * right.astype(double(right.dtype), copy=False), "A - sigma M")
