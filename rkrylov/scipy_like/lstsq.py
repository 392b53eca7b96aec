"""`lstsq`, with the signature of ``numpy.linalg.lstsq``, for dense and sparse matrices."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import FLOAT64, column_norms, double, epsilon, floating, unit_scales
from orthogonalizers.factorizations.least_squares import lstsq as dense_lstsq
from rkrylov.arguments import as_scipy, finite_array
from rkrylov.operators.foreign import library_code
from rkrylov.operators.sparse import checked_csr
from rkrylov.policy.least_squares import is_as_good_as_dense
from rkrylov.result import ConvergenceWarning


def _checked(a: Any, b: Any) -> tuple[Any, np.ndarray]:
    """Check the arguments, and raise NumPy's kind of error."""
    try:
        A, B = checked_csr(a, "a"), finite_array(b, "b")
    except ValueError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    if B.ndim not in (1, 2) or len(B) != A.shape[0]:
        raise np.linalg.LinAlgError(f"Incompatible dimensions: a has shape {A.shape}, and b has shape {B.shape}")
    return A, B


def _sparse_lstsq(a: Any, b: Any, rcond: float | None) -> tuple[np.ndarray, np.ndarray, Any, np.ndarray]:
    from rkrylov.linear.least_squares import to_full_precision

    A, B = _checked(a, b)
    (m, n), dtype = A.shape, np.promote_types(A.dtype, floating(B.dtype, "b"))
    columns = B.reshape(m, -1).astype(double(dtype), copy=False)
    least = epsilon(FLOAT64) * max(m, n) if rcond is None else rcond
    if not 0 <= least < 1:  # as LAPACK takes it
        least = epsilon(FLOAT64)
    with library_code():
        scales = unit_scales(column_norms(columns))
        X, rank, values, has_converged = to_full_precision(A, columns * scales, least)
        X /= scales
        has_residuals = m > n and rank in (n, None)
        squares = column_norms(columns - A @ X) ** 2 if has_residuals else np.empty(0)
    if not has_converged:
        warnings.warn("lstsq has run out of steps, so x is not accurate", ConvergenceWarning, stacklevel=3)
    real = np.finfo(dtype).dtype
    return X.reshape(n, *B.shape[1:]).astype(dtype, copy=False), squares.astype(real), rank, values.astype(real)


def lstsq(a: Any, b: Any, rcond: float | None = None) -> tuple[np.ndarray, np.ndarray, Any, np.ndarray]:
    """The x of least norm that minimises ``||b - a x||``, in place of ``numpy.linalg.lstsq``.

    A tall matrix is factored as Q R by randomized Cholesky QR, and LAPACK solves the small problem with R and Q^H b.
    After a step of refinement that is about as accurate as LAPACK on the whole, which gets small and wide matrices.
    A tall sparse matrix is never made dense: its sketch preconditions LSQR.

    Parameters
    ----------
    a : dense or sparse matrix of shape (m, n)
        Of any rank.
    b : array of shape (m,) or (m, s)
        The right-hand side, or one in each column.
    rcond : float, optional
        Singular values below this share of the largest count as zero. The default is max(m, n) machine epsilons.

    Returns
    -------
    x : ndarray of shape (n,) or (n, s)
    residuals : ndarray of shape (s,), or empty unless the rank is n and m > n
        The squared norm of each column of ``b - a x``.
    rank : int
        None for a sparse matrix that is too large to factor: one of over 4 million places that is not tall, or has
        over 2,000 columns. `rcond` then only bounds the growth of x.
    s : ndarray of shape (min(m, n),)
        The singular values of `a`, or empty where the rank is None.

    Warns
    -----
    ConvergenceWarning
        If the steps for a sparse matrix run out.

    Raises
    ------
    numpy.linalg.LinAlgError
        A `ValueError`, for shapes that do not fit, and for NaN or inf.

    Examples
    --------
    >>> t = np.linspace(0, 1, 100)
    >>> x, residuals, rank, s = rkrylov.lstsq(np.vander(t, 2), 3 * t + 1)
    >>> x.round(6)
    array([3., 1.])
    """
    a, b = as_scipy(a), as_scipy(b)
    if scipy.sparse.issparse(b):
        b = b.toarray()
    if not scipy.sparse.issparse(a):
        return dense_lstsq(a, b, rcond)
    if a.ndim != 2 or is_as_good_as_dense(*a.shape):
        return dense_lstsq(a.toarray(), b, rcond)
    return _sparse_lstsq(a, b, rcond)
