"""Block classical Gram-Schmidt with the Pythagorean inner product, run twice."""

from typing import Any

import numpy as np

from orthogonalizers.block.base import CholeskyFailure, revise
from orthogonalizers.block.bcgs_pip import BCGSPIP, pythagorean_factors, pythagorean_norm


class BCGS2PIP(BCGSPIP):
    """BCGS-PIPI+: `BCGSPIP` on the block, and again on its result.

    It costs 8 m d flops a column against d basis vectors, reads the basis four times, and makes two reductions. Q is
    orthonormal to rounding while u cond^2 is under 1 (Carson, Lund, Ma and Oktay 2025).
    """

    def extend(self, W: np.ndarray) -> np.ndarray:
        is_first = not self.basis.size
        coefficients = super().extend(W)  # W = [Q, U] coefficients
        if not is_first:
            revise(coefficients, self._reorthogonalize())
        return coefficients

    def _reorthogonalize(self) -> np.ndarray:
        """Replace the last block U by (U - Q C) R^-1, and return its coefficients [C; R]."""
        basis = self.basis
        try:
            C, R = pythagorean_factors(basis.inner_last(), basis.dtype)
        except CholeskyFailure as failure:  # which would say that nothing has been changed
            raise np.linalg.LinAlgError(f"{failure} in its second pass") from None
        basis.replace_last(C, R)
        return np.concatenate([C, R])

    def column_step(self, do: Any) -> None:
        Q, w = do.basis, do.column
        h = do.dot(Q, w)
        pythagorean_norm(do, do.dot(w, w), h)  # which must exist, though one column needs no scaling between passes
        do.set(w, w - Q @ h)
        super().column_step(do)
