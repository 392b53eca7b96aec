"""Functions of other C libraries, as jobs of a program."""

import ctypes
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import device, kernel
from orthogonalizers.runtime.native import advance, call, call_for_int, pointer
from orthogonalizers.runtime.program import Job, serial

Call = tuple[Any, ...]  # a function's address, and its arguments as a `Stage` takes them

_ARGUMENTS = 6  # that every function is given. C's calling conventions let it ignore the last ones
_PYTHON = ("PyGILState_Ensure", "PyGILState_Release", "PyErr_Fetch", "PyErr_Clear")


@device
def _note_status(args: Any, status: int) -> None:
    """Keep the first failure, with the Python exception behind it."""
    fetch_exception, clear_exception, failure = args[2], args[3], pointer(args[4], np.int64)
    if status and failure[0]:
        call(clear_exception, ())
    elif status:
        failure[0] = status
        call(fetch_exception, (advance(failure, 1), advance(failure, 2), advance(failure, 3)))


@kernel
def call_in_turn() -> Any:
    def run(args: Any, lo: int, hi: int, part: int) -> None:
        take_gil, release_gil = args[0], args[1]
        gil = call_for_int(take_gil, ())
        for number in range(args[5]):
            a = advance(args, 6 + number * (1 + _ARGUMENTS))
            _note_status(args, call_for_int(a[0], (a[1], a[2], a[3], a[4], a[5], a[6])))
        call(release_gil, (gil,))

    return run


@kernel
def call_test(real: Any) -> Any:
    def run(args: Any, lo: int, hi: int, part: int) -> None:
        take_gil, release_gil, test = args[0], args[1], pointer(args[5], np.int64)
        iteration, norm, verdict = pointer(args[6], np.int64), pointer(args[7], np.float64), pointer(args[8], np.int32)
        verdict[0] = 0
        gil = call_for_int(take_gil, ())
        _note_status(args, call_for_int(test[0], (test[1], iteration[0], real(norm[0]), verdict, test[2])))
        call(release_gil, (gil,))

    return run


@kernel
def spoil_after_failure() -> Any:
    def run(args: Any, lo: int, hi: int, part: int) -> None:
        failure, numbers = pointer(args[0], np.int64), pointer(args[1], np.float64)
        if failure[0]:
            for i in range(args[2]):
                numbers[i] = np.nan

    return run


@functools.cache
def function_address(module_file: str | None, name: str) -> int:
    """Of the function that an extension module gets when it calls `name`, or 0. As for the linker, one that the whole
    process sees comes first, such as a profiler's."""
    for file in None, module_file:
        try:
            return ctypes.cast(getattr(ctypes.CDLL(file), name), ctypes.c_void_p).value or 0
        except (OSError, AttributeError, TypeError):
            continue
    return 0


def can_call() -> bool:
    return all(function_address(None, name) for name in _PYTHON)


class Caller:
    """Calls functions that take integers and addresses, and return an ``int`` that is 0 unless they have failed.

    They run on the thread of the program's caller and hold the GIL, as they would under their Python bindings. A
    failure stops nothing, since other processes may be waiting in the next call. The first one is kept.
    """

    def __init__(self) -> None:
        self._failure = np.zeros(4, np.int64)  # the status, and the three objects of a Python exception behind it

    def job(self, calls: Sequence[Call]) -> Job:
        python = (function_address(None, name) for name in _PYTHON)
        words = (word for one in calls for word in (*one, *[0] * (1 + _ARGUMENTS - len(one))))
        return serial(call_in_turn(), *python, self._failure, len(calls), *words)

    def testing_job(
        self, test: np.ndarray, real: Any, iteration: np.ndarray, norm: np.ndarray, verdict: np.ndarray
    ) -> Job:
        """``function(owner, iteration, norm, &verdict, context)``, whose addresses `test` holds when it runs."""
        python = (function_address(None, name) for name in _PYTHON)
        return serial(call_test(real), *python, self._failure, test, iteration, norm, verdict)

    def spoiling_job(self, numbers: np.ndarray) -> Job:
        """After a failure, fill a contiguous array of double-precision `numbers` with NaN."""
        return serial(spoil_after_failure(), self._failure, numbers, numbers.nbytes // 8)

    @property
    def status(self) -> int:
        return self._failure.item(0)

    @status.setter
    def status(self, value: int) -> None:
        self._failure[0] = value

    def take_exception(self) -> BaseException | None:
        """What Python code has raised inside the call that failed, if anything."""
        objects = [ctypes.c_void_p(word) for word in self._failure[1:].tolist()]
        self._failure[1:] = 0
        try:
            ctypes.pythonapi.PyErr_Restore(*objects)
        except BaseException as error:
            return error
        return None
