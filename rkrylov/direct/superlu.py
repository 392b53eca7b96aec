"""Sparse LU by SciPy's SuperLU.

It does not look at signals, so Ctrl-C waits for it. It may crash on a matrix that is singular by its pattern alone, and
is therefore given none. It counts in 32 bits without a check, so sizes are checked first.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spilu, splu

from orthogonalizers.arrays import double
from rkrylov.direct.factors import UNCHANGED, Factors, Side
from rkrylov.direct.superlu_factors import SuperLuFactors
from rkrylov.direct.superlu_memory import OwnedFactors
from rkrylov.operators.matching import FactorizationError, SingularError, check_structural_rank, equilibrate
from rkrylov.operators.scaling import row_sizes

MOST_ENTRIES = 2**30  # that its 32-bit sizes can count
_MOST_COUNTED = 2**31 - 1
MOST_GIVEN = _MOST_COUNTED // 30  # entries of A: it starts with room for 30 times as many
_DEFAULT_PANEL = 20  # columns
# The other entries' sum over the diagonal's, beyond which columns may cancel. Curl-curl has 3, and a plate 2.2.
_CANCELLING = 2.5
_LARGEST_MULTIPLE = 16  # of the least entry, among entries whose elimination may be free of rounding
_SAMPLED_ENTRIES = 200
# Its incomplete LU, told to drop nothing.
_COMPLETE = {"drop_tol": 0, "drop_rule": "basic", "diag_pivot_thresh": 1, "relax": 1}
_WEAK = 1e-8  # of its row's largest entry, a diagonal one that may be no pivot
_FEW = 10  # weak ones cause little fill if they wait to the end, by when they have filled in
_REGULARIZATION = 1e-9  # of the Schur complement's diagonal, in place of more of them


def as_csc(A: Any, rows: Side = UNCHANGED, columns: Side = UNCHANGED) -> Any:
    """A CSR matrix with its `rows` and `columns` changed, as SuperLU takes it."""
    values, indices = A.data[: A.nnz].astype(double(A.dtype), copy=False), A.indices[: A.nnz]
    if rows.scales is not None:
        values = values * np.repeat(rows.scales, np.diff(A.indptr))
    if columns.scales is not None:
        values = values * columns.scales.take(indices)
    if (places := columns.places()) is not None:
        indices = places.take(indices)
    arrays = values, indices.astype(np.int32, copy=False), A.indptr.astype(np.int32, copy=False)
    changed = scipy.sparse.csr_array(arrays, A.shape)
    return (changed if rows.order is None else changed[rows.order]).tocsc()


def check_rows(A: Any, panel_size: int = _DEFAULT_PANEL) -> None:
    """Raise `MemoryError` if the bytes of its work arrays, one of indices and one of numbers, would overflow."""
    row_bytes = max(4 * (2 * panel_size + 5), double(A.dtype).itemsize * (panel_size + 1))
    most = _MOST_COUNTED // row_bytes
    if A.shape[0] > most:
        raise MemoryError(
            f"A has {A.shape[0]:,} rows, and SuperLU's 32-bit sizes allow {most:,}: try the preconditioner 'auto'"
        )


def check_entries(entries: int) -> None:
    """Raise `MemoryError` if a matrix with so many is too large for its complete LU."""
    if entries > MOST_GIVEN:
        raise MemoryError(
            f"A has {entries:,} entries, and SuperLU's 32-bit sizes allow {MOST_GIVEN:,}: try the preconditioner 'auto'"
        )


def may_cancel(A: Any) -> bool:
    """Whether many columns may vanish exactly in elimination, as for a grid's adjacency matrix or its curl-curl.

    That takes a weak diagonal, and entries that are small multiples of one number. The complete LU goes on after such
    a column, with a pattern that lacks entries, and may call BLAS with negative sizes, which prints errors. The
    incomplete LU puts a pivot in its place and stays sound, but it is slower.
    """
    magnitudes = abs(A.data[: A.nnz])
    if magnitudes.sum() <= (1 + _CANCELLING) * abs(A.diagonal()).sum():
        return False
    magnitudes = magnitudes[magnitudes > 0]
    multiples = magnitudes[:: len(magnitudes) // _SAMPLED_ENTRIES + 1] / magnitudes.min()
    return bool(multiples.max() <= _LARGEST_MULTIPLE and np.allclose(multiples, multiples.round(), rtol=1e-14, atol=0))


def eliminate(A: Any, cancels: bool = False, **options: Any) -> Any:
    """SciPy's ``splu`` of a CSC matrix, or with `cancels` its equal by way of ``spilu``."""
    check_entries(A.nnz)
    check_rows(A, options.get("panel_size", _DEFAULT_PANEL))
    try:
        return spilu(A, **(_COMPLETE | options)) if cancels else splu(A, **options)
    except RuntimeError as error:
        if "singular" in str(error) or "failed to factorize" in str(error):  # the second follows a zero pivot
            raise SingularError("A is singular: LU meets a zero pivot") from None
        raise FactorizationError(f"LU failed: {error}") from None


