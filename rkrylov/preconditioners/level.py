"""ILU(k): Gaussian elimination that keeps fill up to a level."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from rkrylov.arguments import integer, one_of
from rkrylov.operators import as_operator, explicit_matrix
from rkrylov.preconditioners.factors import IncompleteLU
from rkrylov.preconditioners.matching import FactorizationError, match_rows

ORDERINGS = ("natural", "rcm")
_ROWS_AT_A_TIME = 2048  # between chances to be interrupted


def _structure(A: Any) -> Any:
    return scipy.sparse.csr_array((np.ones(A.nnz, bool), A.indices, A.indptr), shape=A.shape)


def _with_fill(A: Any, level: int) -> Any:
    """A with explicit zeros on its diagonal and at its fill: level(i, j) = min(level(i, k) + level(k, j) + 1)."""
    patterns = [_structure(A) + scipy.sparse.eye_array(A.shape[0], dtype=bool, format="csr")]
    for new in range(1, min(level, A.shape[0]) + 1):
        if patterns[-1].nnz == patterns[(new - 1) // 2].nnz and new > 1:
            break  # each later level would need an entry of the levels that added none
        products = (
            scipy.sparse.tril(patterns[k], -1, "csr") @ scipy.sparse.triu(patterns[new - 1 - k], 1, "csr")
            for k in range(new)
        )
        patterns.append(sum(products, patterns[-1]))
    if patterns[-1].nnz == A.nnz:
        return A
    old, fill = A.tocoo(), patterns[-1].tocoo()
    values = np.concatenate([old.data, np.zeros(fill.nnz, A.dtype)])
    places = np.concatenate([old.row, fill.row]), np.concatenate([old.col, fill.col])
    return scipy.sparse.csr_array((values, places), shape=A.shape)


def _eliminate(LU: Any) -> int | None:
    """Factor a sorted CSR matrix in place. Return the row whose pivot was lost, if one was."""
    from orthogonalizers.runtime import pool
    from rkrylov.operators.kernels import factor_rows

    m, starts = LU.shape[0], LU.indptr.astype(LU.indices.dtype)
    diagonal = np.flatnonzero(LU.indices == np.repeat(np.arange(m), np.diff(starts))).astype(np.int64)
    place, state = np.full(m, -1, np.int64), np.zeros(2, np.int64)
    code = factor_rows(LU.indices.dtype.type, LU.dtype.type)
    while state[0] == state[1] < m:
        state[1] = min(state[1] + _ROWS_AT_A_TIME, m)
        pool.run(1, (code, starts, LU.indices, LU.data, diagonal, place, state))
    if state[0] < m:
        return int(state[0])
    finite = np.isfinite(LU.data)
    return None if finite.all() else int(np.searchsorted(starts, finite.argmin(), side="right")) - 1


def factor_by_level(A: Any, level: int, ordering: str, matching: bool) -> IncompleteLU:
    """`ilu` of a canonical CSR array, which it overwrites."""
    m = A.shape[0]
    rows = columns = np.arange(m)
    if matching and m:
        rows = match_rows(A)
        A = A[rows]
    if ordering == "rcm" and m:
        columns = reverse_cuthill_mckee((_structure(A) + _structure(A).T).tocsr(), symmetric_mode=True)
        rows, A = rows[columns], A[columns][:, columns]
    LU = _with_fill(A, level)
    LU.sum_duplicates()
    lost = _eliminate(LU)
    if lost is not None:
        raise FactorizationError(
            f"ILU({level}) meets a zero pivot in row {rows[lost]} (counting from 0): try the preconditioner 'auto' or "
            f"'ilut'{'' if matching else ', or rkrylov.ilu(A, matching=True)'}"
        )
    L = scipy.sparse.tril(LU, -1, "csr") + scipy.sparse.eye_array(m, dtype=LU.dtype, format="csr")
    return IncompleteLU(L, scipy.sparse.triu(LU, 0, "csr"), rows, columns)


def ilu(A: Any, level: int = 0, ordering: str = "natural", *, matching: bool = False) -> IncompleteLU:
    """The incomplete LU factorization ILU(`level`), without pivoting.

    Parameters
    ----------
    A : sparse or dense square matrix
    level : int
        0 keeps exactly the stored entries of A and its diagonal. Each further level admits the fill that the levels
        below it create.
    ordering : {"natural", "rcm"}
        ``"rcm"`` renumbers rows and columns by reverse Cuthill-McKee first. The result still acts in A's numbering.
    matching : bool
        First reorder the rows so that large entries lie on the diagonal. Use it where the diagonal has zeros.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        It applies the inverse of the factors, as `M` does. ``A[M.row_order][:, M.column_order]`` is near ``M.L @ M.U``.

    Raises
    ------
    numpy.linalg.LinAlgError
        A `ValueError` that names the row where a pivot is zero.
    """
    level, ordering = integer(level, "level", 0), one_of(ordering, "ordering", ORDERINGS)
    with np.errstate(all="ignore"):
        return factor_by_level(explicit_matrix(as_operator(A, "A"), "ILU"), level, ordering, matching)
