"""`eigsh`, with the signature of ``scipy.sparse.linalg.eigsh``."""

import warnings
from typing import Any

import numpy as np
import scipy.linalg

from rkrylov import arguments
from rkrylov.eigen.problem import Eigenproblem
from rkrylov.eigen.search import Found
from rkrylov.eigen.solver import Eigensolver, Request, both_ends
from rkrylov.scipy_like.arpack import Pencil, order_of, request_for, require_all, require_dense, searching

_WHICH = {"LM": "LM", "SM": "SM", "LA": "LR", "SA": "SR", "BE": "BE"}  # and what `eigs` calls it
_COMPLEX_WHICH = {"LR": "LR", "SR": "SR"}  # which SciPy passes on to its ``eigs``
_MODES = ("normal", "buckling", "cayley")
_NOT_HERMITIAN = 1e-5  # an asymmetry beyond what rounding to single precision leaves


def _search(problem: Eigenproblem, request: Request) -> Found:
    """Real values, the most wanted first. What is not quite Hermitian is solved as it is, and then made to look so."""
    found = both_ends(problem, request) if request.which == "BE" else Eigensolver(problem, request).run()
    vectors = found.vectors
    if problem.asymmetry <= _NOT_HERMITIAN and (request.which == "BE" or not problem.is_hermitian):
        vectors = problem.orthonormalized(found.values, vectors)
    return found._replace(values=found.values.real, vectors=vectors if problem.dtype.kind == "c" else vectors.real)


def _arpacks_order(values: np.ndarray, is_complex: bool, is_shifted: bool, with_vectors: bool, which: str) -> Any:
    """Return ARPACK's order, for values that have the most wanted first."""
    if is_complex:
        return slice(None) if with_vectors else slice(None, None, -1)
    return np.argsort(values, kind="stable") if with_vectors or is_shifted or which == "BE" else slice(None, None, -1)


def eigsh(
    A: Any,
    k: int = 6,
    M: Any = None,
    sigma: Any = None,
    which: str = "LM",
    v0: Any = None,
    ncv: int | None = None,
    maxiter: int | None = None,
    tol: float = 0,
    return_eigenvectors: bool = True,
    Minv: Any = None,
    OPinv: Any = None,
    mode: str = "normal",
    rng: Any = None,
    *,
    orthogonalizer: Any = "auto",
) -> Any:
    """k eigenpairs of a symmetric or Hermitian A x = lambda M x, in place of ``scipy.sparse.linalg.eigsh``.

    A pair is returned only if its recomputed residual passes. Repeated eigenvalues are searched for.

    Parameters
    ----------
    A : sparse or dense square matrix, or LinearOperator
        If it is plainly not Hermitian, you get a warning and the real parts of its eigenpairs.
    k : int
        How many pairs to find. Less than the order m of A.
    M : like A, optional
        The mass matrix: positive definite, or with `sigma` semidefinite. For buckling, A is the definite one.
    sigma : float, optional
        Find the eigenvalues near it. `which` then refers to the transformed values that `mode` names.
    which : {"LM", "SM", "LA", "SA", "BE"}
        The largest or smallest in magnitude, the largest or smallest with their sign, or half from each end.
    v0 : array of shape (m,), optional
        The vector to start from. By default it is random.
    ncv : int, optional
        Vectors in the basis, more than k. By default at least 2 k + 1.
    maxiter : int, optional
        Restarts as ARPACK counts them: 10 m by default. Ours are shorter, so up to twice as many are allowed.
    tol : float
        Of ``||A x - lambda x|| / |lambda|``. 0 means as small as rounding allows.
    return_eigenvectors : bool
        False returns the values alone.
    Minv : like A, optional
        The inverse of M, for a problem without `sigma`. By default M is factored, or solved with by GMRES.
    OPinv : like A, optional
        The inverse of ``A - sigma M``, with the same default.
    mode : {"normal", "buckling", "cayley"}
        With `sigma`, the transformed values are 1, lambda, or ``lambda + sigma``, over ``lambda - sigma``.
    rng : int or numpy.random.Generator, optional
        For the start vector and the sketches. None is the seed 0, so that calls repeat.
    orthogonalizer : str or Orthogonalizer
        As for `solve`.

    Returns
    -------
    w : real ndarray of shape (k,)
        In SciPy's order. For a real A that is ascending, but without vectors and `sigma` the most wanted comes last.
    v : ndarray of shape (m, k)
        If `return_eigenvectors`. They are orthonormal in the inner product of M, or for buckling of A.

    Raises
    ------
    scipy.sparse.linalg.ArpackNoConvergence
        It holds the pairs that have converged.

    Examples
    --------
    >>> A = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(999, 999))
    >>> w, v = rkrylov.eigsh(A, k=3, sigma=0)
    >>> (np.sqrt(w) * 1000 / np.pi).round(3)
    array([1., 2., 3.])
    """
    A, M = arguments.as_scipy(A), arguments.as_scipy(M)
    m = order_of(A, M, k)
    if (k := arguments.integer(k, "k")) >= m:
        require_dense(A, M, "k >= N", "eigh")
        return scipy.linalg.eigh(A, b=M, eigvals_only=not return_eigenvectors)
    pencil = Pencil(A, M, sigma, Minv, OPinv)
    is_complex = pencil.dtype.kind == "c"
    if sigma is not None and mode not in _MODES:
        raise ValueError(f"unrecognized mode '{mode}'")
    if (end := (_WHICH | _COMPLEX_WHICH if is_complex else _WHICH).get(which)) is None:
        raise ValueError(f"which must be one of {' '.join(_WHICH)}, got {which!r}")
    if ncv is not None and ncv <= k:
        raise ValueError(f"ncv must be k<ncv<=n, ncv={ncv}")
    request = request_for(m, pencil.dtype, k, end, v0, ncv, maxiter, tol, rng, orthogonalizer)

    with searching():
        problem = pencil.problem("normal" if sigma is None else mode)
        found = _search(problem, request)
    if problem.asymmetry > _NOT_HERMITIAN:
        message = "A or M is not symmetric or Hermitian: eigsh returns the real parts of what eigs would"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    order = _arpacks_order(found.values, is_complex, sigma is not None, return_eigenvectors, which)
    values = found.values[order].astype(np.finfo(pencil.dtype).dtype)
    vectors = np.ascontiguousarray(found.vectors[:, order], pencil.dtype)
    require_all(k, found._replace(values=values, vectors=vectors))
    return (values, vectors) if return_eigenvectors else values
