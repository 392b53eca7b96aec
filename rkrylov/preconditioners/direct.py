"""``M="lu"``: a direct factorization. A fast and risky one is tried first, and checked on a random vector."""

from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import splu

from orthogonalizers.arrays import column_norms, double, single, unit_scales
from orthogonalizers.runtime.blas import serial_blas
from rkrylov.operators.base import Operator
from rkrylov.operators.direct import DenseFactors, SparseFactors
from rkrylov.operators.scaling import row_sizes
from rkrylov.preconditioners.matching import FactorizationError, SingularError, equilibrate
from rkrylov.preconditioners.superlu import NEARLY_SYMMETRIC, SYMMETRIC, interruptibly, scaled_csc
from rkrylov.preconditioners.survey import NOISE, Survey, renumbered

_REGULARIZATION = 1e-8  # of the Schur complement's diagonal, in place of a zero on A's
_PANELS = {"panel_size": 8, "relax": 4}  # SuperLU's defaults are slower on the small supernodes of a 2-D problem
_SINGLE_ROWS = 500  # from which a dense factorization in single precision saves more than its refinement costs
# Factors will do if a step of refinement leaves this relative residual, or a second step reduces it by this factor.
_EXACT, _CONTRACTION = 1e-13, 0.05


def _refines(M: Operator, A: Any) -> bool:
    r = A @ (np.random.default_rng(0).random((A.shape[0], 1)) - 0.5).astype(double(A.dtype))
    x, norms = np.empty_like(r), [column_norms(r).item()]
    for enough in (_EXACT, _CONTRACTION):
        M.apply(r, x)
        r = r - A @ x
        norms.append(column_norms(r).item())
        if norms[-1] <= enough * norms[-2]:
            return True
    return False


def factor_dense(A: np.ndarray, may_round: bool) -> Operator:
    """By LAPACK, in single precision if that is allowed and A is well enough conditioned."""
    r, ones = unit_scales(np.maximum(A.real.max(axis=1), -A.real.min(axis=1)) + abs(A.diagonal())), np.ones(len(A))
    for dtype in [single(A.dtype)] * (may_round and len(A) >= _SINGLE_ROWS) + [double(A.dtype)]:
        scaled = np.multiply(A, r[:, None], out=np.empty(A.shape, dtype), casting="same_kind")
        with serial_blas(len(A) < _SINGLE_ROWS):
            lu, pivots, zero_pivot = scipy.linalg.get_lapack_funcs("getrf", (scaled,))(scaled.T, overwrite_a=True)
        M = DenseFactors(lu, pivots, A.dtype, r, ones)
        if not zero_pivot and (M.is_linear or _refines(M, A)):
            return M
    raise SingularError(f"A is singular: LU meets a zero pivot in row {zero_pivot - 1} (counting from 0)")


def _superlu(A: Any, **options: Any) -> Any:
    try:
        return interruptibly(splu, A, **options)
    except RuntimeError as error:
        if "singular" in str(error):
            raise SingularError("A is singular: LU meets a zero pivot") from None
        raise FactorizationError(f"LU failed: {error}") from None


def _without_noise(A: Any) -> Any:
    """Entries that are rounding errors in both their row and their column would only cause fill."""
    sizes, values, columns = row_sizes(A), A.data[: A.nnz], A.indices[: A.nnz]
    rows = np.repeat(np.arange(len(sizes)), np.diff(A.indptr))
    is_noise = (abs(values) <= NOISE * np.minimum(sizes[rows], sizes[columns])) & (rows != columns)
    return scipy.sparse.csr_array((np.where(is_noise, 0, values), columns, A.indptr), A.shape)


def _regularized(survey: Survey) -> Any:
    """A saddle-point matrix that can be eliminated in any order. None if its zeros have no Schur complement."""
    A, is_zero = _without_noise(survey.A) if survey.noise else survey.A, survey.diagonal == 0
    if not survey.zero_pivots:
        return A
    schur = A.multiply(A.T) @ np.where(is_zero, 0, 1 / survey.diagonal)
    return (A - scipy.sparse.diags_array(_REGULARIZATION * schur * is_zero)).tocsr() if schur[is_zero].all() else None


def _without_pivoting(survey: Survey, order: np.ndarray | None) -> tuple[Operator, np.ndarray] | None:
    """The factors and their order of elimination, which is chosen by minimum degree unless it is given."""
    if (A := _regularized(survey)) is None:
        return None
    options = SYMMETRIC | _PANELS | {"diag_pivot_thresh": 0} | ({} if order is None else {"permc_spec": "NATURAL"})
    order = survey.local_order if order is None else order  # minimum degree breaks its ties by the numbering
    ones = np.ones(survey.rows)
    factor = partial(_superlu, scaled_csc(A if order is None else renumbered(A, order), ones, ones), **options)
    try:
        M = SparseFactors(factor, slice(None) if order is None else order, survey.A.dtype, ones, ones)
    except FactorizationError:
        return None
    eliminated = np.argsort(M.lu.perm_c)
    return (M, eliminated if order is None else order[eliminated]) if _refines(M, survey.A) else None


def factor_sparse(survey: Survey, order: np.ndarray | None = None) -> tuple[Operator, np.ndarray | None]:
    """By SuperLU. Also returns an `order` of elimination that a matrix with the same pattern can be given."""
    if survey.pattern_symmetry > NEARLY_SYMMETRIC and (found := _without_pivoting(survey, order)):
        return found
    r, c = equilibrate(survey.A, sweeps=4)
    return SparseFactors(partial(_superlu, scaled_csc(survey.A, r, c)), slice(None), survey.A.dtype, r, c), None
