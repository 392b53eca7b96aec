"""Block randomized Gram-Schmidt."""

from typing import Any

import numpy as np

from orthogonalizers.arrays import adjoint, unit_scales
from orthogonalizers.bases.plain import PlainBasis
from orthogonalizers.block.base import Orthogonalizer
from orthogonalizers.block.basis_sketch import BasisSketch
from orthogonalizers.block.rcholqr import append_block
from orthogonalizers.block.sketched_steps import SketchedSteps
from orthogonalizers.small import require_finite


class RGS(Orthogonalizer):
    """`RCholeskyQR` that sketches each finished block again, so that later blocks correct its rounding errors.

    It costs 2 m d flops a column against d basis vectors and reads the basis once. The second sketch is taken while
    the block is in cache, and waits to travel with the next block's first: one reduction a step. Theta Q stays
    orthonormal to about the unit roundoff over the fraction of a block that survives projection.

    Examples
    --------
    >>> X = problems.tall_graded(500, 6, sigma=1e-3)
    >>> f = rkrylov.orthogonalize(X, orthogonalizers.RGS, block_size=2, sketch_size=64)
    >>> S = f.sketch.apply(f.Q)
    >>> np.allclose(S.T @ S, np.eye(6))
    True
    """

    sketched = True
    has_column_steps = True
    _began: tuple[Any, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        """A copy shares no memory that kernels know by its address, and goes on without them."""
        return vars(self) | {"_began": (), "_steps": None}

    def _begin(self, width: int) -> None:
        """Set up for an empty basis, in the memory of the last time if nothing has changed its size."""
        basis, sketch = self.basis, self.sketch
        bands = sketch._bands(basis.rows.start, basis.rows.local) if basis.has_column_kernels else None
        began, self._began = self._began, (basis, sketch.size, width, bands and (bands.shifts.shape, bands.phase))
        if began != self._began:
            self._small = BasisSketch(sketch, basis.capacity, basis.dtype, width)
            suits_kernels = isinstance(self._small.S, PlainBasis)
            self._steps = SketchedSteps(basis, bands, self._small) if bands and suits_kernels else None
            return
        self._small.clear()
        if self._steps is not None and bands is not None:
            self._steps.change_sketch(bands)

    def extend(self, W: np.ndarray) -> np.ndarray:
        basis, width = self.basis, W.shape[1]
        if not basis.size:
            self._begin(1 if basis.has_column_kernels else width)
        if self._steps is not None and (column := self._steps.extend(W)) is not None:
            return column

        small, P = self._small, self.sketch.apply(W, basis.rows.start)
        both = require_finite(basis.rows.sum(P if small.waiting is None else np.hstack([small.waiting, P])))
        P = both[:, -width:]
        scales = unit_scales(abs(P).max(axis=0))
        P *= scales
        F = small.absorb(both, width)
        C = small.least_squares(F)
        new = small.independent(small.remainder(P, F, C), P)
        C, new = C / scales, new._replace(R=new.R / scales)
        small.waiting = append_block(basis, W, C, new, self.sketch)
        return np.vstack([C, new.R])

    def truncate(self, size: int) -> None:
        small = self._small
        kept = size - small.S.size
        small.waiting = small.waiting[:, :kept] if kept and small.waiting is not None else None
        super().truncate(size)

    def basis_coordinates(self, X: np.ndarray) -> np.ndarray:
        small, width, P = self._small, X.shape[1], self.sketch.apply(X, self.basis.rows.start)
        both = self.basis.rows.sum(P if small.waiting is None else np.hstack([small.waiting, P]))
        return np.vstack([small.S.inner(both[:, -width:]), adjoint(both[:, :-width]) @ both[:, -width:]])

    def column_steps(self) -> Any:
        if not (self.has_column_steps and self.basis.has_column_kernels):
            return None
        if not self.basis.size:
            self._begin(1)
        return self._steps
