"""Block classical Gram-Schmidt."""

from typing import Any

import numpy as np

from orthogonalizers.block.base import Orthogonalizer
from orthogonalizers.block.householder import orthonormalize


class BCGS(Orthogonalizer):
    """Project once, then Householder QR. For one column, it is the default of PETSc's GMRES.

    It costs 4 m d flops a column against d basis vectors, reads the basis twice, and makes two reductions. Its loss of
    orthogonality can exceed u cond^2 (Carson, Lund, Rozloznik and Thomas 2022).
    """

    def extend(self, W: np.ndarray) -> np.ndarray:
        basis, C = self.basis, np.empty((0, W.shape[1]))
        if basis.size:
            C = basis.inner(W)  # C = Q^H W
            basis.subtract(W, C)  # W = W - Q C
        V, R = orthonormalize(basis, W, C)
        if len(R):
            basis.append(V)
        return np.concatenate([C, R])

    def column_step(self, do: Any) -> None:
        Q, w = do.basis, do.column
        h = do.dot(Q, w)
        do.set(w, w - Q @ h)
        do.append(w, do.norm(w))
