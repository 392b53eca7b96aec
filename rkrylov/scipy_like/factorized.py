"""`factorized`, with the contract of ``scipy.sparse.linalg.factorized``."""

from collections.abc import Callable
from typing import Any

from rkrylov.arguments import as_scipy
from rkrylov.scipy_like.splu import factor


def factorized(A: Any) -> Callable[..., Any]:
    """Factor A, and return a function that solves with it, in place of ``scipy.sparse.linalg.factorized``.

    Parameters
    ----------
    A : sparse square matrix
        Any format but CSC is converted, with a warning.

    Returns
    -------
    function
        The ``solve`` of `splu`'s result.

    Raises
    ------
    RuntimeError
        If A is exactly singular.

    Examples
    --------
    >>> solve = rkrylov.factorized(scipy.sparse.csc_array([[4.0, 1.0], [2.0, 3.0]]))
    >>> solve(np.array([6.0, 8.0])).round(6)
    array([1., 2.])
    """
    converted = as_scipy(A)
    return factor(A if converted is A else converted.tocsc(), {}).solve
