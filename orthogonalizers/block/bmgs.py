"""Block modified Gram-Schmidt."""

from typing import Any

import numpy as np

from orthogonalizers.block.base import Orthogonalizer
from orthogonalizers.block.householder import orthonormalize


class BMGS(Orthogonalizer):
    """Project on one block of Q after another, then Householder QR.

    It costs 4 m d flops a column against d basis vectors, and a reduction for each block. Q loses orthogonality in
    proportion to the condition number of the matrix that it factors.

    Examples
    --------
    >>> Q, R = rkrylov.orthogonalize(problems.tall_graded(500, 6, 1e-3), orthogonalizers.BMGS, block_size=2)
    >>> np.allclose(Q.T @ Q, np.eye(6))
    True
    """

    def extend(self, W: np.ndarray) -> np.ndarray:
        basis = self.basis
        coefficients = [np.empty((0, W.shape[1]))]
        for block in range(len(basis.blocks)):
            coefficients.append(basis.inner(W, block))
            basis.subtract(W, coefficients[-1], block)
        C = np.vstack(coefficients)
        V, R = orthonormalize(basis, W, C)
        if len(R):
            basis.append(V)
        return np.vstack([C, R])

    def column_step(self, do: Any) -> None:
        w = do.column
        for q in do.each(do.basis):
            do.set(w, w - q @ do.dot(q, w))
        do.append(w, do.norm(w))
