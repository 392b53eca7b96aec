"""Householder QR within a block, as a tall-and-skinny tree over chunks of rows and over processes."""

import numpy as np
from scipy.linalg import get_lapack_funcs

from orthogonalizers.arrays import adjoint, column_norms, double
from orthogonalizers.bases.plain import solve_right
from orthogonalizers.basis import Basis
from orthogonalizers.rows import Rows
from orthogonalizers.runtime.threads import parallel_map
from orthogonalizers.small import drop_dependent, require_finite, thin_qr

_CHUNK_ENTRIES = 1 << 16


def _reflect(chunk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Replace `chunk` by V, where chunk = (I - V T V^H) [R; 0], and return R and T."""
    rank = min(chunk.shape)
    if not rank:
        return chunk[:0], chunk[:0, :0]
    packed, T, _ = get_lapack_funcs("geqrt", (chunk,))(rank, np.array(chunk, order="F"), overwrite_a=True)
    R = np.triu(packed[:rank])
    packed[:rank] = np.tril(packed[:rank], -1) + np.eye(*R.shape)
    chunk[...] = packed
    return R, np.triu(T)


def _expand(chunk: np.ndarray, T: np.ndarray, Z: np.ndarray) -> None:
    """Replace the first columns of V in `chunk` by (I - V T V^H) [Z; 0]."""
    V = chunk[:, : len(T)]
    Q = V @ (-T @ (adjoint(V[: len(T)]) @ Z)).astype(chunk.dtype)
    Q[: len(T)] += Z
    chunk[:, : Z.shape[1]] = Q


class HouseholderTree:
    """W = Q R in one reduction. W holds the reflectors until `expand` turns it into Q."""

    def __init__(self, W: np.ndarray, rows: Rows) -> None:
        width = W.shape[1]
        self._chunks = np.array_split(W, max(len(W) // max(_CHUNK_ENTRIES // width, 32 * width), 1))
        leaves = parallel_map(_reflect, self._chunks)
        self._T = [T for _, T in leaves]
        local, R = thin_qr(np.vstack([R for R, _ in leaves]).astype(double(W.dtype)))
        everyone, mine = rows.stack(R)
        root, self.R = thin_qr(require_finite(everyone))
        self._Z = local @ root[mine]

    def expand(self, rotation: np.ndarray | None = None) -> None:
        """Write Q, or Q `rotation`, over the first columns of W."""
        Z = self._Z if rotation is None else self._Z @ rotation
        pieces = np.split(Z, np.cumsum([len(T) for T in self._T])[:-1])
        parallel_map(lambda leaf: _expand(*leaf), zip(self._chunks, self._T, pieces, strict=True))


def orthonormalize(basis: Basis, W: np.ndarray, C: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factor the projected block W = V R in one reduction, and return V in the basis's scratch, and R.

    C holds the coefficients that the projection took from W. V is narrower than W if W has lost rank.
    """
    tree = HouseholderTree(W, basis.rows) if W.shape[1] > 1 else None
    T = require_finite(column_norms(W, basis.rows)[None].astype(double(W.dtype))) if tree is None else tree.R
    rotation, R, _ = drop_dependent(T, column_norms(np.vstack([C, T])), W.dtype, basis.rows.total - len(C))
    if tree is not None:
        tree.expand(rotation)
    elif len(R):
        solve_right(W, R)
    return narrowed(basis, W, slice(len(R))), R


def narrowed(basis: Basis, W: np.ndarray, columns: np.ndarray | slice) -> np.ndarray:
    """``W[:, columns]``, moved into the basis's scratch of that width."""
    kept = W[:, columns]
    if isinstance(columns, slice) and kept.shape == W.shape:
        return W
    scratch = basis.scratch(kept.shape[1])
    scratch[...] = kept
    return scratch
