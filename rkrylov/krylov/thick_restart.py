"""Keeping a subspace over a restart: choosing it in the small problem, and forming its tall vectors.

Recycling and Krylov-Schur differ only in the small matrix whose invariant subspace they keep. Either gives its vectors
back to `Arnoldi.load`, which orthonormalises them in the next cycle's sketch.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from orthogonalizers.basis import Basis

# From eigenvalues to numbers that are larger for those that are more wanted.
Preference = Callable[[np.ndarray], np.ndarray]


def invariant_subspace(F: np.ndarray, count: int, preference: Preference) -> np.ndarray:
    """Orthonormal Schur vectors for the `count` preferred eigenvalues of F.

    A real F gets real vectors, and so one fewer where the last would part a conjugate pair.
    """
    T, Z = scipy.linalg.schur(F, "complex" if F.dtype.kind == "c" else "real", check_finite=False)
    values, pairs = T.diagonal().astype(complex), np.flatnonzero(T.diagonal(-1))
    values.imag[pairs] = np.sqrt(abs(T[pairs + 1, pairs])) * np.sqrt(abs(T[pairs, pairs + 1]))
    values[pairs + 1] = values[pairs].conj()
    scores = np.array(preference(values), float)
    scores[pairs] = scores[pairs + 1] = np.maximum(scores[pairs], scores[pairs + 1])
    chosen = np.zeros(len(T), bool)
    chosen[np.lexsort((-abs(values), -scores))[:count]] = True
    chosen[pairs] = chosen[pairs + 1]
    _, Z, *_, failed = scipy.linalg.get_lapack_funcs("trsen", (T,))(chosen, T, Z, job="N", overwrite_t=1, overwrite_q=1)
    if failed:
        raise np.linalg.LinAlgError("the eigenvalues are too close to be reordered")
    return Z[:, : chosen.sum()]


class TallMemory:
    """Small bases for kept vectors. They are lent again and again, since fresh memory is slow."""

    def __init__(self) -> None:
        self._spare: list[Basis] = []

    def give_back(self, *bases: Basis | None) -> None:
        self._spare += [basis for basis in bases if basis is not None]

    def _take(self, like: Basis, room: int) -> Basis:
        fitting = [
            spare
            for spare in self._spare
            if type(spare) is type(like) and spare.dtype == like.dtype and spare.capacity >= room
        ]
        basis = fitting[0] if fitting else type(like)(like.rows, room, like.dtype)
        self._spare = [spare for spare in self._spare if spare is not basis] if fitting else []
        basis.clear()
        return basis

    def copy(self, basis: Basis, like: Basis) -> Basis:
        """A basis of one block, in the layout and precision of another."""
        result = self._take(like, basis.capacity)
        result.append(basis.blocks[0])
        return result

    def combination(self, room: int, *terms: tuple[Basis, np.ndarray]) -> Basis:
        """The sum of ``basis @ Y`` over the terms, of up to `room` columns, as one block in the first term's layout."""
        result = self._take(terms[0][0], room)
        block = result.scratch(terms[0][1].shape[1])
        for number, (basis, Y) in enumerate(terms):
            basis.combine(Y, block, add=number > 0)
        result.append(block)
        return result
