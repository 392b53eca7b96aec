"""Block randomized Gram-Schmidt."""

import math
from typing import cast

import numpy as np

from orthogonalizers.arrays import FLOAT64, adjoint, epsilon, unit_scales
from orthogonalizers.bases.plain import PlainBasis
from orthogonalizers.block.base import Orthogonalizer
from orthogonalizers.block.rcholqr import SketchQR, append_block
from orthogonalizers.small import require_finite, triangular_factor

# The least squared singular value, after projection, at which R may come from a difference of Gram matrices.
_PYTHAGORAS = 1e-4


class RGS(Orthogonalizer):
    """`RCholeskyQR` that sketches each finished block again, so that later blocks correct its rounding errors.

    It costs 2 m d flops a column against d basis vectors and reads the basis once. The second sketch is taken while
    the block is in cache, and waits to travel with the next block's first: one reduction a step. Theta Q stays
    orthonormal to about the unit roundoff over the fraction of a block that survives projection.
    """

    sketched = True

    def extend(self, W: np.ndarray) -> np.ndarray:
        basis, width = self.basis, W.shape[1]
        P = self.sketch.apply(W, basis.rows.start)
        if not basis.size:
            self._small = SketchQR(self.sketch, basis.capacity, basis.dtype, width)
            self._defect = np.empty((basis.capacity, basis.capacity), P.dtype)  # S^H S - I
            self._defect_squared = 0.0
            self._waiting: np.ndarray | None = None

        both = require_finite(basis.rows.sum(P if self._waiting is None else np.hstack([self._waiting, P])))
        P = both[:, -width:]
        scales = unit_scales(abs(P).max(axis=0))
        P *= scales
        F = self._update_gram(both, width)
        C = self._least_squares(F)
        new = self._small.independent(self._remainder(P, F, C), P)
        C, new = C / scales, new._replace(R=new.R / scales)
        self._waiting = append_block(basis, W, C, new, self.sketch)
        return np.vstack([C, new.R])

    def truncate(self, size: int) -> None:
        """Take back the last block's columns past `size`. The basis must be column-major."""
        basis = cast(PlainBasis, self.basis)
        kept = size - self._small.S.size
        self._waiting = self._waiting[:, :kept] if kept and self._waiting is not None else None
        basis.truncate(size)

    def _update_gram(self, both: np.ndarray, width: int) -> np.ndarray:
        """Add the waiting sketch to S. In one pass over S, extend S^H S and return S^H P."""
        S, old = self._small.S, self._small.S.size
        if both.shape[1] > width:
            S.append(both[:, :-width])
        if not S.size:
            return both[:0]
        products = S.inner(both)
        border = products[:, :-width]
        border[old:] -= np.eye(S.size - old)
        self._defect[: S.size, old : S.size] = border
        self._defect[old : S.size, :old] = adjoint(border[:old])
        self._defect_squared += 2 * np.vdot(border, border).real
        return products[:, -width:]

    def _least_squares(self, F: np.ndarray) -> np.ndarray:
        """C = S^+ P = (I + E)^-1 F. The defect E is tiny, so a step or two of Richardson's iteration solves it."""
        E, size = self._defect[: len(F), : len(F)], math.sqrt(self._defect_squared)
        if size > 0.1:
            return np.linalg.lstsq(E + np.eye(len(E)), F)[0]
        C, error, enough = F, size, max(1e-3 * epsilon(self.basis.dtype), epsilon(FLOAT64))
        while error > enough:
            C, error = F - E @ C, error * size
        return C

    def _remainder(self, P: np.ndarray, F: np.ndarray, C: np.ndarray) -> np.ndarray:
        """The triangular factor of P - S C."""
        gram = adjoint(P) @ P
        left = gram - adjoint(F) @ C
        if len(left) == 1 and left[0, 0].real > _PYTHAGORAS * gram[0, 0].real:
            return np.sqrt(left.real).astype(P.dtype)
        if len(left) > 1 and np.linalg.eigvalsh(left - _PYTHAGORAS * np.diag(gram.diagonal()))[0] > 0:
            return np.linalg.cholesky(left, upper=True)
        rest = P.copy()
        if len(C):
            self._small.S.subtract(rest, C)
        return triangular_factor(rest)
