"""The condition number of a tall basis: from its Gram matrix where that resolves it, else by Householder QR."""

import math

import numpy as np
import scipy.linalg

#: The largest condition numbers that a Gram matrix and a QR factorization resolve. Each stands for "this or more".
GRAM_LIMIT = 1e7
CONDITION_LIMIT = 1e16
#: Up to this one, a Gram matrix gives about six digits.
GRAM_IS_ACCURATE = 1e5


def extreme_eigenvalues(G: np.ndarray) -> tuple[float, float]:
    """Return the least and the largest eigenvalue of a Gram matrix, given its upper triangle."""
    if not np.isfinite(np.triu(G)).all():
        return 0.0, math.inf
    return tuple(np.linalg.eigvalsh(G, UPLO="U")[[0, -1]].tolist()) if len(G) else (1.0, 1.0)


def condition_from(least: float, largest: float) -> float:
    """Return cond(Q) from the extreme eigenvalues of Q^H Q, up to `GRAM_LIMIT`."""
    return math.sqrt(largest / least) if largest < least * GRAM_LIMIT**2 else GRAM_LIMIT


class GrowingQR:
    """The Householder QR factorization of a basis that grows. Its reflectors are as large as the basis in `dtype`."""

    def __init__(self, dtype: np.dtype) -> None:
        self._R = np.empty((0, 0), dtype)
        self._reflectors: list[tuple[np.ndarray, np.ndarray]] = []  # V and T of each block, for I - V T V^H
        self._is_singular = False

    def _append(self, block: np.ndarray) -> None:
        geqrt, gemqrt = scipy.linalg.get_lapack_funcs(("geqrt", "gemqrt"), dtype=self._R.dtype)
        adjoint = "C" if self._R.dtype.kind == "c" else "T"
        X = np.array(block, self._R.dtype, order="F")
        width = X.shape[1]
        size = 0
        for V, T in self._reflectors:
            X[size:] = gemqrt(V, T, X[size:], trans=adjoint)[0]
            size += len(T)
        V, T, _ = geqrt(width, X[size:])
        self._reflectors.append((V, T))
        self._R = np.pad(self._R, (0, width))
        self._R[:, size:] = np.vstack([X[:size], np.triu(V[:width])])

    def condition(self, blocks: list[np.ndarray]) -> float:
        """Return cond([blocks]), up to `CONDITION_LIMIT`. They must begin with those of the last call."""
        for block in blocks[len(self._reflectors) :]:
            if self._is_singular or len(self._R) + block.shape[1] > len(block) or not np.isfinite(block).all():
                return CONDITION_LIMIT
            self._append(block)
        largest, least = np.linalg.svd(self._R, compute_uv=False)[[0, -1]]
        self._is_singular = not largest < least * CONDITION_LIMIT  # which no further column mends
        return CONDITION_LIMIT if self._is_singular else float(largest / least)
