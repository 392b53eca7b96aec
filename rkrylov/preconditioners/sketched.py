"""A right preconditioner for least squares, from the R factor of a sketch of A, as in RCholeskyQR.

The sketch keeps the norm of every A x within a factor of about two, so A R^-1 is well conditioned (Rokhlin and Tygert
2008). For a rank-deficient A, the SVD of R confines x to the row space (Meng, Saunders and Mahoney 2014).

BLAS stays serial here. On busy cores its threads wait for each other, and make the QR and the SVD many times slower.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from orthogonalizers.arrays import adjoint, column_norms, double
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
    """Sketch a CSR matrix or an array."""
    from rkrylov.kernels.gram import sketch_rows

    m, n = A.shape
    theta = SparseSign(sketch_size(n), m)
    if not scipy.sparse.issparse(A):
        return theta.apply(A)
    signs = theta.matrix()
    bands = theta.nonzeros
    out = np.zeros((theta.size, n), double(A.dtype))
    sketch = sketch_rows(A.indices.dtype.type, A.dtype.type, out.dtype.type)
    targets = signs.indices.astype(np.int64, copy=False)
    stage = sketch(A.indptr, A.indices, A.data, m, n, bands, targets, signs.data, out)
    run(Job(bands, [stage], min(parts_for(A.nnz), bands), grain=1))
    return out


def _norm(R: np.ndarray) -> float:
    """An estimate from below, by the power method."""
    x = np.random.default_rng(0).standard_normal(R.shape[1])
    for _ in range(_POWER_STEPS):
        y = R @ (x / scipy.linalg.norm(x, check_finite=False))
        x = (y.conj() / scipy.linalg.norm(y, check_finite=False) @ R).conj()
    return float(scipy.linalg.norm(x, check_finite=False))


def _triangular(P: np.ndarray) -> np.ndarray:
    """The R of its QR factorization, which may overwrite it."""
    return scipy.linalg.qr(P, mode="raw", overwrite_a=True, check_finite=False)[1]


def _inverse(R: np.ndarray) -> tuple[np.ndarray, float]:
    """Invert a triangular R, and estimate its condition."""
    N, zero_pivot = scipy.linalg.get_lapack_funcs("trtri", (R,))(R)
    return N, np.inf if zero_pivot else _norm(R) * _norm(N)


class Whitening(NamedTuple):
    """A N is well conditioned, and N has a column for each singular value of A that counts."""

    N: np.ndarray
    R: np.ndarray  # the left inverse of N
    condition: float  # of A, in those singular values
    has_cut: bool  # whether it leaves out one that is more than noise
    column_norms: np.ndarray  # of A, as the sketch has them


def whitening(A: Any, least: float, damp: float = 0) -> Whitening:
    """Return the whitening of A with the rows of damp I below it. Singular values under `least` times the largest count
    as zero.

    N leaves out the null space of A itself, where the solution has no part and errors would be divided by damp^2. So
    the rows of the damping join after the sketch, since they would hide that space.
    """
    n = A.shape[1]
    noise = _NOISE * n**0.5
    R = _triangular(_sketch(A))
    norms = np.hypot(column_norms(R), damp)

    N, condition = _inverse(R)
    if condition * noise < 0.5:
        damped = R
        if damp:
            damped = _triangular(np.vstack([R, damp * np.eye(n)]))
            N, condition = _inverse(damped)
        if condition * least < 0.5:
            return Whitening(N, damped, condition, False, norms)

    _, values, VH = scipy.linalg.svd(R, check_finite=False)
    values = np.hypot(values[values > noise * values[0]], damp)
    kept = values[values > least * values.max(initial=0)]
    VH = VH[: len(kept)]
    condition = kept[0] / kept[-1] if len(kept) else 1.0
    return Whitening(adjoint(VH) / kept, kept[:, None] * VH, condition, len(kept) < len(values), norms)


def exact_whitening(A: Rectangular, W: Whitening, least: float) -> tuple[Whitening, np.ndarray]:
    """One that makes A N orthonormal, by a Cholesky factor of its Gram matrix as in RCholeskyQR2, and the singular
    values of A that `W` has counted. Those under `least` times the largest no longer do. A N is never held whole."""
    N = W.N
    width = max(_BLOCK_ENTRIES // A.shape[0], _BLOCK_COLUMNS)
    AHAN = np.empty_like(N)
    for first in range(0, N.shape[1], width):
        AHAN[:, first : first + width] = A.adjoint_times(A.times(N[:, first : first + width]))
    gram = adjoint(N) @ AHAN
    C = scipy.linalg.cholesky(np.triu(gram) + adjoint(np.triu(gram, 1)))
    R = C @ W.R
    U, values, _ = scipy.linalg.svd(R, full_matrices=False)
    rank = int(np.count_nonzero(values > least * values[0]))
    has_cut = W.has_cut or rank < len(values)
    U = U[:, :rank]
    N = N @ scipy.linalg.solve_triangular(C, U)
    return Whitening(N, adjoint(U) @ R, values[0] / values[rank - 1], has_cut, W.column_norms), values
