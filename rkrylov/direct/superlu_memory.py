"""SuperLU's factors as an object that any thread may drop, and that may outlive the thread that made it.

SciPy lists SuperLU's memory in an object of the running thread's, and frees only what is on that list. Factors that
another thread drops are therefore lost, and some versions free them when their own thread ends, in use or not. So each
factorization gets a list of its own, which stands in for the thread's while it is made and while it is freed. That is
what SciPy's pull request 25759 proposes.

In a release that we have not tested, the list is left alone. Each thread then uses only factors of its own making.
"""

import ctypes
import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rkrylov.direct.scipy_version import is_tested_scipy

_KEY = "scipy.sparse.linalg._dsolve._superlu.__global_object"
_spare_lists: list[Any] = []  # none is ever destroyed, which in some versions raises if a failure has left entries

if sys.implementation.name == "cpython":
    _thread_dict = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThreadState_GetDict", ctypes.pythonapi))
    _keep_alive = ctypes.PYFUNCTYPE(None, ctypes.py_object)(("Py_IncRef", ctypes.pythonapi))


@contextmanager
def _in_place_of_the_threads(own: list[Any]) -> Iterator[None]:
    """`own` holds a factorization's list. If it is empty, it gets the one that SciPy starts."""
    state: Any = ctypes.cast(_thread_dict(), ctypes.py_object).value
    threads = state.pop(_KEY, None)
    try:
        if own:
            state[_KEY] = own[0]
        yield
    finally:
        if not own and _KEY in state:
            _keep_alive(state[_KEY])
            own.append(state[_KEY])
        state.pop(_KEY, None)
        if threads is not None:
            state[_KEY] = threads


def _free(factors: list[Any], own: list[Any]) -> None:
    with _in_place_of_the_threads(own):
        factors.clear()
    _spare_lists.extend(own)


class OwnedFactors:
    """Owns what `factor` returns. SuperLU's object cannot be pickled, so a copy factors again, if it is used."""

    def __init__(self, factor: Callable[[], Any]) -> None:
        self._factor = factor
        self._factors: list[Any] = []  # the only lasting reference
        self._per_thread = None if is_tested_scipy() else threading.local()

    def __reduce__(self) -> tuple[type, tuple[Callable[[], Any]]]:
        return OwnedFactors, (self._factor,)

    def adopt(self, factors: Any) -> None:
        """Take `factors` that this thread has made already, in an untested release."""
        assert self._per_thread is not None
        self._per_thread.factors = factors

    def _factor_with_own_list(self) -> list[Any]:
        """They are freed with this object."""
        factors: list[Any] = []
        own: list[Any] = []
        with suppress(IndexError):
            own.append(_spare_lists.pop())
        weakref.finalize(self, _free, factors, own).atexit = False
        with _in_place_of_the_threads(own):
            factors.append(self._factor())
        return factors

    def get(self) -> Any:
        """Hold it no longer than this object, and hand it to no other thread."""
        if self._per_thread is not None:
            if not hasattr(self._per_thread, "factors"):
                self._per_thread.factors = self._factor()
            return self._per_thread.factors
        if not self._factors:
            self._factors = self._factor_with_own_list()
        return self._factors[0]
