"""`qr`: checks the arguments, runs a method, and explains a failure."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import floating
from orthogonalizers.factorizations import automatic, cholesky, randomized
from orthogonalizers.factorizations.implicit import ImplicitQ
from orthogonalizers.factorizations.request import QRRequest
from orthogonalizers.factorizations.result import Breakdown, Factors, QRResult
from orthogonalizers.factorizations.tall import Tall
from orthogonalizers.rows import DistributedRows, Rows
from orthogonalizers.runtime.blas import serial_blas
from orthogonalizers.sketches.source import SketchSource
from orthogonalizers.small import require_finite


class _Method(NamedTuple):
    run: Callable[[QRRequest], Factors]
    options: tuple[str, ...] = ()
    instead: str = "'auto', or 'rrrcholqr2' to reveal the rank"
    any_shape: bool = False


_SKETCH = ("sketch", "sketch_size")
METHODS = {
    "auto": _Method(automatic.auto, _SKETCH, "'householder'", any_shape=True),
    "rcholqr": _Method(randomized.rcholqr, _SKETCH, "'rrrcholqr' or 'auto'"),
    "rcholqr2": _Method(randomized.rcholqr2, (*_SKETCH, "implicit")),
    "rrrcholqr": _Method(
        randomized.rrrcholqr, (*_SKETCH, "tol", "rank"), "'auto', or the default tol and sketch", True
    ),
    "rrrcholqr2": _Method(
        randomized.rrrcholqr2, (*_SKETCH, "tol", "rank", "implicit"), "'auto', or the default tol and sketch", True
    ),
    "sketched_svd": _Method(randomized.sketched_svd, _SKETCH, "'rrrcholqr' or 'auto'"),
    "cholqr": _Method(cholesky.cholqr, instead="'rcholqr2' or 'auto'"),
    "cholqr2": _Method(cholesky.cholqr2, instead="'rcholqr2' or 'auto'"),
    "scholqr2": _Method(cholesky.scholqr2, instead="'rrrcholqr' or 'auto'"),
    "scholqr3": _Method(cholesky.scholqr3),
    "householder": _Method(automatic.householder, any_shape=True),
}


def as_matrix(X: Any) -> np.ndarray:
    """X as an array, without copying or converting it."""
    if scipy.sparse.issparse(X):
        raise TypeError(f"X must be a dense array, got {type(X).__name__}; call its toarray()")
    if np.ma.is_masked(X):
        raise ValueError("X has masked entries; call its filled()")
    X = np.asarray(X)
    floating(X.dtype, "X")
    if X.ndim != 2:
        raise ValueError(f"X must be a matrix, got shape {X.shape}")
    return X


def _check_options(method: Any, given: dict[str, Any]) -> None:
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, METHODS))}, got {method!r}")
    for name, value in given.items():
        if value is not None and name not in METHODS[method].options:
            takers = ", ".join(repr(other) for other, entry in METHODS.items() if name in entry.options)
            raise ValueError(f"method {method!r} takes no {name}; these do: {takers}")
    tol, rank = given["tol"], given["rank"]
    if tol is not None and not (isinstance(tol, Real) and 0 <= float(tol) < 1):
        raise ValueError(f"tol must be at least 0 and below 1, got {tol!r}")
    if rank is not None and not (isinstance(rank, Integral) and int(rank) >= 0):
        raise ValueError(f"rank must be an integer that is not negative, got {rank!r}")


def _agree(
    comm: Any, prepare: Callable[[], np.ndarray], settings: tuple[Any, ...], rng: Any
) -> tuple[np.ndarray, Rows, Any]:
    """Check every rank's arguments in one exchange, so that all go on or all raise. Rank 0 supplies the `rng`."""
    try:
        X = prepare()
        mine: tuple[Any, ...] = (None, len(X), (X.shape[1], X.dtype.name, *settings))
    except (ValueError, TypeError) as error:
        mine = (error, 0, ())
    seed = np.random.SeedSequence().entropy if rng is None else rng
    everyone = comm.allgather((*mine, seed if comm.Get_rank() == 0 else None))
    for rank, (failure, _, shared, _) in enumerate(everyone):
        if failure is not None:
            raise type(failure)(f"on rank {rank}: {failure}")
        if shared != everyone[0][2]:
            raise ValueError(
                f"rank {rank} differs from rank 0 in columns, dtype or options: {shared} and {everyone[0][2]}"
            )
    return X, DistributedRows(comm, [entry[1] for entry in everyone]), everyone[0][3]


