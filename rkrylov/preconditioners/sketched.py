"""A right preconditioner for least squares, from the R factor of a sketch of A, as in RCholeskyQR.

The sketch keeps the norm of every A x within a factor of about two, so A R^-1 is well conditioned (Rokhlin and Tygert
2008). For a rank-deficient A, the SVD of R confines x to the row space (Meng, Saunders and Mahoney 2014).
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from orthogonalizers.arrays import adjoint, double
from orthogonalizers.runtime.blas import serial_blas
from orthogonalizers.runtime.program import Job, parts_for, run
from orthogonalizers.sketches import SparseSign
from rkrylov.operators.rectangular import Rectangular

OVERSAMPLING = 4  # rows of the sketch for each column. A step then halves the error
_LEAST_SIZE = 128
_POWER_STEPS = 8
_BLOCK_ENTRIES = 1 << 20
_BLOCK_COLUMNS = 16
_NOISE = 4 * np.finfo(float).eps  # times the root of the order: a singular value that rounding errors explain


def sketch_size(columns: int) -> int:
    return max(OVERSAMPLING * columns, _LEAST_SIZE)


def _sketch(A: Any) -> np.ndarray:
    """Of a CSR matrix or an array."""
    from rkrylov.kernels.gram import sketch_rows

    m, n = A.shape
    theta = SparseSign(sketch_size(n), m)
    if not scipy.sparse.issparse(A):
        return theta.apply(A)
    signs, bands = theta.matrix(), theta.nonzeros
    out = np.zeros((theta.size, n), double(A.dtype))
    code = sketch_rows(A.indices.dtype.type, A.dtype.type, out.dtype.type)
    stage = code, A.indptr, A.indices, A.data, m, n, bands, signs.indices.astype(np.int64, copy=False), signs.data, out
    run(Job(bands, [stage], min(parts_for(A.nnz), bands), grain=1))
    return out


def _norm(R: np.ndarray) -> float:
    """An estimate from below, by the power method."""
    x = np.random.default_rng(0).standard_normal(R.shape[1])
    for _ in range(_POWER_STEPS):
        y = R @ (x / scipy.linalg.norm(x, check_finite=False))
        x = (y.conj() / scipy.linalg.norm(y, check_finite=False) @ R).conj()
    return float(scipy.linalg.norm(x, check_finite=False))


class Whitening(NamedTuple):
    """A N is well conditioned, and N has a column for each singular value of A that counts."""

    N: np.ndarray
    R: np.ndarray  # the left inverse of N
    condition: float  # of A, in those singular values
    has_cut: bool  # whether it leaves out one that is more than noise


def whitening(A: Any, least: float) -> Whitening:
    """Singular values under `least` times the largest count as zero."""
    n = A.shape[1]
    noise = _NOISE * n**0.5
    P = _sketch(A)
    with serial_blas(False):
        R = scipy.linalg.qr(P, mode="raw", overwrite_a=True, check_finite=False)[1]
        N, zero_pivot = scipy.linalg.get_lapack_funcs("trtri", (R,))(R)
        if not zero_pivot and (condition := _norm(R) * _norm(N)) * max(least, noise) < 0.5:
            return Whitening(N, R, condition, False)
        _, values, VH = scipy.linalg.svd(R, check_finite=False)
    rank = np.count_nonzero(values > max(least, noise) * values[0])
    has_cut = rank < np.count_nonzero(values > noise * values[0])
    VH, kept = VH[:rank], values[:rank]
    return Whitening(adjoint(VH) / kept, kept[:, None] * VH, kept[0] / kept[-1] if rank else 1.0, bool(has_cut))


def exact_whitening(A: Rectangular, W: Whitening, least: float) -> tuple[Whitening, np.ndarray]:
    """One that makes A N orthonormal, by a Cholesky factor of its Gram matrix as in RCholeskyQR2, and the singular
    values of A that `W` has counted. Those under `least` times the largest no longer do. A N is never held whole."""
    N = W.N
    width = max(_BLOCK_ENTRIES // A.shape[0], _BLOCK_COLUMNS)
    AHAN = np.empty_like(N)
    for first in range(0, N.shape[1], width):
        AHAN[:, first : first + width] = A.adjoint_times(A.times(N[:, first : first + width]))
    with serial_blas(False):
        gram = adjoint(N) @ AHAN
        C = scipy.linalg.cholesky(np.triu(gram) + adjoint(np.triu(gram, 1)))
        U, values, _ = scipy.linalg.svd(R := C @ W.R, full_matrices=False)
        U = U[:, : np.count_nonzero(values > least * values[0])]
        N = N @ scipy.linalg.solve_triangular(C, U)
    return Whitening(N, adjoint(U) @ R, values[0] / values[U.shape[1] - 1], W.has_cut or U.shape[1] < len(U)), values
