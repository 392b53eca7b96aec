"""Block classical Gram-Schmidt run twice, with the second pass delayed by a step."""

from typing import Any

import numpy as np

from orthogonalizers.basis import Basis
from orthogonalizers.block.bcgs2_pip import BCGS2PIP
from orthogonalizers.block.bcgs_pip import BCGSPIP, pythagorean_factors, pythagorean_norm
from orthogonalizers.sketches import Sketch


class BCGS2Delayed(BCGS2PIP):
    """BCGSI+P-1S: the second pass on one block shares its reduction with the first pass on the next.

    Together they are one step of `BCGSPIP` on the two blocks side by side. It costs 8 m d flops a column against d
    basis vectors, reads the basis twice, and makes one reduction. Q is orthonormal to rounding while u cond^2 is under
    1 (Carson and Ma, arXiv:2411.07077). For one column it is close to DCGS2 (Bielich et al. 2022).
    """

    def start(self, basis: Basis, sketch: Sketch) -> None:
        super().start(basis, sketch)
        self._finished = 0  # the columns that need no second pass

    @property
    def _is_pending(self) -> bool:
        """Whether the last block has had only its first pass. A first block needs no other."""
        return len(self.basis.blocks) > 1 and self.basis.offsets[-2] >= self._finished

    def extend(self, W: np.ndarray) -> np.ndarray:
        basis = self.basis
        if not self._is_pending:
            return BCGSPIP.extend(self, W)

        # [U, W] = Q C + [Q_last, U_new] R, where U is the last block and Q holds those before it
        width, old_size = basis.blocks[-1].shape[1], basis.size
        C, R = pythagorean_factors(basis.inner_last(W), basis.dtype)
        basis.replace_last(C, R, W)
        both = np.concatenate([C, R])
        self.last_block_revision = both[:old_size, :width]
        return both[:, width:]

    def column_step(self, do: Any) -> None:
        Q, w = do.basis, do.column
        u = Q.last
        c, d = do.dot(Q[:-1], u), do.dot(Q[:-1], w)
        uu, uw, ww = do.dot(u, u), do.dot(u, w), do.dot(w, w)
        alpha = pythagorean_norm(do, uu, c)
        along_u = (uw - do.dot(c, d)) / alpha  # w's coefficient in u, once that is finished
        h = do.coefficients(d + along_u * do.last_unit())
        beta = pythagorean_norm(do, ww, h)
        do.replace_last(u - Q[:-1] @ c, alpha)
        do.append(w - Q @ h, beta)

    def finish_last_block(self) -> None:
        if self._is_pending:
            self._finished = self.basis.size
            self.last_block_revision = self._reorthogonalize()
