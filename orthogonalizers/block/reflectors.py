"""The small side of randomized Householder QR: a product of reflectors, in the compact WY form."""

import numpy as np

from orthogonalizers.arrays import adjoint


class Reflectors:
    """H = I - S T S^H, for up to `capacity` reflectors of vectors with so many `rows`.

    Attributes
    ----------
    size : int
        The reflectors so far.
    S : ndarray
        Their vectors. Number j has zeros above its entry j.
    Z : ndarray
        Upper triangular, such that the leading columns of H are those of I - S Z.
    """

    def __init__(self, rows: int, capacity: int, dtype: np.dtype) -> None:
        self.size = 0
        self.S = np.empty((rows, capacity), dtype, order="F")
        self.Z = np.zeros((capacity, capacity), dtype, order="F")
        self._T = np.zeros((capacity, capacity), dtype, order="F")

    def _inner(self, P: np.ndarray) -> np.ndarray:
        return adjoint(adjoint(P) @ self.S[:, : self.size])

    def coefficients_of_adjoint(self, P: np.ndarray) -> np.ndarray:
        """C with H^H P = P - S C."""
        return adjoint(adjoint(self._inner(P)) @ self._T[: self.size, : self.size])

    def append(self, s: np.ndarray) -> float:
        """Multiply H on the right by I - tau s s^H, for a column s, and return tau."""
        j, T = self.size, self._T
        tau = 2 / np.vdot(s, s).real
        T[:j, j : j + 1] = -tau * (T[:j, :j] @ self._inner(s))
        T[j, j] = tau
        self.S[:, j : j + 1] = s
        self.size += 1
        self.Z[: j + 1, j] = T[: j + 1, : j + 1] @ self.S[j, : j + 1].conj()
        return tau
