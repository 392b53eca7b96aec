"""Keeping the BLAS libraries' threads out of the way of ours.

NumPy and SciPy each bring an OpenBLAS pool whose idle threads spin. While any thread is inside this library, both are
held to one thread and our own pool does the parallel work. They get their threads back whenever a user's code runs.
"""

import functools
import os
import threading
from collections.abc import Callable
from typing import Any

Setter = Callable[[int], Any]
Saved = list[tuple[Setter, int]]


def _controls(library: Any) -> tuple[Callable[[], int], Setter]:
    """Functions that read and write the library's thread setting."""
    if library.internal_api == "mkl" and hasattr(library.dynlib, "MKL_Set_Num_Threads_Local"):
        swap = library.dynlib.MKL_Set_Num_Threads_Local  # it returns the old setting, where 0 is the process's

        def read() -> int:
            swap(count := swap(0))
            return count

        return read, swap
    # Since 3.8, set_num_threads gives OpenBLAS to the first thread that calls it and silently ignores all others. That
    # would lose our restoring call, and lock out the user's own threads.
    return library.get_num_threads, getattr(library, "_real_set_num_threads", library.set_num_threads)


def _is_per_thread(library: Any) -> bool:
    return library.internal_api == "mkl" or (library.internal_api == "openblas" and library.threading_layer == "openmp")


@functools.cache
def _loaded_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@functools.cache
def _blas_libraries(per_thread: bool) -> list[tuple[Callable[[], int], Setter]]:
    """For each BLAS whose setting is `per_thread`, or else process-wide."""
    return [_controls(library) for library in _loaded_libraries() if per_thread == _is_per_thread(library)]


def _make_serial(per_thread: bool, saved: Saved) -> None:
    """Ctrl-C may come between any two lines, so a setting is in `saved` for as long as it is changed."""
    for read, write in _blas_libraries(per_thread):
        saved.append((write, read()))
        write(1)


def _restore(saved: Saved) -> None:
    while saved:
        write, count = saved[-1]
        write(count)
        saved.pop()


class _BlasHold:
    """The threads that want BLAS serial. The first to come saves the settings, and the last to go restores them."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders: dict[int, Saved] = {}  # with the settings that are the thread's own
        self.saved: Saved = []

    def set(self, hold: bool) -> bool:
        """Take or drop this thread's hold, and return whether it had one."""
        me = threading.get_ident()
        held = me in self.holders
        if held == hold:
            return held
        with self.lock:
            if hold:
                _make_serial(True, self.holders.setdefault(me, []))
                if not self.saved:
                    _make_serial(False, self.saved)
            else:
                _restore(self.holders[me])
                if len(self.holders) == 1:
                    _restore(self.saved)
                del self.holders[me]
        return held

    def forget_other_threads(self) -> None:
        self.lock.release()
        self.holders = {thread: own for thread, own in self.holders.items() if thread == threading.get_ident()}
        if not self.holders:
            _restore(self.saved)


_hold = _BlasHold()
if hasattr(os, "register_at_fork"):
    # A fork in the middle of OpenBLAS's own bookkeeping would leave the child one of its locks, taken.
    os.register_at_fork(
        before=_hold.lock.acquire, after_in_parent=_hold.lock.release, after_in_child=_hold.forget_other_threads
    )


class serial_blas:
    """A ``with`` block in which BLAS is serial; ``serial_blas(False)`` lifts that again for a user's code."""

    def __init__(self, hold: bool = True) -> None:
        self._hold = hold

    def __enter__(self) -> None:
        self._before = _hold.set(self._hold)

    def __exit__(self, *_: object) -> None:
        _hold.set(self._before)
