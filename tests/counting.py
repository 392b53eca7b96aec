"""Counting the Python calls of a solve, with the same result on any machine, busy or not."""

import gc
import sys

from orthogonalizers.runtime.pool import _Pool


def calls(function, *args):
    """Return how many functions that are written in Python ran, and the result.

    Waking the workers counts as one call: those inside it depend on the number of cores, and on which workers the
    scheduler has let fall asleep. The collector is off, since its callbacks and finalizers belong to other code.
    """
    count, is_waking = 0, False

    def notice(frame, event, argument):
        nonlocal count, is_waking
        if event == "call" and not is_waking:
            count += 1
        if event in ("call", "return") and frame.f_code is _Pool.wake.__code__:
            is_waking = event == "call"

    was_collecting = gc.isenabled()
    gc.disable()
    sys.setprofile(notice)
    try:
        result = function(*args)
    finally:
        sys.setprofile(None)
        if was_collecting:
            gc.enable()
    return count, result
