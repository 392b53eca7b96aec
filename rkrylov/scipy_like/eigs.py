"""`eigs`, with the signature of ``scipy.sparse.linalg.eigs``."""

from typing import Any

import numpy as np
import scipy.linalg

from orthogonalizers.arrays import COMPLEX64
from rkrylov import arguments
from rkrylov.eigen.solver import Eigensolver
from rkrylov.scipy_like.arpack import Pencil, order_of, request_for, require_all, require_dense, searching

_WHICH = ("LM", "SM", "LR", "SR", "LI", "SI")


def _check_part(OPpart: Any, sigma: Any, is_complex: bool) -> None:
    if OPpart is not None and (sigma is None or is_complex):
        raise ValueError("OPpart should not be specified with sigma = None or complex A")
    if OPpart is not None and str(OPpart).lower() not in ("r", "i"):
        raise ValueError(f"OPpart must be one of ('r','i'), got {OPpart!r}")
    if str(OPpart).lower() == "i" and not np.imag(sigma):
        raise ValueError("OPpart cannot be 'i' if sigma is real")


def eigs(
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
    OPpart: str | None = None,
    rng: Any = None,
    *,
    orthogonalizer: Any = "auto",
) -> Any:
    """k eigenpairs of A x = lambda M x by randomized Krylov-Schur, in place of ``scipy.sparse.linalg.eigs``.

    A pair is returned only if its recomputed residual passes. Repeated eigenvalues are searched for.

    Parameters
    ----------
    A : sparse or dense square matrix, or LinearOperator
        The matrix, of order m.
    k : int
        The number of eigenpairs, less than m - 1.
    M : like A, optional
        The mass matrix of a generalized problem: the identity by default.
    sigma : number, optional
        Find the eigenvalues near it. `which` then refers to ``1 / (lambda - sigma)``.
    which : {"LM", "SM", "LR", "SR", "LI", "SI"}
        The largest or smallest magnitude, real part or imaginary part.
    v0 : array of shape (m,), optional
        The start vector: random by default.
    ncv : int, optional
        Vectors in the basis, more than k + 1. By default at least 2 k + 1, and k + 40 for a large matrix.
    maxiter : int, optional
        Restarts as ARPACK counts them: 10 m by default. Ours are shorter, so up to twice as many are allowed.
    tol : float
        Of ``||A x - lambda x|| / |lambda|``. 0 means as small as rounding allows.
    return_eigenvectors : bool
        If False, return only `w`.
    Minv : like A, optional
        The inverse of M, for use without `sigma`. By default M is factored, or a LinearOperator is solved by GMRES.
    OPinv : like A, optional
        The inverse of ``A - sigma M``, for use with `sigma`. Its default is made in the same way.
    OPpart : {"r", "i"}, optional
        For a real A and a complex `sigma`, the part of that inverse to work with.
    rng : int or numpy.random.Generator, optional
        For the start vector and the sketches. None is the seed 0, so that calls repeat.
    orthogonalizer : str, or an `Orthogonalizer` class or instance
        Any that `solve` takes.

    Returns
    -------
    w : complex ndarray of shape (k,)
        The most wanted first. Without `return_eigenvectors` it comes last, as in SciPy.
    v : complex ndarray of shape (m, k)
        If `return_eigenvectors`. Each has ``x^H M x = 1``.

    Raises
    ------
    scipy.sparse.linalg.ArpackNoConvergence
        It holds the pairs that have converged.

    Examples
    --------
    >>> A = scipy.sparse.diags_array([np.arange(50.0), np.ones(49)], offsets=[0, 1])
    >>> w, v = rkrylov.eigs(A, k=2)
    >>> w.real.round(6), v.shape
    (array([49., 48.]), (50, 2))
    """
    A, M = arguments.as_scipy(A), arguments.as_scipy(M)
    m = order_of(A, M, k)
    if (k := arguments.integer(k, "k")) >= m - 1:
        require_dense(A, M, "k >= N - 1", "eig")
        return scipy.linalg.eig(A, b=M, right=return_eigenvectors)
    pencil = Pencil(A, M, sigma, Minv, OPinv)
    _check_part(OPpart, sigma, np.iscomplexobj(A))
    if which not in _WHICH:
        raise ValueError(f"Parameter which must be one of {' '.join(_WHICH)}, got {which!r}")
    if ncv is not None and arguments.integer(ncv, "ncv") <= k + 1:
        raise ValueError(f"ncv must be k+1<ncv<=n, ncv={ncv}")
    request = request_for(m, pencil.dtype, k, which, v0, ncv, maxiter, tol, rng, orthogonalizer)

    with searching():
        found = Eigensolver(pencil.problem(imaginary=str(OPpart).lower() == "i"), request).run()
    dtype = np.promote_types(pencil.dtype, COMPLEX64)
    values = found.values.astype(dtype, copy=False)
    vectors = found.vectors.astype(dtype, copy=False)
    require_all(k, found._replace(values=values, vectors=vectors))
    return (values, vectors) if return_eigenvectors else values[::-1].copy()
