"""`lsqr`, with the contract of ``scipy.sparse.linalg.lsqr``."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import lsqr as scipys_lsqr

from rkrylov.scipy_like.least_squares import Problem


def lsqr(
    A: Any,
    b: Any,
    damp: float = 0.0,
    atol: float = 1e-6,
    btol: float = 1e-6,
    conlim: float = 1e8,
    iter_lim: int | None = None,
    show: bool = False,
    calc_var: bool = False,
    x0: Any = None,
) -> tuple[Any, ...]:
    """Minimise ``||b - A x||^2 + damp^2 ||x - x0||^2`` by LSQR, in place of ``scipy.sparse.linalg.lsqr``.

    If A is a tall matrix and the steps are slow, a sketch of A preconditions the rest. Of several solutions, it finds
    the one nearest to x0.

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
    iter_lim : int, optional
        Steps: 2 n by default. If you give it, there is no sketch, and you get the plain iterates.
    show : bool
        Have SciPy's function solve the problem, and print its log.
    calc_var : bool
        Estimate the diagonal of ``(A^H A + damp^2 I)^-1``. There is then no sketch.
    x0 : array of shape (n,), optional
        The initial guess: zero by default.

    Returns
    -------
    x : ndarray of shape (n,)
    istop : int
        0 if x0 is a solution. 1, 2 or 3 if the test with `btol`, `atol` or `conlim` has ended the steps, and 4, 5 or 6
        if it has at the machine's precision. 7 if the steps have run out.
    itn : int
        The steps taken.
    r1norm, r2norm : float
        ``||b - A x||``, and the same with the penalty.
    anorm, acond : float
        Estimates of the Frobenius norm and the condition of A, with ``damp I`` below it.
    arnorm, xnorm : float
        ``||A^H r||``, with the penalty, and ``||x - x0||``.
    var : ndarray of shape (n,)
        What `calc_var` asks for, or else zeros.

    Raises
    ------
    ValueError
        For shapes that do not fit, and for NaN or inf.

    Examples
    --------
    >>> A = scipy.sparse.csr_array([[1.0, 0.0], [1.0, 1.0], [1.0, 2.0]])
    >>> x, istop = rkrylov.lsqr(A, [1.0, 2.0, 6.0])[:2]
    >>> x.round(6), istop
    (array([0.5, 2.5]), 2)
    """
    from rkrylov.krylov.lsqr import Lsqr

    if show:
        return scipys_lsqr(A, b, damp, atol, btol, conlim, iter_lim, show, calc_var, x0)
    problem = Problem(A, b, x0)
    columns = problem.A.shape[1]
    variances = np.zeros(columns, problem.dtype if calc_var else float)
    settings = {"variances": variances} if calc_var else {}
    x, outcome, steps, sizes, scale = problem.solve(Lsqr, (damp, atol, btol, conlim), iter_lim, 2 * columns, **settings)
    penalty = abs(damp) * sizes.x if damp else 0.0
    undamped = np.sqrt(max(sizes.r - penalty, 0)) * np.sqrt(sizes.r + penalty) if damp else sizes.r
    return (
        x[:, 0],
        outcome,
        steps,
        undamped,
        sizes.r,
        sizes.A,
        sizes.condition,
        sizes.Ar,
        sizes.x,
        variances * scale * scale,
    )