def _blocking(column_length: float) -> dict[str, int]:
    """Choose the blocking for factors whose typical column is so long.

    SuperLU's defaults waste time on short ones, and its relaxed supernodes can fill with zeros. A panel of over 20
    columns would overrun one of its arrays.
    """
    return {"panel_size": 1 if column_length < 100 else 4 if column_length < 400 else 12, "relax": 1}


def _regularized(A: Any, diagonal: np.ndarray, is_weak: np.ndarray) -> Any:
    """Return A with no pivot far below its Schur complement, so that a saddle-point matrix can be eliminated in any
    order.

    The complement of a weak pivot is a sum of a_ij a_ji / a_jj. Here the a_jj count by their geometric mean: near the
    end of an optimization they span many decades, and the least of them would make the change far too large.
    """
    couplings, strong = A.multiply(A.T), np.where(is_weak, np.inf, diagonal)
    sizes = abs(couplings)
    totals = sizes @ ~is_weak
    means = np.exp(sizes @ np.where(is_weak, 0, np.log(abs(strong))) / totals)
    schur = np.where(totals > 0, np.sign(couplings @ (1 / strong)) * totals / means, 0)
    is_raised = is_weak & (abs(diagonal) < _REGULARIZATION * abs(schur))
    if not (is_raised[diagonal == 0].all() and np.isfinite(schur).all()):
        raise FactorizationError("a zero on the diagonal has no Schur complement")
    return (A - scipy.sparse.diags_array(np.where(is_raised, diagonal + _REGULARIZATION * schur, 0))).tocsr()


def factor_without_pivoting(A: Any, order: np.ndarray, column_length: float) -> Factors:
    """Factor A with the fill that the `order` has promised. The factors may be unstable."""
    diagonal = A.diagonal()
    is_weak = abs(diagonal) <= _WEAK * row_sizes(A)
    if np.count_nonzero(is_weak) > _FEW:
        A = _regularized(A, diagonal, is_weak)
    elif is_weak.any():
        check_structural_rank(A)
        order = np.append(order[~is_weak[order]], order[is_weak[order]])
    options = {"permc_spec": "NATURAL", "diag_pivot_thresh": 0, **_blocking(column_length)}
    lu = OwnedFactors(partial(eliminate, as_csc(A, Side(order), Side(order)), may_cancel(A), **options))
    return SuperLuFactors(A, lu, Side(order), Side(order), has_pivoted=False)


def factor_with_pivoting(A: Any, order: np.ndarray | None, column_length: float) -> Factors:
    """Scale and factor A, with the columns in the given `order`, or else in SuperLU's own."""
    check_structural_rank(A)
    row_scales, column_scales = equilibrate(A, sweeps=4)
    rows, columns = Side(scales=row_scales), Side(order, column_scales)
    options = {"permc_spec": "COLAMD" if order is None else "NATURAL", **_blocking(column_length)}
    lu = OwnedFactors(partial(eliminate, as_csc(A, rows, columns), may_cancel(A), **options))
    return SuperLuFactors(A, lu, rows, columns)


def factor_as_scipy(A: Any, was_csr: bool, column_length: float | None = None) -> Factors:
    """What ``scipy.sparse.linalg.spsolve`` does, which factors the transpose of a CSR matrix. Without a
    `column_length` it has the same rounding errors too, unless A `may_cancel`. A must have sorted rows and no
    repeated entries."""
    options = {} if column_length is None else _blocking(column_length)
    check_structural_rank(A)
    lu = OwnedFactors(partial(eliminate, A.T if was_csr else A.tocsc(), may_cancel(A), **options))
    return SuperLuFactors(A, lu, UNCHANGED, UNCHANGED, is_transposed=was_csr)
