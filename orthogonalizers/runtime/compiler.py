"""Compiling kernels on first use, and keeping them on disk."""

import functools
import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.core.compiler_lock import global_compiler_lock

_SIGNATURE = types.void(types.CPointer(types.int64), types.int64, types.int64, types.int64)


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging the user's own functions. Kernels use pointers, and cannot run in Python."""
    with global_compiler_lock:
        before, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = before


@_jit_enabled()
def _helper(function: Any, **options: Any) -> Any:
    """One that kernels call. It has no Python entry point, which halves the time to compile it."""
    bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(function, error_model="numpy", **bare, **options)


device = functools.partial(_helper, forceinline=True)
# For a sum whose terms may be added in any fixed order.
device_sum = functools.partial(_helper, fastmath={"reassoc", "contract"})

if hasattr(os, "register_at_fork"):  # or a child could inherit the lock from a thread that it does not have
    _lock = global_compiler_lock
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


@functools.cache
def _digest(folder: Path) -> str:
    """Of all the source that a kernel in `folder` can be made of: its neighbours, and this package."""
    sources = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


@_jit_enabled()
def _compile(function: Any) -> Any:
    try:
        return numba.cfunc(_SIGNATURE, cache=True, error_model="numpy")(function)
    except (RuntimeError, OSError):  # nowhere to keep it: a read-only install and no writable home
        return numba.cfunc(_SIGNATURE, error_model="numpy")(function)


def kernel(specialise: Callable[..., Any]) -> Callable[..., int]:
    """Turn a function that returns a kernel for given types and sizes into one that returns its code's address."""
    compiled: dict[tuple[Any, ...], Any] = {}

    @functools.wraps(specialise)
    def address(*parameters: Any) -> int:
        code = compiled.get(parameters)
        if code is None:
            function = specialise(*parameters)
            # Numba names cache files after the function. Variants that shared a name would share an index, and two
            # processes that write one index at once can leave it pointing at the other's code. The digest is there
            # because Numba notices changes only to the file that defines the function.
            labels = (getattr(parameter, "__name__", str(parameter)) for parameter in parameters)
            digest = _digest(Path(function.__code__.co_filename).parent)
            function.__qualname__ = function.__name__ = "_".join([specialise.__name__, *labels, digest])
            code = compiled.setdefault(parameters, _compile(function))
        return code.address

    return address
