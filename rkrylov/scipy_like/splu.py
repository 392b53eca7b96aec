"""`splu`, with the contract of ``scipy.sparse.linalg.splu``."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import SparseEfficiencyWarning
from scipy.sparse.linalg import splu as scipys_splu

from orthogonalizers.arrays import double, epsilon, floating
from orthogonalizers.runtime.machine import machine_memory
from rkrylov.arguments import as_scipy
from rkrylov.direct.analysis import SMALL_ENTRIES, Analysis, Purpose, is_wide
from rkrylov.direct.probe import trusted_inverse
from rkrylov.direct.refinement import precision_for
from rkrylov.direct.solver import DirectSolver
from rkrylov.operators.foreign import library_code
from rkrylov.operators.matching import FactorizationError
from rkrylov.operators.sparse import alike, check_structure
from rkrylov.operators.survey import Survey
from rkrylov.scipy_like.lu import LU, OurLU

LEAST_ENTRIES = 10_000  # of A. SuperLU factors a smaller one in about the time that looking at it takes
_BLOCKING = {"panel_size": 4, "relax": 1}  # which suits all but very long columns better than SuperLU's defaults
# Options that change only how SuperLU gets its factors, or that `OurLU` honours when those are read.
_UNDERSTOOD = {"ColPerm", "DiagPivotThresh", "PanelSize", "Relax", "SymmetricMode", "Equil"}


def _is_for_superlu(asked: dict[str, Any]) -> bool:
    """Whether the caller's arguments call for SuperLU's own factors. It raises SciPy's error for a bad one."""
    if not asked:
        return False
    scipys_splu(scipy.sparse.eye_array(1, format="csc"), **asked)
    options = dict(asked.get("options", {}))
    ordering = options.get("ColPerm", asked.get("permc_spec"))
    return not options.keys() <= _UNDERSTOOD or ordering == 0 or str(ordering).upper() in ("NATURAL", "B'NATURAL'")


def _in_superlus_order(A: Any, asked: dict[str, Any]) -> LU:
    """Rounding decides whether a pivot is 0, so where one is near that, it is SciPy's very call that decides."""
    with suppress(RuntimeError):
        lu = LU(A, _BLOCKING | asked)
        pivots = abs(lu._pivots())
        sample = np.sort(pivots[:: len(pivots) // 100 + 1])
        if pivots.min() > epsilon(pivots.dtype) ** (2 / 3) * sample[len(sample) // 2]:
            return lu
    return LU(A, asked)


def _as_suits(A: Any, asked: dict[str, Any]) -> LU:
    dtype = floating(np.promote_types(A.dtype, np.float32), "A")
    if A.nnz <= SMALL_ENTRIES and not is_wide(Survey(alike(A, scipy.sparse.csr_array, A.data))):
        return _in_superlus_order(A, asked)
    rows = A.tocsr().astype(double(dtype), copy=False)
    analysis = Analysis(Survey(rows), machine_memory() // 2)
    if not (np.isfinite(rows.data).all() and analysis.beats_superlu):
        return _in_superlus_order(A, asked)
    with suppress(FactorizationError, MemoryError):
        factors = DirectSolver(analysis, Purpose(is_reused=True)).latest
        if (inverse := trusted_inverse(rows, factors, precision_for(dtype))) is not None:
            return OurLU(rows, dtype, asked, factors, inverse)
    return LU(A, asked)  # A may be singular


def factor(given: Any, asked: dict[str, Any]) -> LU:
    """`asked` has those of `splu`'s other arguments that are not None."""
    A = as_scipy(given)
    if A is not given:
        return LU(given, asked)  # SciPy gives the factors the caller's kind of array
    if not (scipy.sparse.issparse(A) and A.format == "csc"):
        A = scipy.sparse.csc_array(A)
        warnings.warn("splu converted its input to CSC format", SparseEfficiencyWarning, stacklevel=3)
    is_ordinary = A.shape[0] == A.shape[1] and np.can_cast(A.dtype, np.complex128)
    if A.nnz < LEAST_ENTRIES or not is_ordinary:
        return LU(A, asked)
    check_structure(A, "A")
    A.sum_duplicates()
    is_for_superlu = _is_for_superlu(asked)
    with library_code():
        return _in_superlus_order(A, asked) if is_for_superlu else _as_suits(A, asked)


def splu(
    A: Any,
    permc_spec: str | int | None = None,
    diag_pivot_thresh: float | None = None,
    relax: int | None = None,
    panel_size: int | None = None,
    options: dict[str, Any] | None = None,
) -> LU:
    """Factor A once for many solves, in place of ``scipy.sparse.linalg.splu``.

    It chooses its own order and pivots. A probe then tells whether solves need refinement to be as accurate as SciPy's.
    A small matrix, or one that may be singular, goes to SciPy's function with your arguments.

    Parameters
    ----------
    A : sparse square matrix
        Any format but CSC is converted, with a warning. It may be changed afterwards.
    permc_spec : str or int, optional
        ``"NATURAL"`` keeps the order of the columns. Any other of SciPy's choices lets us take our own.
    diag_pivot_thresh : float, optional
        The threshold for pivoting, between 0 and 1. The factors that you read obey it.
    relax : int, optional
        For SuperLU, where the call goes to it.
    panel_size : int, optional
        Likewise.
    options : dict, optional
        SuperLU's options, as in SciPy.

    Returns
    -------
    object
        It has SciPy's ``solve(rhs, trans)``, ``L``, ``U``, ``perm_r``, ``perm_c``, ``shape`` and ``nnz``, with
        Pr A Pc = L U. It also has ``slogdet()``, solves for a sparse right-hand side, and can be pickled.

    Raises
    ------
    RuntimeError
        If A is exactly singular.

    Examples
    --------
    >>> lu = rkrylov.splu(scipy.sparse.csc_array([[4.0, 1.0], [2.0, 3.0]]))
    >>> lu.solve(np.array([6.0, 8.0])).round(6)
    array([1., 2.])
    >>> sign, log = lu.slogdet()
    >>> float(sign * np.exp(log).round(6))
    10.0
    """
    given = {
        "permc_spec": permc_spec,
        "diag_pivot_thresh": diag_pivot_thresh,
        "relax": relax,
        "panel_size": panel_size,
        "options": options and dict(options),
    }
    return factor(A, {name: value for name, value in given.items() if value is not None})
