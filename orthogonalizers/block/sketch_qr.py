"""The QR factorization of a basis's sketch, which the randomized orthogonalizers extend."""

from typing import Any

import numpy as np

from orthogonalizers.arrays import column_norms
from orthogonalizers.bases import new_sketch_basis
from orthogonalizers.basis import Basis
from orthogonalizers.block.base import Orthogonalizer
from orthogonalizers.block.householder import narrowed
from orthogonalizers.sketches import Sketch
from orthogonalizers.small import Independent, drop_dependent, thin_qr


class SketchQR:
    """The QR factorization Theta X = S R, extended as the blocks of X arrive. X has the type of the `basis`."""

    def __init__(self, sketch: Sketch, basis: Basis) -> None:
        self.S = new_sketch_basis(basis, sketch.size)
        self.dimension = min(sketch.size, sketch.rows)
        self._dtype = basis.dtype

    def clear(self) -> None:
        self.S.clear()

    def independent(self, T: np.ndarray, P: np.ndarray) -> Independent:
        """What is new in the block P, given the triangular factor T of its projection."""
        return drop_dependent(T, column_norms(P), self._dtype, self.dimension - self.S.size)

    def extend(self, P: np.ndarray) -> tuple[np.ndarray, Independent]:
        """Steps 3 and 4 of Algorithm 4: P = S C + S_i R. Return C and R."""
        rest, C = P.copy(), np.zeros((self.S.size, P.shape[1]), P.dtype)
        for _ in range(2 if self.S.size else 0):  # twice is enough to keep S orthonormal
            correction = self.S.inner(rest)
            self.S.subtract(rest, correction)
            C += correction
        S_i, T = thin_qr(rest)
        new = self.independent(T, P)
        if len(new.R):
            self.S.append(S_i if new.rotation is None else S_i @ new.rotation)
        return C, new

    def column_step(self, do: Any, p: Any) -> tuple[Any, Any]:
        """`extend` in a listing: p = S h + r s. Return h and r."""
        S = do.columns(self.S)
        s = S.next
        first = do.dot(S, p)
        do.set(s, p - S @ first)
        second = do.dot(S, s)
        do.set(s, s - S @ second)
        r = do.norm(s)
        do.set(s, s / r)
        return do.coefficients(first + second), r


def append_block(
    basis: Basis, W: np.ndarray, C: np.ndarray, new: Independent, sketch: Sketch | None = None
) -> np.ndarray | None:
    """Step 5 of Algorithm 4, over the independent columns: Q_i = (W - Q C) R^-1."""
    if not len(new.R):
        return None
    return basis.append(narrowed(basis, W, new.columns), C[:, new.columns], new.R[:, new.columns], sketch)


class Sketched(Orthogonalizer):
    """One that keeps what it knows of the basis's sketch as `small`."""

    sketched = True
    _small_type: Any = SketchQR
    _block_steps: Any = None

    def start(self, basis: Basis, sketch: Sketch) -> None:
        super().start(basis, sketch)
        if self._needs_memory():
            self.small = self._small_type(sketch, basis)
        self.small.clear()

    def _compiled_block_steps(self, listing: Any, P: Basis, W: np.ndarray, least_blocks: int) -> Any:
        """Return the `listing` of a step on the basis and its sketch P as a program, if that can take W.

        The basis must have the `least_blocks`, and all must be as wide as W.
        """
        basis = self.basis
        width = W.shape[1]
        is_even = len(basis.blocks) >= least_blocks and basis.offsets == list(range(0, basis.size + 1, width))
        if not (basis.has_block_kernels and P.has_block_kernels and is_even and W is basis.scratch(width)):
            return None
        if basis.size + width > self.small.dimension or self.sketch._bands(basis.rows.start, basis.rows.local) is None:
            return None
        steps = self._block_steps
        if steps is None or steps.bases != (basis, P) or steps.width != width or not steps.change_to(self.sketch):
            from orthogonalizers.listing.block_step import BlockSteps

            self._block_steps = BlockSteps((basis, P), self.sketch, width, listing)
        return self._block_steps
