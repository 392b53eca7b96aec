"""Block classical Gram-Schmidt with reorthogonalization."""

import math
from typing import Any

import numpy as np

from orthogonalizers.arrays import adjoint, epsilon
from orthogonalizers.block.base import Orthogonalizer
from orthogonalizers.block.householder import orthonormalize
from orthogonalizers.small import DEPENDENT, require_finite

# A direction that keeps less of its squared norm through the second projection was rounding error of the first.
KEPT = 0.25


class BCGS2(Orthogonalizer):
    """Project, Householder QR, project again. Q is orthonormal to rounding for any input.

    It costs 8 m d flops a column against d basis vectors, reads the basis four times, and makes three reductions (two
    for one column). The second pass starts from orthonormal columns, so a Cholesky factor normalises them as well as
    a second Householder QR would.

    Examples
    --------
    >>> Q, R = rkrylov.orthogonalize(problems.tall_graded(500, 6, 1e-3), orthogonalizers.BCGS2, block_size=2)
    >>> np.allclose(Q.T @ Q, np.eye(6))
    True
    """

    stays_orthonormal = True

    def extend(self, W: np.ndarray) -> np.ndarray:
        basis = self.basis
        C1 = basis.inner(W) if basis.size else np.empty((0, W.shape[1]))
        if basis.size:
            basis.subtract(W, C1)
        if W.shape[1] == 1 and (column := self._finish_vector(W, C1)) is not None:
            return column
        V, R1 = orthonormalize(basis, W, C1)
        if not len(R1):
            return C1
        if not basis.size:
            basis.append(V)
            return R1

        # V = Q C2 + Q_new R2, where R2^H R2 = V^H V - C2^H C2
        C2, G = np.split(require_finite(basis.inner(V, gram=True)), [basis.size])
        G = G - adjoint(C2) @ C2
        C = C1 + C2 @ R1
        kept, directions = np.linalg.eigh(G)
        if kept[0] < KEPT:
            U = directions[:, kept >= KEPT]
            if not U.size:
                return C
            V, C2, G, R1 = (V @ U).astype(V.dtype), C2 @ U, adjoint(U) @ G @ U, adjoint(U) @ R1
        R2 = np.linalg.cholesky(G, upper=True)
        basis.append(V, C2, R2)
        return np.vstack([C, R2 @ R1])

    def _finish_vector(self, w: np.ndarray, c1: np.ndarray) -> np.ndarray | None:
        """The second pass for one column, which needs no QR before it. None where rank or scale needs more care."""
        column = self.basis.inner(w, gram=True)
        c2, before = column[:-1], column.item(-1).real
        after = before - float(np.vdot(c2, c2).real)
        noise = (DEPENDENT * epsilon(w.dtype)) ** 2 * float(np.vdot(c1, c1).real)
        if not (1e-24 < before < 1e30 and after > KEPT * before and after > noise):
            return None
        column[-1, 0] = math.sqrt(after)
        self.basis.append(w, c2, column[-1:])
        c2 += c1
        return column

    def column_step(self, do: Any) -> None:
        Q, w = do.basis, do.column
        h = do.dot(Q, w)
        do.set(w, w - Q @ h)
        g = do.dot(Q, w)
        before = do.dot(w, w)
        after = before - do.dot(g, g)  # the squared norm of w - Q g, by Pythagoras
        with do.when(after <= KEPT * before):
            do.set(after, 0)
        do.append(w - Q @ g, do.sqrt(after))
