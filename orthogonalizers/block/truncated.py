"""Truncated, or incomplete, orthogonalization."""

import operator
from typing import Any

import numpy as np

from orthogonalizers.arrays import adjoint, double, epsilon
from orthogonalizers.basis import Basis
from orthogonalizers.block.base import Orthogonalizer
from orthogonalizers.block.householder import orthonormalize
from orthogonalizers.sketches import Sketch
from orthogonalizers.small import has_pythagorean_factor


class Truncated(Orthogonalizer):
    """Make each block orthogonal to the last `k` blocks alone. For a Hermitian A, k = 2 is Lanczos's method.

    A step reads k blocks twice, and makes one reduction, since the norm comes from Pythagoras. The last block's inner
    products with its neighbours are measured in the same pass, so that its rounding errors do not grow. GMRES then
    minimises the sketched residual (Nakatsukasa and Tropp, arXiv:2111.00113). The condition number of the basis can
    grow exponentially, which ends cycles early and may cost many steps. `Selective` avoids that.

    Parameters
    ----------
    k : int
        The blocks to subtract.

    Examples
    --------
    >>> A = problems.convection_diffusion(60, dim=2)
    >>> rkrylov.solve(A, np.ones(3600), M="ilu0", orthogonalizer=orthogonalizers.Truncated(k=4)).converged
    True
    """

    orthonormal = False

    def __init__(self, k: int = 2) -> None:
        if isinstance(k, bool) or not isinstance(k, int | np.integer) or k < 1:
            raise ValueError(f"k must be a positive integer, got {k!r}")
        self.k = operator.index(k)

    def start(self, basis: Basis, sketch: Sketch) -> None:
        super().start(basis, sketch)
        if self._needs_memory():
            self._gram = np.zeros((basis.capacity, basis.capacity), double(basis.dtype), order="F")  # near its diagonal

    def extend(self, W: np.ndarray) -> np.ndarray:
        basis, width, size = self.basis, W.shape[1], self.basis.size
        block = max(len(basis.blocks) - self.k, 0)
        window = slice(basis.offsets[block], size)
        coefficients = np.zeros((size, width), self._gram.dtype)
        C = coefficients[window]
        if size:
            products = basis.inner_last(W, block)
            last = slice(basis.offsets[-2], size)
            self._gram[window, last] = products[:-width, :-width]
            self._gram[last, window] = adjoint(products[:-width, :-width])
            F, whole = products[:-width, -width:], products[-width:, -width:]
            C[...] = np.linalg.solve(self._gram[window, window], F)
            left = whole - adjoint(F) @ C  # the Gram matrix of W - Q C
            if has_pythagorean_factor(left, whole, _least_share(basis.dtype), basis.dtype):
                R = np.linalg.cholesky(left, upper=True)
                basis.append(W, C, R)
                return np.vstack([coefficients, R])
            basis.subtract(W, C, block)
        V, R = orthonormalize(basis, W, C)
        if len(R):
            basis.append(V)
        return np.vstack([coefficients, R])

    def column_step(self, do: Any) -> None:
        from orthogonalizers.kernels.sketch_factor import solve_in_window

        Q, w = do.basis[-self.k :], do.column
        e, f, whole = do.dot(Q, Q.last), do.dot(Q, w), do.dot(w, w)
        h = do.coefficients()
        G = self._gram
        do.compute(solve_in_window(G.dtype.type), do.size, self.k, e, f, G, len(G), h)
        left = whole - do.dot(f, h)
        with do.when(left <= _least_share(self.basis.dtype) * whole):
            do.set(w, w - Q @ h)
            do.set(left, do.dot(w, w))
            do.set(h, h - h)
        do.append(w - Q @ h, do.sqrt(left))


def _least_share(dtype: np.dtype) -> float:
    """Of a squared norm that must be left after projection, for Pythagoras to give half of its digits."""
    return epsilon(dtype) ** 0.5
