"""The residuals that the rounding errors of an operator's products leave in its Ritz pairs."""

import math
from typing import NamedTuple

import numpy as np

from orthogonalizers.arrays import FLOAT32, FLOAT64, epsilon
from rkrylov.policy.eigenvalues import DOMINANCE

# Relative to the norm, the estimates of the residuals need not fall further. In double precision the basis limits them.
DOUBLE_NOISE = 10 * epsilon(FLOAT64)
SINGLE_NOISE = epsilon(FLOAT32)
_MOST_NOISE = 1e-4  # of an inverse's eigenvalue, that may be put down to rounding


class Noise(NamedTuple):
    """A product errs by `unit` times the operator's largest eigenvalue.

    If that eigenvalue comes from a few large rows, or from an inverse or a product B^H B, most of the error lies along
    its vector. Once that is locked, the errors are those of the eigenvalues that remain.

    Attributes
    ----------
    floor : float
        The size of eigenvalue below which locking the larger ones lowers the errors no further.
    inverted_scale : float
        For an inverse, the size of the matrix. Its rounding errors move an eigenvalue theta in proportion to theta^2.
    is_gram : bool
        Whether the operator multiplies by B and then by B^H. Each errs in proportion to the largest singular value.
    """

    unit: float
    floor: float = math.inf
    inverted_scale: float = 0.0
    is_gram: bool = False

    @property
    def tie(self) -> float:
        """Return the multiple of the residuals by which copies of a value may differ.

        A basis's errors add up over the restarts.
        """
        return 100 if self.unit == DOUBLE_NOISE else 5

    def residuals(self, sizes: np.ndarray, largest: float) -> np.ndarray:
        """Return the noise in the residuals, given the sizes of the Ritz values that are not locked and the `largest`
        of all."""
        level = max(sizes.max(), min(self.floor, largest))
        if self.is_gram:
            level = math.sqrt(level) * math.sqrt(largest)
        if not self.inverted_scale:
            return np.full(len(sizes), self.unit * level)
        levels = np.maximum(level, self.inverted_scale * sizes * sizes)
        return np.minimum(self.unit * levels, _MOST_NOISE * sizes)

    def swamps(self, largest: float, size: float, aim: float) -> bool:
        """Whether the `largest` eigenvalue's errors keep one of this `size` from a relative residual of `aim`, while
        locking it would make them far smaller."""
        own = max(size, self.floor, self.inverted_scale * size * size)
        return largest > DOMINANCE * own and self.unit * largest > aim * size
