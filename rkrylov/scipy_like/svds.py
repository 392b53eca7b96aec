"""`svds`, with the signature of ``scipy.sparse.linalg.svds``."""

import copy
import warnings
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

from orthogonalizers.arrays import adjoint, double, floating
from rkrylov import arguments
from rkrylov.eigen.singular import SingularValueSolver
from rkrylov.eigen.tall import Tall
from rkrylov.operators.sparse import checked_csr
from rkrylov.result import ConvergenceWarning
from rkrylov.scipy_like.arpack import request_for, require_all, searching

_SOLVERS = ("arpack", "lobpcg", "propack")


def _checked_matrix(A: Any) -> tuple[Any, np.dtype]:
    operator = aslinearoperator(A := arguments.as_scipy(A))
    if len(operator.shape) != 2:
        raise ValueError(f"Only 2-D input is supported for `A`, got shape {operator.shape}")
    if not (np.issubdtype(operator.dtype, np.number) or operator.dtype == bool):
        raise ValueError(f"`A` must be of numeric data type, got {operator.dtype}")
    if 0 in operator.shape:
        raise ValueError("`A` must not be empty.")
    if scipy.sparse.issparse(A):
        A = checked_csr(A, "A")
    else:
        A = np.atleast_2d(arguments.finite_array(A, "A")) if isinstance(A, np.ndarray) else operator
    return A, floating(np.dtype(A.dtype), "A")


def _check_counts(n: int, solver: str, k: Any, ncv: Any, maxiter: Any) -> None:
    """Check the counts with SciPy's messages, which its users' tests may match."""
    if int(k) != k or not 0 < k <= n - (solver != "propack"):
        raise ValueError(f"`k` must be an integer satisfying `0 < k < min(A.shape)`, got {k!r}")
    if solver == "arpack" and ncv is not None and (int(ncv) != ncv or not k < ncv < n):
        raise ValueError(f"`ncv` must be an integer satisfying `k < ncv < min(A.shape)`, got {ncv!r}")
    if maxiter is not None and (int(maxiter) != maxiter or maxiter <= 0):
        raise ValueError(f"`maxiter` must be a positive integer. Got {maxiter!r}")


def _checked_start(v0: Any, length: int) -> np.ndarray:
    v0 = np.atleast_1d(v0)
    if v0.dtype.kind not in "fc":
        raise ValueError(f"`v0` must be of floating or complex floating data type. Got {v0.dtype}")
    if v0.shape != (length,):
        raise ValueError(f"`v0` must have shape {(length,)}, got {v0.shape}")
    return v0


def _generator(seed: Any) -> np.random.Generator | np.random.RandomState:
    if isinstance(seed, np.random.RandomState) and not scipy.__version__.startswith("1.17."):
        return seed  # only that release of SciPy wraps it in a Generator, which draws other numbers
    try:
        return np.random.default_rng(0 if seed is None else seed)
    except TypeError:
        if isinstance(seed, np.random.RandomState):  # which older versions of NumPy do not wrap
            return seed
        raise


