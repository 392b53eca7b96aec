"""The rules of `eigs`, `eigsh` and `svds`: what goes to LAPACK, the size of the basis, and when to stop."""

import math
from typing import Any

import numpy as np

from rkrylov.operators.base import Operator
from rkrylov.operators.costs import MACHINE, product_work

# ARPACK's basis of 2 k + 1 vectors restarts too often where a restart costs many steps, as on a matrix of this order.
_LARGE = 1000
_LARGE_BASIS = 40
_BASIS_BYTES = 2e9
# From which a search is worth loading the kernels: where they run whole cycles, and where Python calls each solve.
COMPILED_ROWS = 500
COMPILED_SHIFTED_ROWS = 10_000
_KEPT_SHARES = 0.15, 0.3, 0.5, 0.25, 0.4  # of the basis beyond the wanted vectors
DOMINANCE = 1e3  # an eigenvalue's rounding errors swamp those that are smaller by more than this factor
_PLATEAU = 500  # cycles without progress, after which a slow search can still converge

# The orders up to which LAPACK finds all eigenvalues in the time of a search's few cycles, which is mostly Python's.
_DENSE_HERMITIAN = 300
_DENSE_GENERAL = 120
_DENSE_BASES = 3  # a search takes as many products as so many bases have vectors, or more
STRICT_MAXITER = 200  # a caller who allows fewer cycles expects to be told if they do not suffice
# B^H B is formed if a dense B has up to so many columns for each basis vector: a matrix product is so much faster.
_DENSE_GRAM = 30
# For a sparse B, if that takes up to so many multiplications, which cost less than the Python of a search's steps.
_SPARSE_GRAM = 300_000
# The m n^2 up to which the smallest singular values come from LAPACK's SVD, if B^H B does not give them: for a sparse
# matrix, which could be factored, and for an operator, which has no other way. Either array has up to so many entries.
_SPARSE_SVD = 3e7
_OPERATOR_SVD = 3e10
_SVD_ENTRIES = 2e7

PROBE_STEPS = 30  # that show enough of a real spectrum to choose a polynomial
_STEPS_OVER_TEST = 10  # the work between two tests for convergence, over that of one
_USERS_STEPS = 4


def basis_size(rows: int, wanted: int, steps_are_dear: bool = False) -> int:
    size = max(2 * wanted + 1, 20)
    if rows >= _LARGE and not steps_are_dear:
        size = max(size, min(wanted + max(wanted, _LARGE_BASIS), int(_BASIS_BYTES / 16 / rows)))
    return min(size, rows)


def suits_lapack(rows: int, wanted: int, is_hermitian: bool, has_entries: bool, maxiter: int) -> bool:
    largest = (_DENSE_HERMITIAN if is_hermitian else _DENSE_GENERAL) if has_entries else 0
    return maxiter >= STRICT_MAXITER and rows <= max(largest, _DENSE_BASES * basis_size(rows, wanted, True))


def forms_dense_gram(columns: int, wanted: int) -> bool:
    return columns <= _DENSE_GRAM * basis_size(columns, wanted)


def forms_sparse_gram(B: Any) -> bool:
    """Tell whether to form B^H B, for a CSR matrix B."""
    lengths = np.diff(B.indptr).astype(float)
    return bool(lengths @ lengths <= _SPARSE_GRAM)


def suits_dense_svd(rows: int, columns: int, has_entries: bool) -> bool:
    return rows * columns <= _SVD_ENTRIES and rows * columns**2 <= (_SPARSE_SVD if has_entries else _OPERATOR_SVD)


def cycles_before_factoring(columns: int, is_dense: bool) -> int:
    """Return the cycles that a search for the smallest singular values may take.

    A dense SVD costs about a product for each column.
    """
    if is_dense and columns > _DENSE_HERMITIAN:
        return columns // _LARGE_BASIS
    return STRICT_MAXITER


def steps_between_tests(A: Operator, rows: int, size: int, is_hermitian: bool) -> int:
    """Return the steps between two tests, for a basis of this `size`.

    The user's operator may cost anything, so few of its products are risked.
    """
    if A.entries is None:
        return _USERS_STEPS
    step = product_work(A, rows) + size * rows
    test = MACHINE.python_recycling / 3 + (MACHINE.symmetric_eigenpairs if is_hermitian else MACHINE.schur) * size**3
    return max(math.ceil(_STEPS_OVER_TEST * test / step), 2)


def kept_at_restart(wanted: int, size: int, cycle: int) -> int:
    """It varies from cycle to cycle. The same number would discard the same Ritz values each time, which can stall."""
    share = _KEPT_SHARES[cycle % len(_KEPT_SHARES)]
    return min(wanted + 1 + int(share * (size - wanted)), size - 1)


def has_stalled(cycles: int, last_progress: int) -> bool:
    """Tell whether a search has stalled, given the cycle in which the residuals last halved.

    One that converges slowly has plateaus in proportion.
    """
    return cycles > _PLATEAU + 4 * last_progress


def cycles_for_copies(cycles: int) -> int:
    """Return the cycles that the search for a copy may take, after a first search of so many."""
    return 3 * cycles + 20


def cycles_to_resolve(cycles: int) -> int:
    """Return the cycles that ill-conditioned values may take beyond so many, to be accurate enough to tell apart."""
    return cycles + 5
