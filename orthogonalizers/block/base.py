"""The interface between Arnoldi and an orthogonalizer."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from orthogonalizers.arrays import adjoint
from orthogonalizers.basis import Basis
from orthogonalizers.sketches import Sketch


class Orthogonalizer(ABC):
    """Builds a QR factorization one block of columns at a time. Subclass it and define `extend`.

    Each Krylov space works on its own shallow copy of the instance that it is given, so set up state in `start`.

    Attributes
    ----------
    sketched : bool
        Whether the basis is orthonormal in the sketched inner product, and so needs a random sketch.
    """

    sketched = False

    def start(self, basis: Basis, sketch: Sketch) -> None:
        """Begin on an empty `basis`. Unless `sketched`, the sketch is the identity."""
        self.basis, self.sketch = basis, sketch

    @abstractmethod
    def extend(self, W: np.ndarray) -> np.ndarray:
        """Append to the basis Q what is new in the block W, and return R with W = Q R.

        W is ``basis.scratch(width)``, and may be overwritten. R has a row for each column of the extended basis. Where
        W has lost rank, append fewer columns than it has, or none. Raise `FloatingPointError` if W is not finite.
        """

    def _coordinates(self, X: np.ndarray) -> np.ndarray:
        """The inner products of the basis with X, in the inner product in which it is orthonormal. One reduction."""
        basis = self.basis
        if not self.sketched:
            return basis.inner(X)
        both = basis.rows.sum(np.hstack([self.sketch.apply(block, basis.rows.start) for block in (*basis.blocks, X)]))
        return adjoint(both[:, : basis.size]) @ both[:, basis.size :]

    def _compiled_steps(self) -> Any:
        """`ColumnSteps` that do what `extend` would do with the next single column, if there are any; else None."""
        return None
