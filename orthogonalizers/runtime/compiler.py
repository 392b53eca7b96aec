"""Compiling kernels on first use, and keeping them on disk."""

import functools
import os
from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core.compiler_lock import global_compiler_lock

KERNEL = types.void(types.CPointer(types.int64), types.int64, types.int64, types.int64)

# Helpers that kernels call. They have no Python entry point, which halves the time to compile them.
device = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, _nrt=False)

if hasattr(os, "register_at_fork"):  # or a child could inherit the lock from a thread that it does not have
    _lock = global_compiler_lock
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def compile_function(function: Any, signature: Any) -> Any:
    try:
        return numba.cfunc(signature, cache=True, error_model="numpy")(function)
    except (RuntimeError, OSError):  # nowhere to keep it: a read-only install and no writable home
        return numba.cfunc(signature, error_model="numpy")(function)


def kernel(specialise: Callable[..., Any]) -> Callable[..., int]:
    """Turn a function that returns a kernel for given types and sizes into one that returns its code's address."""
    compiled: dict[tuple[Any, ...], Any] = {}

    @functools.wraps(specialise)
    def address(*parameters: Any) -> int:
        if parameters not in compiled:
            function = specialise(*parameters)
            # Numba names cache files after the function. Variants that shared a name would share an index, and two
            # processes that write one index at once can leave it pointing at the other's code.
            labels = (getattr(parameter, "__name__", str(parameter)) for parameter in parameters)
            function.__qualname__ = function.__name__ = "_".join([specialise.__name__, *labels])
            compiled.setdefault(parameters, compile_function(function, KERNEL))
        return compiled[parameters].address

    return address
