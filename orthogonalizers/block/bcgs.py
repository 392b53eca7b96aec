"""Block classical Gram-Schmidt."""

import numpy as np

from orthogonalizers.block.classical_steps import Classical
from orthogonalizers.block.householder import orthonormalize


class BCGS(Classical):
    """Project once, then Householder QR. For one column, it is the default of PETSc's GMRES.

    It costs 4 m d flops a column against d basis vectors, reads the basis twice, and makes two reductions. Its loss of
    orthogonality can exceed u cond^2 (Carson, Lund, Rozloznik and Thomas 2022).
    """

    has_column_steps = True
    _projects_twice = False

    def extend(self, W: np.ndarray) -> np.ndarray:
        if (column := self._by_kernels(W)) is not None:
            return column
        basis, C = self.basis, np.empty((0, W.shape[1]))
        if basis.size:
            C = basis.inner(W)  # C = Q^H W
            basis.subtract(W, C)  # W = W - Q C
        V, R = orthonormalize(basis, W, C)
        if len(R):
            basis.append(V)
        return np.concatenate([C, R])
