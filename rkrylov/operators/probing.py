"""What products with random vectors tell of an operator's rows, and of its symmetry.

A test against a norm of A is blind to all but the largest rows, such as those that impose a boundary value by a
penalty. So each row is measured against its own size.
"""

from typing import NamedTuple

import numpy as np

from orthogonalizers.arrays import column_norms
from rkrylov.operators.base import Operator, times

ROUNDING_ASYMMETRY = 1e-13  # which the rounding errors of an assembly, and of a `Probe` itself, explain
_PROBES = 2
_SMALL_ROWS = 0.1  # the share of the rows that are smaller than a "small" one
_EVEN = 100  # the largest row over a small one, up to which no row swamps the others
_SAMPLED_ROWS = 2000


class Symmetry(NamedTuple):
    """The relative distances of A from its adjoint, from minus that, and from its transpose."""

    hermitian: float = 0.0
    skew: float = 0.0
    symmetric: float = 0.0

    @classmethod
    def of(cls, values: np.ndarray, mirrored: np.ndarray, size: float) -> "Symmetry":
        """Measure it from numbers x^T A y for real vectors, such as entries, and the `mirrored` numbers y^T A x."""
        others = mirrored.conj(), -mirrored.conj(), mirrored
        return cls(*(float(abs(values - other).sum() / (size or 1)) for other in others))


class Probe:
    """Probes an operator of order m, or the identity for None.

    Attributes
    ----------
    sizes : ndarray
        About the norm of each row. A few come out far smaller, by chance.
    small, typical : float
        A low quantile and the median of the nonzero sizes.
    symmetry : Symmetry
        Where a_ij is measured against the rows i and j. It notices a single entry that is out of place.
    """

    def __init__(self, A: Operator | None, m: int) -> None:
        self.sizes = np.ones(m)
        self.small = 1.0
        self.typical = 1.0
        self.symmetry = Symmetry()
        if A is None:
            return
        X = np.random.default_rng(0).random((m, _PROBES)) - 0.5
        X += np.copysign(0.75, X)  # no entry is small, so a row with one large entry shows its size
        product = times(A, X)
        self.sizes = np.maximum.reduce([abs(column) for column in product.T])
        if not len(nonzero := self.sizes[self.sizes > 0]):
            self.small = self.typical = 0.0
            return
        sample = np.sort(nonzero[:: len(nonzero) // _SAMPLED_ROWS | 1])
        self.small = sample[int(_SMALL_ROWS * len(sample))]
        self.typical = sample[len(sample) // 2]
        weights: np.ndarray | float = 1.0
        if nonzero.max() > _EVEN * self.small:
            weights = 1 / np.sqrt(np.where(self.sizes > 0, self.sizes, self.small))[:, None]
            product = times(A, weights * X)
        gram = (weights * X).T @ product
        self.symmetry = Symmetry.of(gram, gram.T, 2 * column_norms(weights * product).max())

    @property
    def at_least_small(self) -> np.ndarray:
        """The sizes, as a column. Rounding errors of the larger rows reach the smallest, so those count as small."""
        return np.maximum(self.sizes, self.small)[:, None]
