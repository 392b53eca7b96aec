"""`spsolve` for an ordinary small system, whose time would else go to checks and choices.

It takes LAPACK's or SuperLU's answer if that passes the test of `refinement`, at once or after one correction. Anything
else it leaves to the general way: other types, bad input, and a matrix that may be singular.
"""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs, zgetrf, zgetrs
from scipy.sparse import csc_array, csc_matrix, csr_array, csr_matrix

from orthogonalizers.arrays import FLOAT64, epsilon
from rkrylov.operators.sparse import check_structure
from rkrylov.policy.accuracy import SMALL_ROWS, TINY_ROWS, is_for_lapack
from rkrylov.preconditioners.matching import FactorizationError, check_structural_rank
from rkrylov.preconditioners.superlu import eliminate, may_cancel

_TYPES = (csr_array, csc_array, csr_matrix, csc_matrix)
_ALLOWED = 12 * epsilon(FLOAT64)  # the backward error of a row
_LEAST_PIVOT = 1e-10  # of the largest. Below it, whether A counts as singular is for SciPy's own factors to say

Solve = Callable[[np.ndarray], np.ndarray]


def _alike(A: Any, kind: type, values: np.ndarray) -> Any:
    """A matrix of the given `kind` with A's index arrays, without the checks of SciPy's constructors."""
    other: Any = object.__new__(kind)
    vars(other).update(vars(A), data=values)
    return other


def _by_lapack(A: np.ndarray) -> Solve | None:
    getrf, getrs = (zgetrf, zgetrs) if A.dtype.kind == "c" else (dgetrf, dgetrs)
    lu, pivots, _ = getrf(A)
    sizes = abs(lu.diagonal()).tolist()
    return (lambda b: getrs(lu, pivots, b)[0]) if min(sizes) > _LEAST_PIVOT * max(sizes) else None


def _by_superlu(A: Any) -> Solve | None:
    """As SciPy does, it takes the arrays of a CSR matrix for those of the transpose."""
    try:
        check_structural_rank(_alike(A, csr_array, A.data))
        lu = eliminate(_alike(A, csc_array, A.data), may_cancel(A), panel_size=1, relax=1)
    except FactorizationError:
        return None
    return lambda b: lu.solve(b, "T" if A.format == "csr" else "N")


def _is_ordinary(A: Any, b: Any) -> bool:
    if type(A) not in _TYPES or type(b) is not np.ndarray or A.data.dtype.char not in "dD":
        return False
    rows = A.shape[0]
    if not (0 < rows <= SMALL_ROWS and A.shape == (rows, rows) and b.shape in ((rows,), (rows, 1))):
        return False
    is_in_field = b.dtype.char in ("dD" if A.data.dtype.kind == "c" else "d")
    return is_in_field and os.environ.get("RKRYLOV_DIRECT", "superlu") == "superlu"


def solve_if_small(A: Any, b: Any) -> np.ndarray | None:
    if not _is_ordinary(A, b):
        return None
    check_structure(A, "A")
    b = b.ravel()
    with np.errstate(all="ignore"):
        if len(b) <= TINY_ROWS:
            A = A.toarray()
            solve, magnitudes = _by_lapack(A), abs(A)
        else:
            magnitudes = _alike(A, type(A), abs(A.data))
            if is_for_lapack(len(b), A.nnz) or not (A.has_canonical_format and magnitudes.data.sum() < np.inf):
                return None
            solve = _by_superlu(A)
        if solve is None:
            return None
        x = solve(b)
        for is_corrected in False, True:
            r = b - A @ x
            if (abs(r) - _ALLOWED * (magnitudes @ abs(x) + abs(b)) <= 0).all():  # which NaN and inf fail
                return x
            if not is_corrected:
                x = x + solve(r)
    return None
