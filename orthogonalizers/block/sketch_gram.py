"""The small side of selective orthogonalization: the sketch of the basis, and its triangular factor."""

from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

from orthogonalizers.arrays import adjoint, column_norms, double, epsilon
from orthogonalizers.bases import new_sketch_basis
from orthogonalizers.basis import Basis
from orthogonalizers.sketches import Sketch
from orthogonalizers.small import Independent, dependence_tolerance, drop_dependent, thin_qr

# The condition number of a block with normalised columns, up to which its Gram matrix gives an accurate enough factor.
_CHOLESKY_CONDITION = 300


def largest_growth(dtype: np.dtype) -> float:
    """The norm that a column of R^-1 may have. It magnifies the rounding errors of a step, and then those of x.

    That is 8e4 in double precision, and 100 in single.
    """
    return epsilon(dtype) ** (-1 / 3) / 2


class SketchGram:
    """P = Theta Q, and the Cholesky factor R of its Gram matrix.

    P R^-1 is orthonormal to u cond(P)^2, which is far closer than a sketch keeps norms. So one pass over P extends R,
    where a QR factorization would take four.
    """

    def __init__(self, sketch: Sketch, basis: Basis) -> None:
        capacity, dtype = basis.capacity, basis.dtype
        self.P = new_sketch_basis(basis, sketch.size)
        self.R = np.zeros((capacity, capacity), double(dtype), order="F")
        self.dimension = min(sketch.size, sketch.rows)
        self._dtype = dtype
        self._substitute, self._cholesky, self._invert = get_lapack_funcs(("trtrs", "potrf", "trtri"), (self.R,))

    def clear(self) -> None:
        self.P.clear()

    def _solve(self, B: np.ndarray, is_adjoint: bool = False) -> np.ndarray:
        """R^-1 B or R^-H B."""
        return self._substitute(self.R[:, : len(B)], B, trans=2 * is_adjoint, lda=len(self.R))[0] if len(B) else B

    def try_to_extend(self, Z: np.ndarray, norms: np.ndarray, is_projected: bool) -> tuple[Independent, Any]:
        """Append an orthonormal basis of Z, unless that lies too close to the span of P.

        Return Z's factor, and then None or else its coefficients in P. Against the `norms`, rounding errors are told
        from what is new. If Z `is_projected` on all of P, it has only so many directions as P leaves.
        """
        P, size = self.P, self.P.size
        S, T = thin_qr(Z)
        new = drop_dependent(T, norms, self._dtype, self.dimension - size if is_projected else Z.shape[1])
        if not len(new.R):
            return new, None
        S = S if new.rotation is None else S @ new.rotation

        # S = P H + S_new D, so the new columns of R^-1 are [-H; I] D^-1
        above = self._solve(P.inner(S), is_adjoint=True) if size else S[:0]
        H = self._solve(above)
        identity = np.eye(len(new.R))
        D, failed = self._cholesky(identity - adjoint(above) @ above)
        growth = np.inf if failed else column_norms(np.vstack([H, identity]) @ self._invert(D)[0]).max()
        if not growth <= largest_growth(self._dtype):
            return new, H @ new.R
        P.append(S)
        self.R[: P.size, size : P.size] = np.vstack([above, D])
        return new, None

    def try_column(self, do: Any, P: Any, norm: Any, rest: Any, is_too_close: Any) -> None:
        """`try_to_extend` in a listing, for ``P.next``, which is yet to be divided by its `norm`."""
        from orthogonalizers.kernels.sketch_factor import extend_cholesky

        products, square = do.dot(P, P.next), do.dot(P.next, P.next)
        extend = extend_cholesky(self.R.dtype.type)
        limit = largest_growth(self._dtype)
        do.compute(extend, do.size, products, square, self.R, len(self.R), limit, norm, rest, is_too_close)

    def try_block(
        self, do: Any, P: Any, before: np.ndarray, T: np.ndarray, rest: np.ndarray, is_too_close: Any
    ) -> None:
        """`try_to_extend` in a listing, for the next block of P, which is yet to be divided by its factor T.

        Its Gram matrix `before` any projection lies below its coefficients.
        """
        from orthogonalizers.kernels.sketch_factor import extend_block_cholesky, factor_block, solve_by_columns

        scalar, capacity = self.R.dtype.type, len(self.R)
        products, scratch = do.coefficients(), do.coefficients()
        do.dot(P, products, with_next=True)
        limits = _CHOLESKY_CONDITION, dependence_tolerance(self._dtype)
        do.compute(factor_block(scalar)(do.size, do.width, products, before, capacity, *limits, T, scratch, do.halt))
        do.compute(solve_by_columns(scalar)(do.size, products, self.R, capacity, rest), by_columns=True)
        extend = extend_block_cholesky(scalar)
        limit = largest_growth(self._dtype)
        do.compute(extend(do.size, do.width, products, rest, T, self.R, capacity, limit, scratch, is_too_close))
