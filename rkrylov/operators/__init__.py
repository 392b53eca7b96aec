"""Whatever a user passes for A or M, as an `Operator`."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, aslinearoperator

from rkrylov.arguments import as_scipy, finite_array
from rkrylov.operators.base import Operator
from rkrylov.operators.foreign import DenseOperator, FunctionOperator
from rkrylov.operators.sparse import SparseOperator, checked_csr


def _check_square(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2:
        raise ValueError(f"{name} must be square, got shape {shape}: expected 2-D")
    if shape[0] != shape[1]:
        raise ValueError(f"{name} must be square, got shape {shape}")


def as_operator(A: Any, name: str) -> Operator:
    if isinstance(A, Operator):
        return A
    if scipy.sparse.issparse(A := as_scipy(A)):
        _check_square(A.shape, name)
        height, width = getattr(A, "blocksize", (1, 1))
        return SparseOperator(checked_csr(A, name), height if height == width else 1)
    if isinstance(getattr(A, "_operator", None), Operator):  # one of our preconditioners
        return A._operator
    if name == "M" and hasattr(A, "aspreconditioner"):  # a PyAMG hierarchy
        cycle = A.aspreconditioner()
        return FunctionOperator(
            name, partial(in_own_type, cycle.matvec, cycle.dtype), None, cycle.dtype, cycle.shape[0]
        )
    if name == "M" and isinstance(A, SuperLU):
        dtype = A.solve(np.empty((A.shape[0], 0), np.float32)).dtype  # reading A.U would copy the factor
        forward, backward = (partial(in_own_type, partial(A.solve, trans=trans), dtype) for trans in "NH")
        return FunctionOperator(name, forward, None, dtype, A.shape[0], backward)
    if hasattr(A, "shape") and hasattr(A, "matvec"):
        _check_square(tuple(A.shape), name)
        A = A if isinstance(A, LinearOperator) else aslinearoperator(A)
        return FunctionOperator(name, A.matvec, A.matmat if _has_matmat(A) else None, A.dtype, A.shape[0], A.rmatvec)
    if callable(A):
        return FunctionOperator(name, A, A)
    if not isinstance(A, list | tuple) and not hasattr(A, "__array__"):
        raise TypeError(f"{name} must be a matrix, a LinearOperator or a function, got {A!r}")
    matrix = finite_array(A, name)
    _check_square(matrix.shape, name)
    return DenseOperator(matrix if matrix.flags.forc else np.ascontiguousarray(matrix))


def in_own_type(solve: Any, dtype: np.dtype, x: np.ndarray) -> np.ndarray:
    """``solve(x)`` for an x of any type, where `solve` takes only `dtype`."""
    if x.dtype.kind == "c" and dtype.kind != "c":
        return solve(x.real.astype(dtype)) + 1j * solve(x.imag.astype(dtype))
    return solve(x.astype(dtype, copy=False))


def _has_matmat(A: Any) -> bool:
    """SciPy's stand-in for a missing ``matmat`` passes ``matvec`` columns of shape (m, 1), which few are ready for."""
    if hasattr(A, "_CustomLinearOperator__matmat_impl"):
        return A._CustomLinearOperator__matmat_impl is not None
    parts = [part for part in getattr(A, "args", ()) if isinstance(part, LinearOperator)]  # of a sum or a product
    return type(A)._matmat is not LinearOperator._matmat and all(map(_has_matmat, parts))


def has_entries(A: Operator) -> bool:
    return isinstance(A, SparseOperator | DenseOperator)


def stored_matrix(A: Operator, purpose: str) -> Any:
    """A's entries, as a CSR matrix or an array. It may be the user's own, with rows unsorted, so leave it unchanged."""
    if not isinstance(A, SparseOperator | DenseOperator):
        raise ValueError(f"{purpose} needs the entries of A: pass a sparse or dense matrix, not an operator")
    return A.matrix


def explicit_matrix(A: Operator, purpose: str) -> Any:
    """The same, always as a CSR matrix."""
    matrix = stored_matrix(A, purpose)
    return matrix if scipy.sparse.issparse(matrix) else scipy.sparse.csr_array(matrix)


def unknowns_per_node(A: Operator) -> int:
    """Return the unknowns of a node, as far as the user's format has told."""
    return A.block_size if isinstance(A, SparseOperator) else 1


def canonical(A: Any) -> Any:
    """A copy of a CSR matrix, as an array with sorted rows and no repeated entries."""
    copy = scipy.sparse.csr_array((A.data[: A.nnz], A.indices[: A.nnz], A.indptr), A.shape, copy=True)
    copy.sum_duplicates()
    return copy
