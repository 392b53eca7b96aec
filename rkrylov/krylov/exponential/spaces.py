"""Krylov spaces with A V[:, :m] = V H, where H has m + 1 rows. The columns of V need not be orthonormal."""

from abc import ABC, abstractmethod
from typing import Any, cast

import numpy as np

from orthogonalizers.bases import new_basis
from orthogonalizers.bases.column import ColumnBasis
from orthogonalizers.block import as_orthogonalizer
from orthogonalizers.listing.terms import Numbers, Vector
from orthogonalizers.rows import Rows
from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.memory import aligned
from orthogonalizers.runtime.program import Program, parts_for
from orthogonalizers.runtime.signature import Pointer, Record
from orthogonalizers.sketches.source import SketchSource
from rkrylov.krylov.compiled_arnoldi import CompiledArnoldi
from rkrylov.krylov.listing import MethodListing
from rkrylov.krylov.plan import Plan
from rkrylov.operators.base import Operator

STATE = np.dtype(
    [
        ("columns", np.int64),
        *((name, np.complex128) for name in ("above", "alpha")),
        *((name, np.float64) for name in ("squared_beta", "over_beta")),
    ]
)


class Space(ABC):
    """Holds a Krylov space of up to `capacity` steps."""

    def __init__(self, rows: Rows, capacity: int, dtype: np.dtype) -> None:
        self.capacity = capacity
        self.basis = cast(ColumnBasis, new_basis(rows, capacity + 1, dtype, 1, compiled=True))

    @abstractmethod
    def start(self, v: np.ndarray) -> float:
        """Start from a column of norm 1. Return how many times that is the first of V."""

    @abstractmethod
    def extend(self, steps: int) -> np.ndarray:
        """Extend the space to so many steps in all, and return H.

        An invariant space ends early, with a last row of 0.
        """


@kernel
def note_column() -> Any:
    def run(s: Record[STATE], diagonals: Pointer[np.complex128]) -> None:
        beta = np.sqrt(s.squared_beta)
        s.over_beta = 1 / beta if beta else 0
        diagonals[3 * s.columns] = s.above
        diagonals[3 * s.columns + 1] = s.alpha
        diagonals[3 * s.columns + 2] = beta
        s.columns += 1

    return run


class ShortRecurrence(Space):
    """Each vector is made orthogonal to the last two, so H is tridiagonal.

    For a Hermitian or skew-Hermitian A, that is Lanczos's method. For any other it is Arnoldi's with incomplete
    orthogonalization, which approximates the exponential about as well (Gaudreault, Rainwater and Tokman 2018).
    """

    def __init__(self, A: Operator, rows: Rows, capacity: int, dtype: np.dtype) -> None:
        super().__init__(rows, capacity, dtype)
        self._state = np.zeros(1, STATE)
        self._diagonals = np.zeros((capacity, 3), np.complex128)
        self._v, self._w = (Vector(aligned((rows.local, 1), dtype)) for _ in range(2))
        self._first_step = self._compiled(A, has_last=False)
        self._step = self._compiled(A, has_last=True)

    def _compiled(self, A: Operator, has_last: bool) -> Program:
        """Round n makes column n."""
        s, v, w, basis = Numbers(self._state), self._v, self._w, self.basis
        last, new = (Vector(basis.storage[:, j : j + 1]) for j in range(2))
        do = MethodListing(self._state, parts_for(max(A.entries or 0, 4 * len(v.array))), self.capacity)
        do.apply(w, A, v)
        do.inner(s.alpha, v, w)
        if has_last:
            do.inner(s.above, last, w)
        do.finish_sums()
        do.set(w, w - s.alpha * v - s.above * last if has_last else w - s.alpha * v)
        do.inner(s.squared_beta, w, w)
        do.compute(note_column(), self._diagonals)
        do.set(v, s.over_beta * w)
        do.set(new, v)
        return do.program(None, [(last.array, basis.moving_column(-2)), (new.array, basis.moving_column(0))])

    def start(self, v: np.ndarray) -> float:
        self._state.fill(0)
        self.basis.clear()
        self.basis.scratch(1)[...] = self._v.array[...] = v
        self._first_step.run(1, 2)
        self.basis.keep_columns(2)
        return 1.0

    def extend(self, steps: int) -> np.ndarray:
        self._step.run(self.basis.size, steps + 1)
        self.basis.keep_columns(steps + 1 - self.basis.size)
        diagonals = self._diagonals[:steps] if self.basis.dtype.kind == "c" else self._diagonals[:steps].real
        m = min([steps, *(np.flatnonzero(diagonals[:, 2] == 0) + 1)])
        H, j = np.zeros((m + 1, m), self.basis.dtype), np.arange(m)
        H[j[:-1], j[1:]] = diagonals[1:m, 0]
        H[j, j] = diagonals[:m, 1]
        H[j + 1, j] = diagonals[:m, 2]
        return H


class ArnoldiSpace(Space):
    """Uses the orthogonalizer of the `plan`. A sketched one leaves V well conditioned, which is all that is needed."""

    def __init__(self, A: Operator, plan: Plan, sketches: SketchSource) -> None:
        super().__init__(sketches.rows, plan.restart, plan.dtype)
        self._process = CompiledArnoldi(A, self.basis)
        self._orthogonalizer = as_orthogonalizer(plan.orthogonalizer)
        self._sketch = sketches.draw_planned(plan.sketch_size, plan.sketch_nonzeros)

    def start(self, v: np.ndarray) -> float:
        self._process.start(self._orthogonalizer, self._sketch)
        W = self.basis.scratch(1)
        W[...] = v
        return self._process.extend(W).item().real

    def extend(self, steps: int) -> np.ndarray:
        process = self._process
        while process.columns < steps and not process.exhausted:
            process.advance(steps - process.columns, self.capacity)
        H = process.hessenberg()
        return H if len(H) > H.shape[1] else np.vstack([H, np.zeros(len(H))])
