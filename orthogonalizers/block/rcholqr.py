"""Column-oriented randomized Cholesky QR."""

from typing import Any

import numpy as np

from orthogonalizers.block.sketch_qr import Sketched, append_block
from orthogonalizers.small import require_finite


class RCholeskyQR(Sketched):
    """The paper's Algorithm 4: extend the QR factorization of the sketch, and apply the same steps to the block.

    It costs 2 m d flops a column against d basis vectors, one sketch and one reduction. S is orthonormal, but is never
    checked against Theta Q, so Q is well conditioned only while the blocks are numerically of full rank together.
    Those of a Krylov space soon are not: prefer `RGS` in a solver.

    Examples
    --------
    >>> X = problems.tall_graded(500, 6, sigma=1e-3)
    >>> f = rkrylov.orthogonalize(X, orthogonalizers.RCholeskyQR, block_size=2, sketch_size=64)
    >>> S = f.sketch.apply(f.Q)
    >>> np.allclose(S.T @ S, np.eye(6))
    True
    """

    def extend(self, W: np.ndarray) -> np.ndarray:
        basis, sketch = self.basis, self.sketch
        C, new = self.small.extend(require_finite(basis.rows.sum(sketch.apply(W, basis.rows.start))))
        append_block(basis, W, C, new)
        return np.vstack([C, new.R])

    def column_step(self, do: Any) -> None:
        Q, w = do.basis, do.column
        h, r = self.small.column_step(do, do.sketch(w))
        do.append(w - Q @ h, r)
