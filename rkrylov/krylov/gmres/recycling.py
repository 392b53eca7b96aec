"""The subspace of GCRO-DR (Parks et al. 2006), which one cycle hands to the next."""

import numpy as np
import scipy.linalg

from orthogonalizers.arrays import adjoint, column_norms, epsilon
from orthogonalizers.basis import Basis
from rkrylov.krylov.arnoldi import Arnoldi
from rkrylov.krylov.thick_restart import TallMemory, invariant_subspace
from rkrylov.operators.base import Operator


class RecycledSubspace:
    """Approximate eigenvectors U for the smallest eigenvalues of the Krylov operator, and their products with it.

    A cycle that starts its basis with those products searches U beside its Krylov space, and need not find those
    eigenvalues again. The residual that starts it is recomputed as ever, so a poor subspace can only cost steps.

    Attributes
    ----------
    U, C : Basis or None
        A U = C diag(`scales`), for the Krylov operator A.
    Z : Basis or None
        What stands for M U in flexible GMRES.
    is_stale : bool
        Whether the operator may have changed since C was computed.
    """

    def __init__(self) -> None:
        self._memory = TallMemory()
        self.U: Basis | None = None
        self.C: Basis | None = None
        self.Z: Basis | None = None
        self.scales = np.empty(0)
        self.is_stale = False

    @property
    def size(self) -> int:
        return len(self.scales)

    @property
    def directions(self) -> Basis | None:
        """What a cycle's correction is made of."""
        return self.Z or self.U

    def suits(self, basis: Basis, room: int, flexible: bool) -> bool:
        """Whether a cycle on this basis can use it, once it has been adapted."""
        is_in_field = self.U is None or self.U.dtype.kind == basis.dtype.kind
        return self.size <= room and is_in_field and flexible == bool(self.Z)

    def forget(self) -> None:
        self._memory.give_back(self.U, self.C, self.Z)
        self.U = self.C = self.Z = None
        self.scales, self.is_stale = np.empty(0), False

    def adapt(self, A: Operator, like: Basis, width: int) -> None:
        """Take the type and layout of a basis, and recompute C as A times the `directions`, `width` at a time."""
        assert self.U is not None
        old, memory = (self.U, self.C), self._memory
        self.U, self.C = (memory.copy(self.U, like) for _ in old)
        memory.give_back(*old)
        X, C = (self.Z or self.U).blocks[0], self.C.blocks[0]
        for first in range(0, self.size, width):
            A.apply(X[:, first : first + width], C[:, first : first + width])
        self.scales, self.is_stale = np.ones(self.size), False

    def renew(self, arnoldi: Arnoldi, flexible: Basis | None, count: int) -> None:
        """Become up to `count` harmonic Ritz vectors of a finished cycle. `flexible` is its M Q, if it has that."""
        Q, k, memory = arnoldi.basis, arnoldi.kept, self._memory
        try:
            P, HP = self._harmonic_ritz(arnoldi, min(count, arnoldi.columns))
        except np.linalg.LinAlgError:
            return self.forget()

        def combined(new: Basis, Y: np.ndarray, old: Basis | None) -> Basis:
            result = memory.combination(count, (new, Y), *([(old, P[:k])] if old and k else []))
            memory.give_back(old)
            return result

        memory.give_back(self.C)  # the basis has a copy
        self.scales = 1 / column_norms(P)
        P *= self.scales
        self.U = combined(Q, arnoldi.in_basis(P), self.U)
        self.Z = flexible and combined(flexible, P[k:], self.Z)
        self.C = combined(Q, HP, None)

    def _harmonic_ritz(self, arnoldi: Arnoldi, count: int) -> tuple[np.ndarray, np.ndarray]:
        """P, and the orthonormal H P, for the smallest theta of H^H H p = theta H^H T p.

        The cycle has searched W, with A W = Q H, and T holds the inner products of Q and W. With H = Y R, the vectors
        R p are eigenvectors of Y^H T R^-1 for 1 / theta.
        """
        height, n, k = arnoldi.basis.size, arnoldi.columns, arnoldi.kept
        T = np.zeros((height, n), arnoldi.H.dtype)
        T[:n] = arnoldi.in_basis(np.eye(n))
        if k and self.U:
            T[:, :k] = arnoldi.orthogonalizer.basis_coordinates(self.U.blocks[0])
        H = arnoldi.H[:height, :n]
        factor = arnoldi.orthogonalizer._sketch_factor
        if factor is not None:  # the orthonormal basis is Q factor^-1
            T = factor[:height, :height] @ T
        Y, R = np.linalg.qr(H if factor is None else factor[:height, :height] @ H)
        pivots = abs(R.diagonal())
        if not (count and np.isfinite(T).all() and pivots.min() > epsilon(arnoldi.basis.dtype) * pivots.max()):
            raise np.linalg.LinAlgError("H is singular")
        inverse = scipy.linalg.get_lapack_funcs("trtri", (R,))(R / pivots.max())[0]
        vectors = invariant_subspace(adjoint(Y) @ T @ inverse, count, np.abs)
        if not vectors.size:
            raise np.linalg.LinAlgError("a conjugate pair does not fit in one vector")
        P = inverse @ vectors / pivots.max()
        return P, Y @ vectors if factor is None else H @ P
