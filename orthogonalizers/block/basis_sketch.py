"""The small side of randomized Gram-Schmidt: the sketch of the basis, and least squares with it."""

import math
from typing import Any

import numpy as np

from orthogonalizers.arrays import FLOAT64, adjoint, double, epsilon
from orthogonalizers.basis import Basis
from orthogonalizers.block.sketch_qr import SketchQR
from orthogonalizers.sketches import Sketch
from orthogonalizers.small import has_pythagorean_factor, triangular_factor

# The least squared singular value, after projection, at which R may come from a difference of Gram matrices.
PYTHAGORAS = 1e-4
# The largest norm of S^H S - I for which Richardson's iteration solves the normal equations.
LARGEST_DEFECT = 0.1


class BasisSketch(SketchQR):
    """S = Theta Q, measured and not assumed, and how far it is from orthonormal.

    Attributes
    ----------
    defect : ndarray
        E = S^H S - I, in its leading rows and columns.
    defects_squared : ndarray
        The square of E's Frobenius norm, for each number of columns.
    waiting_column : ndarray
        Where the term of `wait_with` is kept if it is one column.
    accuracy : float
        To which least-squares problems are solved.
    """

    def __init__(self, sketch: Sketch, basis: Basis) -> None:
        capacity, dtype = basis.capacity, basis.dtype
        super().__init__(sketch, basis)
        self.defect = np.empty((capacity, capacity), double(dtype), order="F")
        self.defects_squared = np.zeros(capacity + 1)
        self.waiting_column = np.empty((sketch.size, 1), double(dtype))
        self._waiting: Any = None
        self.accuracy = max(1e-3 * epsilon(dtype), epsilon(FLOAT64))

    def wait_with(self, term: np.ndarray | None) -> None:
        """Keep this process's term of the last block's sketch, which joins S with the next reduction."""
        self._waiting = term
        if term is not None and term.shape[1] == 1:
            self.waiting_column[...] = term

    def beside_waiting(self, P: np.ndarray, size: int) -> np.ndarray:
        """[waiting, P], for a basis of so many columns."""
        missing = size - self.S.size
        return np.hstack([self.waiting_column if missing == 1 else self._waiting, P]) if missing else P

    def absorb(self, both: np.ndarray, width: int) -> np.ndarray:
        """Given the waiting sketch beside the `width` columns of P, add it to S and E. Return F = S^H P."""
        S, old = self.S, self.S.size
        if both.shape[1] > width:
            S.append(both[:, :-width])
        if not S.size:
            return both[:0]
        products = S.inner(both)
        border = products[:, :-width]
        border[old:] -= np.eye(S.size - old)
        self.defect[: S.size, old : S.size] = border
        self.defect[old : S.size, :old] = adjoint(border[:old])
        self.defects_squared[S.size] = self.defects_squared[old] + 2 * np.vdot(border, border).real
        return products[:, -width:]

    def least_squares(self, F: np.ndarray) -> np.ndarray:
        """C = S^+ P = (I + E)^-1 F. The defect E is tiny, so a step or two of Richardson's iteration solves it."""
        E, size = self.defect[: len(F), : len(F)], math.sqrt(self.defects_squared[len(F)])
        if size > LARGEST_DEFECT:
            return np.linalg.lstsq(E + np.eye(len(E)), F)[0]
        C, error = F, size
        while error > self.accuracy:
            C, error = F - E @ C, error * size
        return C

    def column_least_squares(self, do: Any, e: Any, f: Any) -> Any:
        """`absorb` and `least_squares` in a listing, for the products e and f of S with its last column and p."""
        from orthogonalizers.kernels.steps import solve_nearly_orthonormal

        h, size = do.coefficients(), do.number()
        solve = solve_nearly_orthonormal(self.defect.dtype.type)
        E = self.defect
        do.compute(solve, do.size, e, f, h, size, E, len(E), self.defects_squared, LARGEST_DEFECT, self.accuracy)
        do.require(size <= LARGEST_DEFECT)
        return h

    def remainder(self, P: np.ndarray, F: np.ndarray, C: np.ndarray) -> np.ndarray:
        """The triangular factor of P - S C."""
        gram = adjoint(P) @ P
        left = gram - adjoint(F) @ C
        if len(left) == 1 and left[0, 0].real > PYTHAGORAS * gram[0, 0].real:
            return np.sqrt(left.real).astype(P.dtype)
        if len(left) > 1 and has_pythagorean_factor(left, gram, PYTHAGORAS, P.dtype):
            return np.linalg.cholesky(left, upper=True)
        rest = P.copy()
        if len(C):
            self.S.subtract(rest, C)
        return triangular_factor(rest)