def svds(
    A: Any,
    k: int = 6,
    ncv: int | None = None,
    tol: float = 0,
    which: str = "LM",
    v0: Any = None,
    maxiter: int | None = None,
    return_singular_vectors: Any = True,
    solver: str = "arpack",
    rng: Any = None,
    options: Any = None,
    *,
    random_state: Any = None,
) -> Any:
    """The k largest or smallest singular values of A and their vectors, in place of ``scipy.sparse.linalg.svds``.

    Each triplet's residual is recomputed, and each value is right to rounding of the largest.

    Parameters
    ----------
    A : sparse or dense matrix of shape (m, n), or LinearOperator with ``rmatvec``
        Tall, square or wide.
    k : int
        How many triplets to find. Less than ``min(m, n)``, or with ``solver="propack"`` up to that.
    ncv : int, optional
        Vectors in the basis, more than k and less than ``min(m, n)``. By default at least 2 k + 1.
    tol : float
        The tolerance for the singular values. As in SciPy, the residuals ``||A^H u - s v|| / s`` fall to its square.
        0 means as small as rounding allows.
    which : {"LM", "SM"}
        The largest or the smallest. For the smallest, a matrix may be factored.
    v0 : array of shape (min(m, n),), optional
        The vector to start from. With ``solver="propack"`` it has m entries. By default it is random.
    maxiter : int, optional
        Restarts as ARPACK counts them: ``10 min(m, n)`` by default. Ours are shorter, so up to twice as many
        are allowed.
    return_singular_vectors : {True, False, "u", "vh"}
        ``"u"`` or ``"vh"`` returns None for the other.
    solver : {"arpack", "lobpcg", "propack"}
        Each runs the same method, and takes the arguments that it takes in SciPy.
    rng : int or numpy.random.Generator, optional
        For the start vector and the sketches. None is the seed 0, so that calls repeat. Only the start
        vector advances a generator.
    options : dict, optional
        Unused, as in SciPy.
    random_state : int or numpy.random.RandomState, optional
        SciPy's older name for `rng`.

    Returns
    -------
    u : ndarray of shape (m, k)
        With orthonormal columns. Without `return_singular_vectors`, only `s` is returned.
    s : ndarray of shape (k,)
        In ascending order.
    vh : ndarray of shape (k, n)
        With orthonormal rows.

    Raises
    ------
    scipy.sparse.linalg.ArpackNoConvergence
        It holds the eigenpairs of A^H A that have converged.

    Examples
    --------
    >>> A = scipy.sparse.diags_array(np.arange(50.0), shape=(80, 50))
    >>> u, s, vh = rkrylov.svds(A, k=2)
    >>> s.round(6), u.shape, vh.shape
    (array([48., 49.]), (80, 2), (2, 50))
    """
    if (solver := str(solver).lower()) not in _SOLVERS:
        raise ValueError(f"solver must be one of {', '.join(_SOLVERS)}, got {solver!r}")
    A, dtype = _checked_matrix(A)
    _check_counts(n := min(A.shape), solver, k, ncv, maxiter)
    if tol < 0 or not np.isfinite(tol):
        raise ValueError(f"`tol` must be a non-negative floating point value. Got {tol!r}")
    if (which := str(which).upper()) not in ("LM", "SM"):
        raise ValueError(f"`which` must be in LM, SM, got {which!r}")
    if return_singular_vectors not in (True, False, "u", "vh"):
        raise ValueError(f"`return_singular_vectors` must be in True, False, 'u', 'vh': {return_singular_vectors!r}")
    rng = _generator(random_state if rng is None else rng)
    v0 = rng.standard_normal(n) if v0 is None else _checked_start(v0, A.shape[0] if solver == "propack" else n)
    seed = int.from_bytes(copy.deepcopy(rng).bytes(16), "little")  # as in SciPy, only v0 advances the caller's
    ncv = int(ncv) if ncv is not None and solver == "arpack" else None
    maxiter = int(maxiter) if maxiter is not None else None

    with searching():
        B = Tall(A, dtype)
        if len(v0) != n:
            v0 = B.adjoint_times((v0 if dtype.kind == "c" else v0.real)[:, None].astype(double(dtype)))
        end = "LR" if which == "LM" else "SR"
        request = request_for(n, dtype, int(k), end, v0, ncv, maxiter, float(tol) ** 2, seed, "auto")
        needs_U = return_singular_vectors in (True, "vh" if B.is_adjoint else "u")
        found, triplets, poor = SingularValueSolver(B, request, needs_U).run()
        found = found._replace(values=found.values / B.scale / B.scale)
    require_all(request.k, found)
    assert triplets is not None
    if poor:
        message = (
            f"svds leaves a residual of {poor / B.scale:.1e}: is rmatvec the adjoint of matvec, and are both linear? "
            "The smallest values of an ill-conditioned A need its entries"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    s = (triplets.s / B.scale).astype(np.finfo(dtype).dtype)
    if not return_singular_vectors:
        return s
    U, V = (triplets.V, triplets.U) if B.is_adjoint else (triplets.U, triplets.V)
    u = None if return_singular_vectors == "vh" else U.astype(dtype, copy=False)
    return u, s, None if return_singular_vectors == "u" else adjoint(V).astype(dtype, copy=False)
