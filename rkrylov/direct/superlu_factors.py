"""Solves with SuperLU's factors: its own at first, and ours once they have been packed."""

import math
from functools import partial
from typing import Any

import numpy as np

from orthogonalizers.runtime.program import Job
from rkrylov.direct.factors import Factors, Side
from rkrylov.direct.packed import PackedFactors, packed, solves_before_packing
from rkrylov.direct.superlu_memory import OwnedFactors
from rkrylov.operators.probing import ROUNDING_ASYMMETRY, Probe
from rkrylov.operators.sparse import SparseOperator


def _solve(lu: OwnedFactors, is_transposed: bool, B: np.ndarray, adjoint: bool) -> np.ndarray:
    if is_transposed and adjoint:
        return lu.get().solve(B.conj()).conj()
    return lu.get().solve(B, "T" if is_transposed else "H" if adjoint else "N")


def _mirror(A: Any) -> int | None:
    """Return 1 if A is its own transpose, and -1 if it is its own adjoint."""
    symmetry = Probe(SparseOperator(A), A.shape[0]).symmetry
    if symmetry.symmetric <= ROUNDING_ASYMMETRY:
        return 1
    return -1 if symmetry.hermitian <= ROUNDING_ASYMMETRY else None


class SuperLuFactors(Factors):
    """`lu` is of A with its `rows` and `columns` changed, or if it `is_transposed`, of A's transpose.

    Threads may share them.
    """

    solver = "superlu"

    def __init__(
        self, A: Any, lu: OwnedFactors, rows: Side, columns: Side, has_pivoted: bool = True, is_transposed: bool = False
    ) -> None:
        entries = lu.get().nnz
        self.dtype = A.dtype
        self.size = A.shape[0]
        self.entries = 2 * entries
        self.has_pivoted = has_pivoted
        self._is_transposed = is_transposed
        self._sides = rows, columns
        self._current = Factors(self.solver, partial(_solve, lu, is_transposed), A, self.entries, rows, columns)
        self._solves_left = solves_before_packing(entries)
        self._unpacked = (A, lu) if self._solves_left < math.inf else None

    def _packed(self, A: Any, lu: OwnedFactors) -> PackedFactors | None:
        factors = packed(lu.get(), *self._sides, None if self.has_pivoted else _mirror(A))
        return factors.transposed() if factors is not None and self._is_transposed else factors

    def for_many_solves(self) -> Factors:
        unpacked, self._unpacked = self._unpacked, None
        if unpacked is not None:
            self._current = self._packed(*unpacked) or self._current
        self._current.has_pivoted = self.has_pivoted
        return self._current

    def _for_more(self, columns: int) -> Factors:
        self._solves_left -= columns
        return self.for_many_solves() if self._solves_left < 0 else self._current

    def adjoint(self) -> Factors:
        return self._for_more(1).adjoint()

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        self._for_more(X.shape[1]).apply(X, out)

    def jobs(self, X: np.ndarray, out: np.ndarray, repeats: int) -> list[Job] | None:
        return self._current.jobs(X, out, repeats)
