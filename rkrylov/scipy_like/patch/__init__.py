"""`patch_scipy`: our drop-ins under SciPy's own names.

`references` finds the names, `stand_in` looks like what they named, `dispatch` stands behind it, `gates` says which
calls are for SciPy, `differences` compares two results, and `table` keeps the count.
"""

from types import TracebackType

from rkrylov.scipy_like.patch import dispatch
from rkrylov.scipy_like.patch.table import Table


class Patch:
    """What `patch_scipy` returns. Printing it shows what has happened while it was in force."""

    def __init__(self, check: bool) -> None:
        self._table = Table(check)
        dispatch.attach(self._table)

    def undo(self) -> None:
        """Give SciPy its functions back, unless another patch is still in force. A second call does nothing."""
        dispatch.detach(self._table)

    def __enter__(self) -> "Patch":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        self.undo()

    def __repr__(self) -> str:
        return str(self._table)


def patch_scipy(*, check: bool = False) -> Patch:
    """Make every call of a solver in ``scipy.sparse.linalg`` use our drop-in for it, on all threads, from now on.

    It reaches the names that modules have imported already, class attributes and default arguments. A call that is too
    small to gain, or that we do not know, goes to SciPy. So does one that fails here, if it can safely be repeated.

    Parameters
    ----------
    check : bool
        Run SciPy's function too, on each call without a callback, and record both times and the largest difference.

    Returns
    -------
    object
        Its ``undo()`` ends the patch, and so does leaving it as a context manager. Printing it gives a table: for each
        function the calls, their seconds, and how many went to SciPy, and why.

    Examples
    --------
    >>> import scipy.sparse.linalg
    >>> with rkrylov.patch_scipy() as patch:
    ...     x = scipy.sparse.linalg.spsolve(scipy.sparse.eye_array(3, format="csr"), np.ones(3))
    >>> "1 too small" in str(patch)
    True
    """
    return Patch(bool(check))
