"""The small side of randomized Gram-Schmidt: the sketch of the basis, and least squares with it."""

import math

import numpy as np

from orthogonalizers.arrays import FLOAT64, adjoint, double, epsilon
from orthogonalizers.block.rcholqr import SketchQR
from orthogonalizers.sketches import Sketch
from orthogonalizers.small import triangular_factor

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
    defect_squared : ndarray of one number
        The square of E's Frobenius norm.
    waiting : ndarray or None
        This process's term of the last block's sketch, which joins S with the next reduction.
    accuracy : float
        To which least-squares problems are solved.
    """

    def __init__(self, sketch: Sketch, capacity: int, dtype: np.dtype, width: int) -> None:
        super().__init__(sketch, capacity, dtype, width)
        self.defect = np.empty((capacity, capacity), double(dtype), order="F")
        self.defect_squared = np.zeros(1)
        self.waiting: np.ndarray | None = None
        self.accuracy = max(1e-3 * epsilon(dtype), epsilon(FLOAT64))

    def clear(self) -> None:
        self.S.clear()
        self.defect_squared[0], self.waiting = 0, None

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
        self.defect_squared += 2 * np.vdot(border, border).real
        return products[:, -width:]

    def least_squares(self, F: np.ndarray) -> np.ndarray:
        """C = S^+ P = (I + E)^-1 F. The defect E is tiny, so a step or two of Richardson's iteration solves it."""
        E, size = self.defect[: len(F), : len(F)], math.sqrt(self.defect_squared[0])
        if size > LARGEST_DEFECT:
            return np.linalg.lstsq(E + np.eye(len(E)), F)[0]
        C, error = F, size
        while error > self.accuracy:
            C, error = F - E @ C, error * size
        return C

    def remainder(self, P: np.ndarray, F: np.ndarray, C: np.ndarray) -> np.ndarray:
        """The triangular factor of P - S C."""
        gram = adjoint(P) @ P
        left = gram - adjoint(F) @ C
        if len(left) == 1 and left[0, 0].real > PYTHAGORAS * gram[0, 0].real:
            return np.sqrt(left.real).astype(P.dtype)
        if len(left) > 1 and np.linalg.eigvalsh(left - PYTHAGORAS * np.diag(gram.diagonal()))[0] > 0:
            return np.linalg.cholesky(left, upper=True)
        rest = P.copy()
        if len(C):
            self.S.subtract(rest, C)
        return triangular_factor(rest)
