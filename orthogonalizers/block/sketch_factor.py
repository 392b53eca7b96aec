"""For a basis Q that is not orthonormal: the factor R of Theta Q = S R, by which GMRES measures its residual."""

from typing import Any

import numpy as np
import scipy.linalg

from orthogonalizers.arrays import adjoint, column_norms, unit_scales
from orthogonalizers.bases import new_sketch_basis
from orthogonalizers.basis import Basis
from orthogonalizers.block.base import Orthogonalizer, check_coefficients
from orthogonalizers.block.sketch_qr import Sketched, SketchQR
from orthogonalizers.sketches import Sketch
from orthogonalizers.sketches.given import Identity
from orthogonalizers.small import require_finite


class _WholeSketchQR(SketchQR):
    """It keeps P = Theta Q and R too. A column that adds nothing to the span gets a column of zeros in S."""

    def __init__(self, sketch: Sketch, basis: Basis) -> None:
        super().__init__(sketch, basis)
        self.P = new_sketch_basis(basis, sketch.size)
        self.R = np.zeros((basis.capacity, basis.capacity), self.S.dtype, order="F")

    def clear(self) -> None:
        super().clear()
        self.P.clear()

    def append(self, block: np.ndarray) -> None:
        size, width = self.P.size, block.shape[1]
        self.P.append(block)
        C, new = self.extend(block)
        if len(new.R) < width:
            self.S.append(np.zeros_like(block[:, len(new.R) :]))
        self.R[:, size : size + width] = 0
        self.R[: size + len(new.R), size : size + width] = np.vstack([C, new.R])


class WithSketchFactor(Sketched):
    """Runs another `method`, and follows it in the sketch. The sketch of W travels with that method's first sum."""

    orthonormal = False
    _small_type = _WholeSketchQR

    def __init__(self, method: Orthogonalizer) -> None:
        self.method = method
        self.has_column_steps = method.has_column_steps

    @property
    def _sketch_factor(self) -> np.ndarray:  # type: ignore[override]
        return self.small.R

    def start(self, basis: Basis, sketch: Sketch) -> None:
        super().start(basis, sketch)
        self.method.start(basis, sketch if self.method.sketched else Identity(basis.rows.total))

    def extend(self, W: np.ndarray) -> np.ndarray:
        basis, size, width = self.basis, self.basis.size, W.shape[1]
        with basis.rows.summing_along(self.sketch.apply(W, basis.rows.start)) as sketch:
            coefficients = self.method.extend(W)
        check_coefficients(self.method, basis, coefficients, size, width)
        self._refuse_revision(self.method.last_block_revision)
        if basis.size > size:  # Theta W = P C + P_new T
            C, T = np.split(require_finite(np.asarray(coefficients)), [size])
            rest = require_finite(sketch.total)
            if size:
                self.small.P.subtract(rest, C)
            self.small.append(_divided(rest, T))
        return coefficients

    def column_step(self, do: Any) -> None:
        self._follow(do, self.method.column_step)

    def _first_column_step(self, do: Any) -> None:
        self._follow(do, self.method._first_column_step)

    def _follow(self, do: Any, write_step: Any) -> None:
        from orthogonalizers.kernels.sketch_factor import store_column

        P, R = do.columns(self.small.P), self.small.R
        p = do.sketch(do.column)
        write_step(do)
        self._refuse_revision(do.revision)
        h, r = do.appended
        do.set(P.next, p - P @ h)
        do.set(P.next, P.next / r)
        above, diagonal = self.small.column_step(do, P.next)
        do.compute(store_column(R.dtype.type), do.size, above, diagonal, R, len(R))

    def column_steps(self) -> Any:
        is_own = type(self.method).column_steps is not Orthogonalizer.column_steps
        return None if is_own and self.method.column_steps() is None else super().column_steps()

    def _refuse_revision(self, revision: np.ndarray | None) -> None:
        if revision is not None:
            name = type(self.method).__name__
            raise ValueError(f"{name} has orthonormal = False, so it cannot finish its blocks a step late")


def _divided(Z: np.ndarray, T: np.ndarray) -> np.ndarray:
    """X with X T = Z, for a T of full row rank."""
    scales = unit_scales(column_norms(T))
    Z, T = Z * scales, T * scales
    if T.shape[0] == T.shape[1]:
        return np.linalg.solve(T.T, Z.T).T
    rotation, triangle = np.linalg.qr(adjoint(T))
    return adjoint(scipy.linalg.solve_triangular(triangle, adjoint(Z @ rotation), check_finite=False))


def with_sketch_factor(method: Orthogonalizer) -> Orthogonalizer:
    """The method itself if it is orthonormal, or keeps that factor anyway."""
    keeps_factor = isinstance(type(method)._sketch_factor, property)
    return method if method.orthonormal or keeps_factor else WithSketchFactor(method)
