"""A Krylov space with A V[:, :m] = V H, where H has m + 1 rows. The columns of V need not be orthonormal."""

from typing import Any

import numpy as np

from orthogonalizers.bases import new_basis
from orthogonalizers.block import as_orthogonalizer
from orthogonalizers.rows import Rows
from orthogonalizers.sketches import Sketch
from rkrylov.krylov.compiled_arnoldi import CompiledArnoldi
from rkrylov.operators.base import Operator


class Space:
    """Holds up to `capacity` steps. V has only to be well conditioned, so any `orthogonalizer` will do."""

    def __init__(
        self, A: Operator, rows: Rows, capacity: int, dtype: np.dtype, orthogonalizer: Any, sketch: Sketch
    ) -> None:
        self.capacity = capacity
        self.basis = new_basis(rows, capacity + 1, dtype, 1, compiled=True)
        self._process = CompiledArnoldi(A, self.basis)
        self._orthogonalizer = as_orthogonalizer(orthogonalizer)
        self._sketch = sketch

    def start(self, v: np.ndarray) -> float:
        """Start from a column of norm 1. Return how many times that is the first of V."""
        self._process.start(self._orthogonalizer, self._sketch)
        W = self.basis.scratch(1)
        W[...] = v
        return self._process.extend(W).item().real

    def extend(self, steps: int) -> np.ndarray:
        """Extend the space to so many steps in all, and return H.

        An invariant space ends early, with a last row of 0.
        """
        process = self._process
        while process.columns < steps and not process.exhausted:
            process.advance(steps - process.columns, self.capacity)
        H = process.hessenberg()
        return H if len(H) > H.shape[1] else np.vstack([H, np.zeros(len(H))])
