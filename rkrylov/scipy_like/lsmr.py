"""`lsmr`, with the contract of ``scipy.sparse.linalg.lsmr``."""

from typing import Any

from scipy.sparse.linalg import lsmr as scipys_lsmr

from rkrylov.scipy_like.least_squares import Problem


def lsmr(
    A: Any,
    b: Any,
    damp: float = 0.0,
    atol: float = 1e-6,
    btol: float = 1e-6,
    conlim: float = 1e8,
    maxiter: int | None = None,
    show: bool = False,
    x0: Any = None,
) -> tuple[Any, ...]:
    """Minimise ``||b - A x||^2 + damp^2 ||x - x0||^2`` by LSMR, in place of ``scipy.sparse.linalg.lsmr``.

    It sketches as `lsqr` does. ``||A^H r||`` falls at every step, so it is the safer of the two to stop early.

    Parameters
    ----------
    A : sparse or dense matrix, or LinearOperator
        Of any shape (m, n) and rank. An operator needs ``rmatvec``.
    b : array of shape (m,)
        The right-hand side.
    damp : float
        The weight of the penalty on ``x - x0``.
    atol : float
        The relative error of A's entries. The steps end once ``||A^H r|| <= atol ||A|| ||r||``.
    btol : float
        That of b's. They also end once ``||r|| <= btol ||b|| + atol ||A|| ||x||``.
    conlim : float
        They also end once the estimate of A's condition exceeds this, unless it is 0.
    maxiter : int, optional
        Steps: min(m, n) by default. If you give it, there is no sketch, and you get the plain iterates.
    show : bool
        Have SciPy's function solve the problem, and print its log.
    x0 : array of shape (n,), optional
        The initial guess: zero by default. For b = 0 without `damp` you get x = 0, as from SciPy.

    Returns
    -------
    x : ndarray of shape (n,)
    istop, itn : int
        Why the steps have ended, as for `lsqr`, and how many there were.
    normr, normar : float
        ``||b - A x||`` and ``||A^H r||``, with the penalty.
    norma, conda : float
        Estimates of the Frobenius norm and the condition of A.
    normx : float
        ``||x||``.

    Raises
    ------
    ValueError
        For shapes that do not fit, and for NaN or inf.

    Examples
    --------
    >>> A = scipy.sparse.csr_array([[1.0, 0.0], [1.0, 1.0], [1.0, 2.0]])
    >>> x, istop = rkrylov.lsmr(A, [1.0, 2.0, 6.0])[:2]
    >>> x.round(6), istop
    (array([0.5, 2.5]), 2)
    """
    from rkrylov.krylov.lsmr import Lsmr

    if show:
        return scipys_lsmr(A, b, damp, atol, btol, conlim, maxiter, show, x0)
    problem = Problem(A, b, x0)
    if x0 is not None and not damp and not problem.b.any():  # x = 0 is exact, and SciPy's returns it without a step
        return scipys_lsmr(A, b, damp, atol, btol, conlim, maxiter, show, x0)
    x, outcome, steps, sizes, _ = problem.solve(Lsmr, (damp, atol, btol, conlim), maxiter, min(problem.A.shape))
    if problem.x0 is not None and problem.x0.dtype.kind == x.dtype.kind:  # SciPy's updates a copy of it
        x = x.astype(problem.x0.dtype, copy=False)
    return x[:, 0], outcome, steps, sizes.r, sizes.Ar, sizes.A, sizes.condition, sizes.x
