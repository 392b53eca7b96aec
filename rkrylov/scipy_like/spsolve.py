"""`spsolve`, with the signature of ``scipy.sparse.linalg.spsolve``."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import MatrixRankWarning

from orthogonalizers.arrays import double, floating
from rkrylov import arguments
from rkrylov.direct.refinement import precision_for
from rkrylov.direct.small import solve_if_small
from rkrylov.linear.accurate import AccurateSolver
from rkrylov.operators import as_operator
from rkrylov.operators.foreign import library_code
from rkrylov.operators.matching import SingularError
from rkrylov.result import ConvergenceWarning
from rkrylov.scipy_like.columns import solve_dense, solve_sparse

_ORDERINGS = ("NATURAL", "MMD_ATA", "MMD_AT_PLUS_A", "COLAMD")


def _solve(A: Any, b: Any, dtype: np.dtype) -> Any:
    """Solve for a matrix b, dense or sparse."""
    precision = precision_for(dtype)
    keeps_csr = getattr(A, "format", None) == "csr" and not scipy.sparse.issparse(b)  # as SciPy would factor it
    scipys_format = "csr" if keeps_csr else "csc"
    with library_code():
        operator = as_operator(A.astype(double(floating(A.dtype, "A")), copy=False), "A")
        solver = AccurateSolver(operator, scipys_format, b.shape[1], precision)
        if scipy.sparse.issparse(b):
            x = solve_sparse(lambda B: solver.solve(arguments.finite_array(B, "b")), b, dtype, operator.entries or 0)
        else:
            x = solve_dense(solver.solve, b, dtype)
    if solver.obstacle is not None:
        warnings.warn(f"Less accurate than a direct solver: {solver.obstacle}", ConvergenceWarning, stacklevel=3)
    return x


def spsolve(A: Any, b: Any, permc_spec: str | None = None, use_umfpack: bool = True) -> Any:
    """Solve A x = b to a direct solver's accuracy in every entry, in place of ``scipy.sparse.linalg.spsolve``.

    It iterates as ``M="auto"`` does where that is much cheaper than a factorization, and factors otherwise. As with
    SciPy's, a nearly singular A gives a huge x, whose residual may be large, and no warning.

    Parameters
    ----------
    A : sparse or dense square matrix
        The matrix of the system.
    b : dense or sparse, of shape (m,) or (m, s)
        The right-hand side, or one in each column.
    permc_spec : str, optional
        SciPy's column ordering. It is checked, and not used.
    use_umfpack : bool
        Accepted as by SciPy, and not used.

    Returns
    -------
    ndarray or sparse matrix
        A vector if b has one column. Otherwise it has b's shape, and is sparse if b is.

    Warns
    -----
    scipy.sparse.linalg.MatrixRankWarning
        If A is found to be exactly singular, and b is dense or has one column. x is then NaN.
    ConvergenceWarning
        If the backward error stays far above the machine epsilon, as where the factors do not fit in memory.

    Raises
    ------
    ValueError
        For shapes that do not fit, and for NaN or inf in A or b.
    RuntimeError
        If A is found to be exactly singular, and b is sparse with several columns.

    Examples
    --------
    >>> A = scipy.sparse.csr_array([[4.0, 1.0], [2.0, 3.0]])
    >>> rkrylov.spsolve(A, [6.0, 8.0]).round(6)
    array([1., 2.])
    """
    if permc_spec is not None:
        arguments.one_of(str(permc_spec).upper(), "permc_spec", _ORDERINGS)
    if (x := solve_if_small(A, b)) is not None:
        return x
    given_b, A, b = b, arguments.as_scipy(A), arguments.as_scipy(b)
    kind = type(A) if scipy.sparse.issparse(A) and A.format in ("csr", "csc") else scipy.sparse.csc_array
    A = A if scipy.sparse.issparse(A) else arguments.finite_array(A, "A")
    if A.ndim != 2 or A.shape[0] != A.shape[1]:
        raise ValueError(f"matrix must be square (has shape {A.shape})")
    is_sparse = scipy.sparse.issparse(b) and b.ndim == 2 and b.shape[1] > 1
    given_type = b.dtype if hasattr(b, "dtype") else np.asarray(b).dtype
    b = scipy.sparse.csc_array(b) if is_sparse else arguments.right_hand_side(b, None, "b")
    if b.shape[0] != A.shape[0]:
        raise ValueError(f"matrix - rhs dimension mismatch ({A.shape} - {b.shape[0]})")
    dtype = floating(np.result_type(A.dtype, np.float32, given_type), "b")
    shape = b.shape[:1] if b.shape[1:] == (1,) else b.shape
    if not (A.shape[0] and b.shape[-1]):
        return kind(shape, dtype=dtype) if is_sparse else np.empty(shape, dtype)
    try:
        x = _solve(A, b if b.ndim == 2 else b[:, None], dtype)
    except SingularError:
        if is_sparse:
            raise RuntimeError("Factor is exactly singular") from None
        warnings.warn("Matrix is exactly singular", MatrixRankWarning, stacklevel=2)
        x = np.full(shape, np.nan, dtype)
    if not is_sparse:
        return x.reshape(shape)
    return type(given_b).from_scipy_sparse(kind(x)) if hasattr(given_b, "from_scipy_sparse") else kind(x)
