"""Functions of other C libraries, as jobs of a program."""

import ctypes
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import device, kernel
from orthogonalizers.runtime.native import advance, call, call_for_int
from orthogonalizers.runtime.program import Job, serial
from orthogonalizers.runtime.signature import Pointer, Words

Call = tuple[Any, ...]  # a function's address, and its arguments as a `Stage` takes them

_ARGUMENTS = 6  # that every function is given. C's calling conventions let it ignore the last ones
_PYTHON = ("PyGILState_Ensure", "PyGILState_Release", "PyErr_Fetch", "PyErr_Clear")
_TAKE_GIL, _RELEASE_GIL, _FETCH_EXCEPTION, _CLEAR_EXCEPTION = range(len(_PYTHON))


@device
def _note_status(python: Any, failure: Any, status: int) -> None:
    """Keep the first failure, with the Python exception behind it."""
    if status and failure[0]:
        call(python[_CLEAR_EXCEPTION], ())
    elif status:
        failure[0] = status
        call(python[_FETCH_EXCEPTION], (advance(failure, 1), advance(failure, 2), advance(failure, 3)))


@kernel
def call_in_turn() -> Any:
    def run(python: Pointer[np.int64], failure: Pointer[np.int64], count: int, calls: Words) -> None:
        gil = call_for_int(python[_TAKE_GIL], ())
        for number in range(count):
            a = advance(calls, number * (1 + _ARGUMENTS))
            _note_status(python, failure, call_for_int(a[0], (a[1], a[2], a[3], a[4], a[5], a[6])))
        call(python[_RELEASE_GIL], (gil,))

    return run


@kernel
def call_test(real: Any) -> Any:
    def run(
        python: Pointer[np.int64],
        failure: Pointer[np.int64],
        test: Pointer[np.int64],
        iteration: Pointer[np.int64],
        norm: Pointer[np.float64],
        verdict: Pointer[np.int32],
    ) -> None:
        function, owner, context = test[0], test[1], test[2]
        verdict[0] = 0
        gil = call_for_int(python[_TAKE_GIL], ())
        _note_status(python, failure, call_for_int(function, (owner, iteration[0], real(norm[0]), verdict, context)))
        call(python[_RELEASE_GIL], (gil,))

    return run


@kernel
def fill_with_nan_after_failure() -> Any:
    def run(failure: Pointer[np.int64], numbers: Pointer[np.float64], count: int) -> None:
        if failure[0]:
            for i in range(count):
                numbers[i] = np.nan

    return run


@functools.cache
def function_address(module_file: str | None, name: str) -> int:
    """Find the function that an extension module gets when it calls `name`, or 0. As for the linker, one that the
    whole process sees comes first, such as a profiler's."""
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
        self._python = np.array([function_address(None, name) for name in _PYTHON], np.int64)

    def job(self, calls: Sequence[Call]) -> Job:
        words = (word for one in calls for word in (*one, *[0] * (1 + _ARGUMENTS - len(one))))
        return serial(call_in_turn()(self._python, self._failure, len(calls), *words))

    def testing_job(
        self, test: np.ndarray, real: Any, iteration: np.ndarray, norm: np.ndarray, verdict: np.ndarray
    ) -> Job:
        """``function(owner, iteration, norm, &verdict, context)``, whose addresses `test` holds when it runs."""
        return serial(call_test(real)(self._python, self._failure, test, iteration, norm, verdict))

    def nan_after_failure(self, numbers: np.ndarray) -> Job:
        """After a failure, fill a contiguous array of double-precision `numbers` with NaN."""
        return serial(fill_with_nan_after_failure()(self._failure, numbers, numbers.nbytes // 8))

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
