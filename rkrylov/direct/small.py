"""A short cut for `spsolve` of an ordinary small system, whose time would else go to checks and choices.

It takes LAPACK's or SuperLU's answer if refinement makes that stable. Anything else it leaves to the general way: other
types, bad input, and a matrix that may be singular.
"""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs, zgetrf, zgetrs
from scipy.sparse import csc_array, csc_matrix, csr_array, csr_matrix

from rkrylov.direct import lapack
from rkrylov.direct.analysis import SMALL_ROWS
from rkrylov.direct.refinement import ENOUGH, STABLE, Refinement
from rkrylov.direct.superlu import eliminate, may_cancel
from rkrylov.operators.matching import FactorizationError, check_structural_rank
from rkrylov.operators.sparse import alike, check_structure
from rkrylov.operators.survey import DENSE_SHARE

_TYPES = (csr_array, csc_array, csr_matrix, csc_matrix)
_TINY_ROWS = 60  # up to which LAPACK's call is shorter than SuperLU's for any matrix
_LEAST_PIVOT = 1e-10  # of the largest. Below it, whether A counts as singular is for SciPy's own factors to say

Solve = Callable[[np.ndarray], np.ndarray]


def _by_lapack(A: np.ndarray) -> Solve | None:
    getrf, getrs = (zgetrf, zgetrs) if A.dtype.kind == "c" else (dgetrf, dgetrs)
    lu, pivots, _ = getrf(A)
    sizes = abs(lu.diagonal()).tolist()
    return (lambda b: getrs(lu, pivots, b)[0]) if min(sizes) > _LEAST_PIVOT * max(sizes) else None


def _by_superlu(A: Any) -> Solve | None:
    """As SciPy does, it takes the arrays of a CSR matrix for those of the transpose."""
    rows = A.shape[0]
    if lapack.suits(rows, A.nnz > DENSE_SHARE * rows**2) or not (A.has_canonical_format and np.isfinite(A.data).all()):
        return None
    try:
        check_structural_rank(alike(A, csr_array, A.data))
        lu = eliminate(alike(A, csc_array, A.data), may_cancel(A), panel_size=1, relax=1)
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
    with np.errstate(all="ignore"):
        if len(b) <= _TINY_ROWS:
            A = A.toarray()
        solve = _by_lapack(A) if len(b) <= _TINY_ROWS else _by_superlu(A)
        if solve is None:
            return None
        best = Refinement(A).solve(b.reshape(-1, 1), lambda R, _: solve(R), ENOUGH)
    return best.X.ravel() if best is not None and best.errors.item() <= STABLE else None
