"""`expm_multiply`, with the contract of ``scipy.sparse.linalg.expm_multiply``."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator
from scipy.sparse.linalg import expm_multiply as scipys_expm_multiply

from orthogonalizers.arrays import double, floating
from orthogonalizers.block import as_orthogonalizer
from rkrylov import arguments
from rkrylov.operators import as_operator, canonical
from rkrylov.operators.base import ComplexResult
from rkrylov.operators.foreign import call_user, library_code

_NO_TRACE = "Trace of LinearOperator not available"  # as SciPy's warning begins


def _is_ordinary(A: Any, B: Any, start: Any, stop: Any) -> bool:
    """SciPy's function takes all else, and raises its errors."""
    if not (scipy.sparse.issparse(A) or isinstance(A, LinearOperator) or type(A) is np.ndarray):
        return False
    if type(B) is not np.ndarray or B.ndim not in (1, 2) or not B.size or A.shape != (len(B), len(B)):
        return False
    are_numbers = all(part.dtype is not None and np.can_cast(part.dtype, np.complex128) for part in (A, B))
    return are_numbers and not (np.iscomplexobj(start) or np.iscomplexobj(stop)) and bool(np.isfinite(B).all())


def _grid(start: Any, stop: Any, num: int | None, endpoint: bool | None) -> tuple[np.ndarray, float]:
    """The times, and the step."""
    times, step = np.linspace(start, stop, 50 if num is None else num, endpoint is None or endpoint, retstep=True)
    if len(times) < 2:
        raise ValueError("at least two time points are required")
    if not np.isfinite(times).all():
        raise ValueError(f"the times must be finite, got start={start!r} and stop={stop!r}")
    return times, float(step)


def _by_scipy(A: LinearOperator, trace: complex | None, X: np.ndarray, step: float, out: np.ndarray) -> None:
    """`Exponential.advance` by its series, which is right only for a grid that runs forwards from 0."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _NO_TRACE)
        scaled_trace = None if trace is None else step * trace
        given = X[:, 0] if X.shape[1] == 1 else X
        grid = scipys_expm_multiply(step * A, given, 0, len(out), len(out) + 1, traceA=scaled_trace)
    out[...] = grid[1:].reshape(out.shape)


def _on_grid(A: Any, B: np.ndarray, times: np.ndarray, step: float, trace: Any, orthogonalizer: Any) -> np.ndarray:
    """It goes outwards from the time 0 on either side, since a way back would magnify errors."""
    from rkrylov.krylov.exponential.projection import Unreliable
    from rkrylov.linear.exponential import Exponential

    if scipy.sparse.issparse(A) and A.format in ("csr", "csc") and not A.has_canonical_format:
        A = canonical(A.tocsr())
    operator = as_operator(A, "A")
    dtype = double(np.promote_types(floating(A.dtype, "A"), floating(B.dtype, "B")))
    block = B.reshape(len(B), -1).astype(dtype, copy=False)

    def advance(X: np.ndarray, time: float, out: np.ndarray) -> None:
        with suppress(Unreliable, FloatingPointError):
            exponential.advance(X, time, out)
            return
        call_user(_by_scipy, A, trace, X, time, out)

    results = np.empty((len(times), *block.shape), dtype)
    with library_code():
        exponential = Exponential(operator.bound_to(dtype, True), orthogonalizer)
        forwards = np.count_nonzero(times >= 0 if step >= 0 else times <= 0)  # the later ones, which go with the step
        behind = len(times) - forwards
        for side, own, own_step in (
            (results[behind:], times[behind:], step),
            (results[:behind][::-1], times[:behind][::-1], -step),
        ):
            if len(side):
                advance(block, float(own[0]), side[:1])
            if len(side) > 1:
                advance(side[0], own_step, side[1:])
    return results.reshape(len(times), *B.shape)


def expm_multiply(
    A: Any,
    B: Any,
    start: float | None = None,
    stop: float | None = None,
    num: int | None = None,
    endpoint: bool | None = None,
    traceA: complex | None = None,
    *,
    orthogonalizer: Any = "auto",
) -> Any:
    """exp(A) B, or exp(t A) B on a grid of times, in place of ``scipy.sparse.linalg.expm_multiply``.

    It projects on Krylov spaces. It sums the Taylor series where that is cheaper, and where the error of a projection
    could exceed that of the series. If the matrix t A has no negative entry off its diagonal and B has none at all,
    neither has the result.

    Parameters
    ----------
    A : sparse or dense square matrix, or LinearOperator
        The matrix whose exponential is applied.
    B : array of shape (m,) or (m, s)
        A vector, or one in each column. A sparse B goes to SciPy's function.
    start : float, optional
        The first time. The times are those of ``numpy.linspace(start, stop, num, endpoint)``.
    stop : float, optional
        The end of the times.
    num : int, optional
        How many there are: 50 by default.
    endpoint : bool, optional
        Whether `stop` is one of them, as it is by default.
    traceA : float or complex, optional
        The trace of an operator, for the Taylor series. As with SciPy's, leaving it out issues a warning.
    orthogonalizer : str, or an `Orthogonalizer` class or instance
        Any that `solve` takes selects Arnoldi's method with that. ``"auto"`` takes a short recurrence.

    Returns
    -------
    ndarray
        Shaped like B. With a grid, it has one more axis in front, for the times.

    Raises
    ------
    ValueError
        For shapes that do not fit, for NaN or inf in A, and for a norm of t A beyond 1e12.

    Examples
    --------
    >>> A = scipy.sparse.csr_array([[0.0, -1.0], [1.0, 0.0]])
    >>> rkrylov.expm_multiply(A, np.array([1.0, 0.0]), 0, np.pi / 3, 3).round(3)
    array([[1.   , 0.   ],
           [0.866, 0.5  ],
           [0.5  , 0.866]])
    """
    method = None if arguments.is_auto(orthogonalizer) else as_orthogonalizer(orthogonalizer)
    if not _is_ordinary(A, B, start, stop):
        return scipys_expm_multiply(A, B, start, stop, num, endpoint, traceA)
    has_grid = any(argument is not None for argument in (start, stop, num, endpoint))
    times, step = _grid(start, stop, num, endpoint) if has_grid else (np.ones(1), 0.0)
    try:
        X = _on_grid(A, B, times, step, traceA, method)
    except ComplexResult:  # an operator shows its field only when it is called
        B = B.astype(np.promote_types(B.dtype, np.complex64))
        X = _on_grid(A, B, times, step, traceA, method)
    if traceA is None and isinstance(A, LinearOperator):
        warnings.warn(f"{_NO_TRACE}, it will be estimated if needed. Provide `traceA` to save that.", stacklevel=2)
    if not (np.isfinite(X[0]).all() and np.isfinite(X[-1]).all()):
        warnings.warn("overflow encountered in expm_multiply", RuntimeWarning, stacklevel=2)
    return X if has_grid else X[0].astype(np.promote_types(floating(A.dtype, "A"), B.dtype), copy=False)
