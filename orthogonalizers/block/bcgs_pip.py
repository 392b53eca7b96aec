"""Block classical Gram-Schmidt with the Pythagorean inner product."""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, zpotrf

from orthogonalizers.arrays import adjoint, epsilon
from orthogonalizers.block.base import CholeskyFailure
from orthogonalizers.block.bcgs import BCGS

_NOISE = 4  # a squared pivot under so many machine epsilons of its column's squared norm is rounding error
_LEAST_SQUARE = {"f": 1e-30, "d": 1e-280}  # under which the sums of squares lose digits to underflow


def pythagorean_factors(products: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """C and R with W = Q C + Q_new R, from the `products` [Q, W]^H W of vectors of this type.

    By Pythagoras, R^H R = W^H W - C^H C. So W need not be projected before its R is known.
    """
    width = products.shape[1]
    C, gram = products[:-width], products[-width:]
    R, failed = (zpotrf if dtype.kind == "c" else dpotrf)(gram - adjoint(C).dot(C))
    noise, least = _NOISE * epsilon(dtype), _LEAST_SQUARE[dtype.char.lower()]
    pivots, squares = R.diagonal().real.tolist(), gram.diagonal().real.tolist()
    if failed or not all(r * r > max(noise * square, least) for r, square in zip(pivots, squares, strict=True)):
        raise CholeskyFailure("the Gram matrix of the projected block is not numerically positive definite")
    return C, R


def pythagorean_norm(do: Any, square: Any, h: Any) -> Any:
    """The same R in a column step, for a column with the coefficients h and the squared norm `square`."""
    left = square - do.dot(h, h)
    do.require(left > _NOISE * epsilon(do.column.array.dtype) * square)
    return do.sqrt(left)


class BCGSPIP(BCGS):
    """BCGS-PIP: the projection's coefficients and the block's Gram matrix come from one reduction.

    It costs 4 m d flops a column against d basis vectors, and reads the basis twice. It loses orthogonality as u cond^2
    while that is under 1, and beyond it the Cholesky factor fails (Carson, Lund and Rozloznik 2021). The first block
    gets a Householder QR.
    """

    def extend(self, W: np.ndarray) -> np.ndarray:
        basis = self.basis
        if not basis.size:
            return super().extend(W)
        C, R = pythagorean_factors(basis.inner(W, gram=True), basis.dtype)
        basis.append(W, C, R)  # Q_new = (W - Q C) R^-1
        return np.concatenate([C, R])

    def column_step(self, do: Any) -> None:
        Q, w = do.basis, do.column
        h = do.dot(Q, w)
        r = pythagorean_norm(do, do.dot(w, w), h)
        do.append(w - Q @ h, r)
