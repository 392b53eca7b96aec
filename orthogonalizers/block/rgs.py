"""Block randomized Gram-Schmidt."""

from typing import Any

import numpy as np

from orthogonalizers.arrays import adjoint, unit_scales
from orthogonalizers.block.basis_sketch import PYTHAGORAS, BasisSketch
from orthogonalizers.block.sketch_qr import Sketched, append_block
from orthogonalizers.small import require_finite


class RGS(Sketched):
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

    _small_type = BasisSketch

    def extend(self, W: np.ndarray) -> np.ndarray:
        basis, width = self.basis, W.shape[1]
        small, P = self.small, self.sketch.apply(W, basis.rows.start)
        both = require_finite(basis.rows.sum(small.beside_waiting(P, self.basis.size)))
        P = both[:, -width:]
        scales = unit_scales(abs(P).max(axis=0))
        P *= scales
        F = small.absorb(both, width)
        C = small.least_squares(F)
        new = small.independent(small.remainder(P, F, C), P)
        C, new = C / scales, new._replace(R=new.R / scales)
        small.wait_with(append_block(basis, W, C, new, self.sketch))
        return np.vstack([C, new.R])

    def column_step(self, do: Any) -> None:
        Q, w = do.basis, do.column
        S, waiting = do.columns(self.small.S), do.kept(self.small.waiting_column)
        s, p = do.sum(waiting), do.sketch(w)
        do.set(S.last, s)
        e, f, whole = do.dot(S, s), do.dot(S, p), do.dot(p, p)
        h = self.small.column_least_squares(do, e, f)
        left = whole - do.dot(f, h)  # the squared norm of p - S h
        with do.when(left <= PYTHAGORAS * whole):  # too many of its digits have cancelled
            do.set(p, p - S @ h)
            do.set(left, do.dot(p, p))
        do.append(w - Q @ h, do.sqrt(left))
        do.sketch_term(waiting, w)

    def _first_column_step(self, do: Any) -> None:
        w, waiting = do.column, do.kept(self.small.waiting_column)
        do.sketch_term(waiting, w)
        r = do.norm(do.sum(waiting))
        do.set(waiting, waiting / r)
        do.append(w, r)

    def truncate(self, size: int) -> None:
        small = self.small
        kept = size - small.S.size
        if kept:
            small.wait_with(small.beside_waiting(small.waiting_column, self.basis.size)[:, :kept])
        super().truncate(size)

    def basis_coordinates(self, X: np.ndarray) -> np.ndarray:
        small, width, P = self.small, X.shape[1], self.sketch.apply(X, self.basis.rows.start)
        both = self.basis.rows.sum(small.beside_waiting(P, self.basis.size))
        return np.vstack([small.S.inner(both[:, -width:]), adjoint(both[:, :-width]) @ both[:, -width:]])
