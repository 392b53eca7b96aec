"""What `eigs`, `eigsh` and `svds` share: the arguments and the errors of SciPy's fronts to ARPACK."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator

from orthogonalizers.arrays import COMPLEX64, FLOAT64, column_norms, epsilon
from orthogonalizers.block import require_orthonormal
from rkrylov import arguments
from rkrylov.eigen.problem import Eigenproblem, Shift
from rkrylov.eigen.search import Found
from rkrylov.eigen.solver import Request
from rkrylov.linear.options import checked_options
from rkrylov.operators import as_operator
from rkrylov.operators.base import Operator
from rkrylov.operators.foreign import library_code
from rkrylov.result import ConvergenceWarning

# Our restarts keep more vectors than ARPACK's, and so make fewer new ones. A maxiter that suits it must suit us.
_CYCLES_A_RESTART = 2
_LEAST_ROOM = 8  # in the basis beside the wanted vectors, for the search for their copies
_FEW_RESTARTS = 10  # a maxiter below it is meant to cut the search short


class ZeroStartError(ArpackError, ValueError):
    """SciPy raises the first for a zero `v0`, and earlier releases of rkrylov the second."""

    def __init__(self, message: str) -> None:
        RuntimeError.__init__(self, message)


def order_of(A: Any, M: Any, k: Any) -> int:
    shape = np.shape(A)
    if len(shape) > 2:
        raise ValueError(f"expected 2-D input, got shape {shape}")
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"expected square matrix (shape={shape})")
    if M is not None and np.shape(M) != shape:
        raise ValueError(f"wrong M dimensions {np.shape(M)}, should be {shape}")
    if k <= 0:
        raise ValueError(f"k={k} must be greater than 0.")
    return shape[0]


def require_dense(A: Any, M: Any, case: str, function: str) -> None:
    """Warn that in this `case` a `function` of ``scipy.linalg`` finds all pairs, and refuse what it cannot take."""
    dense = f"scipy.linalg.{function}"
    warnings.warn(f"{case} for N * N square matrix. Attempting to use {dense} instead.", RuntimeWarning, 3)
    if scipy.sparse.issparse(A):
        raise TypeError(f"Cannot use {dense} for sparse A with {case}. Pass A.toarray(), or reduce k.")
    for name, matrix in ("A", A), ("M", M):
        if isinstance(matrix, LinearOperator):
            raise TypeError(f"Cannot use {dense} for LinearOperator {name} with {case}.")


class Pencil:
    """The user's A, M and inverse as operators, with the type of their data."""

    def __init__(self, A: Any, M: Any, sigma: Any, Minv: Any, OPinv: Any) -> None:
        if sigma is None and OPinv is not None:
            raise ValueError("OPinv should not be specified with sigma = None.")
        if Minv is not None and (M is None or sigma is not None):
            raise ValueError(f"Minv should not be specified {'with M = None' if sigma is None else 'when sigma is'}.")
        if sigma is not None and not np.isfinite(sigma):
            raise ValueError(f"sigma must be finite, got {sigma!r}")
        given = {"A": A, "M": M, "Minv": Minv, "OPinv": OPinv}
        operators = {name: as_operator(value, name) for name, value in given.items() if value is not None}
        self.size, self.dtype = np.shape(A)[0], operators["A"].dtype or FLOAT64
        if M is not None and np.iscomplexobj(M):
            self.dtype = np.promote_types(self.dtype, COMPLEX64)
        for name, operator in operators.items():
            if operator.size not in (None, self.size):
                raise ValueError(f"{name} must be {self.size} x {self.size} like A, got order {operator.size}")
        self._bound: dict[str, Operator] = {name: op.bound_to(self.dtype, True) for name, op in operators.items()}
        self._sigma = sigma if sigma is None else complex(sigma) if np.imag(sigma) else float(np.real(sigma))

    def problem(self, mode: str = "normal", imaginary: bool = False) -> Eigenproblem:
        """It factors what must be inverted."""
        shift = Shift(self._sigma, self._bound.get("Minv") or self._bound.get("OPinv"), mode, imaginary)
        return Eigenproblem(self._bound["A"], self._bound.get("M"), shift, self.dtype)


def _start_vector(v0: Any, rows: int, dtype: np.dtype) -> np.ndarray | None:
    if v0 is None:
        return None
    v = arguments.finite_array(v0, "v0").ravel()
    v = v if dtype.kind == "c" else v.real
    if len(v) != rows:
        raise ValueError(f"v0 must be a vector of {rows} entries, got shape {np.shape(v0)}")
    if not v.any():
        raise ZeroStartError("ARPACK error -9: Starting vector is zero. v0 must be a nonzero vector")
    with library_code():  # or BLAS's threads would wake, and spin against ours for a tenth of a second
        return v / column_norms(v[:, None])


def request_for(
    rows: int, dtype: np.dtype, k: int, which: str, v0: Any, ncv: Any, maxiter: Any, tol: float, rng: Any, method: Any
) -> Request:
    """`method` is the orthogonalizer."""
    if maxiter is not None and maxiter <= 0:
        raise ValueError(f"maxiter must be positive, maxiter={maxiter}")
    size = None if ncv is None else min(max(arguments.integer(ncv, "ncv"), k + (_LEAST_ROOM if k > 1 else 2)), rows)
    generator = np.random.default_rng(0 if rng is None else rng)
    options = checked_options({"orthogonalizer": method, "rng": generator, "basis_dtype": "d"})
    require_orthonormal(options.orthogonalizer, "the search for eigenvalues")
    tolerance = max(float(tol), epsilon(dtype))
    restarts = maxiter or max(10 * rows, 100)
    cycles = restarts if restarts < _FEW_RESTARTS else _CYCLES_A_RESTART * restarts
    return Request(k, which, size, tolerance, cycles, _start_vector(v0, rows, dtype), options)


class searching(library_code):
    """The ``with`` block around a search. A user's exception passes untouched, since it may be frozen."""

    def __exit__(self, *failure: Any) -> None:
        super().__exit__(*failure)
        if isinstance(failure[1], FloatingPointError):
            raise ValueError("a product with A, or a solve for the shift, holds NaN or inf") from None


def require_all(k: int, found: Found) -> None:
    if len(found.values) < k:
        message = f"No convergence ({found.cycles} iterations, {len(found.values)}/{k} eigenvectors converged)"
        raise ArpackNoConvergence(message, found.values, found.vectors)
    if found.may_lack_copies:
        message = (
            "the pairs have converged, but a further copy of one of their values could not be ruled out. "
            "They may be ill conditioned: a smaller tol, a larger ncv or a shift sigma may tell"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