def qr(
    X: Any,
    method: str = "auto",
    *,
    overwrite: bool = False,
    tol: float | None = None,
    rank: int | None = None,
    implicit: bool = False,
    sketch: Any = None,
    sketch_size: int | None = None,
    rng: Any = 0,
    check: bool = True,
    comm: Any = None,
) -> QRResult:
    """The thin QR factorization ``X[:, f.perm] = f.Q @ f.R``, fast when X is tall and skinny.

    Parameters
    ----------
    X : array of shape (m, n)
        Any memory order; C order is fastest. Q and R have its precision. Sketches and small factorizations are always
        in double precision.
    method : str
        ``"auto"`` gives an orthonormal Q and no permutation for any finite X. Orthonormal too, where they work, are
        ``"rcholqr2"``, ``"rrrcholqr2"``, ``"cholqr"``, ``"cholqr2"``, ``"scholqr3"`` and ``"householder"``.
        ``"rcholqr"``, ``"rrrcholqr"``, ``"sketched_svd"`` and ``"scholqr2"`` give a well-conditioned Q for less. The
        two ``"rrr"`` methods pivot and reveal the rank.
    overwrite : bool
        Let Q take X's memory. X is then undefined, also after an error.
    tol : float, optional
        Drop the trailing columns whose part of the normalised R has a Frobenius norm below ``tol * norm(R, 2)``. By
        default, a column is dropped only if what it adds is rounding error.
    rank : int, optional
        Keep at most this many columns, and size the sketch by that, so X may be large both ways.
    implicit : bool
        For ``"rcholqr2"`` and ``"rrrcholqr2"``: return Q as a LinearOperator, and save the last pass.
    sketch : str, matrix, function or Sketch, optional
        The names are ``"sparse_sign"`` (the default), ``"gaussian"``, ``"rademacher"``, ``"srht"``, ``"countsketch"``
        and ``"leverage"``.
    sketch_size : int, optional
        Rows of a named sketch: 3 n and at least 128 by default.
    rng : int, numpy.random.Generator or None
        The source of the sketch.
    check : bool
        If False, return a poor Q where the method would raise for it. This is for studies of stability.
    comm : mpi4py communicator, optional
        X and Q are then this rank's rows, in rank order, and every rank gets R.

    Returns
    -------
    QRResult

    Raises
    ------
    numpy.linalg.LinAlgError
        If a named method breaks down. The message names one to use instead.
    ValueError
        If X holds NaN or inf.

    Examples
    --------
    >>> X = problems.tall_graded(500, 6, sigma=1e-3)
    >>> Q, R = rkrylov.qr(X)
    >>> np.allclose(Q @ R, X) and np.allclose(Q.T @ Q, np.eye(6))
    True
    """

    def prepare() -> np.ndarray:
        options = {"tol": tol, "rank": rank, "implicit": implicit or None, "sketch": sketch, "sketch_size": sketch_size}
        _check_options(method, options)
        array = as_matrix(X)
        return array.astype(floating(array.dtype, "X"), copy=False)

    if comm is None:
        data = prepare()
        rows = Rows(len(data))
    else:
        kind = sketch if isinstance(sketch, str) else None
        settings = (method, overwrite, tol, rank, implicit, kind, sketch_size, check)
        data, rows, rng = _agree(comm, prepare, settings, rng)
    tall = Tall(data, rows, overwrite)
    request = QRRequest(
        tall, SketchSource(sketch, sketch_size, rows, rng), tol, rank, implicit, check or method == "auto"
    )
    with serial_blas(), np.errstate(all="ignore"):
        factors = factor(request, method)
    R, n = factors.R, data.shape[1]
    Q = ImplicitQ(tall.data, np.eye(0) if factors.last is None else factors.last, rows) if implicit else tall.data
    perm = np.arange(n) if factors.perm is None else factors.perm
    return QRResult(Q, R, perm, len(R), factors.S, factors.sketch, factors.method or method)


def factor(request: QRRequest, name: str) -> Factors:
    tall, method, n = request.tall, METHODS[name], request.tall.X.shape[1]
    if not tall.rows.total or not n:
        tall.empty()
        return Factors(np.empty((0, n), tall.dtype), method="householder" if name == "auto" else name)
    try:
        if tall.rows.total < n and not method.any_shape:
            raise Breakdown(f"X has more columns ({n}) than rows ({tall.rows.total})")
        factors = method.run(request)
        factors.R = require_finite(factors.R.astype(tall.dtype))
        return factors
    except (Breakdown, FloatingPointError) as error:
        if tall.intact and not tall.is_finite():
            raise ValueError("X must be finite, but it holds NaN or inf") from None
        if isinstance(error, FloatingPointError):
            advice = "Scale X down" if name in ("auto", "householder") else "Use method='auto', or scale X down"
            raise np.linalg.LinAlgError(
                f"{name} broke down: a value is too large for {tall.dtype}. {advice}."
            ) from None
        raise np.linalg.LinAlgError(f"{name} broke down: {error}. Use method={method.instead}.") from None
