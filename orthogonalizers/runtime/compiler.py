"""Kernels: compiled by Numba on first use, and ever after loaded from the `cache` without it."""

import functools
import hashlib
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

from orthogonalizers.runtime import cache, target
from orthogonalizers.runtime.signature import Kernel, parameters_of

LOADS_OBJECT_CODE = os.name == "posix"
announces = True  # the first compilation, on a terminal
announces_anywhere = False  # also where standard error is none


class Seconds(NamedTuple):
    """That this process has spent on getting kernels."""

    compiling: float = 0.0
    loading: float = 0.0


seconds = Seconds()

_lock = threading.RLock()  # around the loader
_addresses: dict[str, int] = {}  # of all that it has loaded
_c_functions: list[Any] = []
compiled: dict[str, Path | None] = {}  # the kernels that this process has had to compile, and where each is kept

if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


class Helper:
    """Stands for a function that kernels call, until the first of them is compiled."""

    def __init__(self, build: Callable[[], Any]) -> None:
        self.build = functools.cache(build)


def _with_helpers(function: Any) -> Any:
    """The same function, once the helpers that it names have become what Numba can call."""
    for name in function.__code__.co_names:
        if isinstance(value := function.__globals__.get(name), Helper):
            function.__globals__[name] = value.build()
    return function


def _helper(function: Any, **options: Any) -> Any:
    def build() -> Any:
        from orthogonalizers.runtime.codegen import lowering

        return lowering.helper(_with_helpers(function), **options)

    return Helper(build)


device = functools.partial(_helper, forceinline=True)
# For a sum whose terms may be added in any fixed order.
device_sum = functools.partial(_helper, fastmath={"reassoc", "contract"})


@functools.cache
def _announce() -> None:
    with suppress(AttributeError, ValueError, OSError):  # standard error may be missing or closed
        if announces and (sys.stderr.isatty() or announces_anywhere):
            print("rkrylov: compiling kernels, once. 'rkrylov compile' does that ahead of time.", file=sys.stderr)


def _compile(function: Any, sources: Path, name: str) -> bytes:
    _announce()
    from orthogonalizers.runtime.codegen import lowering

    code = lowering.object_code(_with_helpers(function), name)
    compiled[name] = cache.write(sources, f"{name}.o", code)
    return code


def _by_numba(function: Any, name: str) -> int:
    from orthogonalizers.runtime.codegen import lowering

    _c_functions.append(c_function := lowering.c_function(_with_helpers(function), name))
    return c_function.address


def _address(specialise: Callable[..., Any], parameters: tuple[Any, ...], function: Any) -> int:
    sources = Path(function.__globals__["__file__"]).absolute().parent  # bytecode names where it was built
    labels = [getattr(parameter, "__name__", str(parameter)) for parameter in parameters]
    key = specialise.__module__, cache.version_of(sources), target.TRIPLE, target.CPU, target.FEATURES
    name = "_".join([specialise.__name__, *labels, hashlib.sha256(repr(key).encode()).hexdigest()[:16]])
    if LOADS_OBJECT_CODE:
        with suppress(RuntimeError):
            code = cache.read(sources, f"{name}.o") or _compile(function, sources, name)
            with _lock:
                if name not in _addresses:
                    _addresses[name] = target.load(code, name)
                return _addresses[name]
    return _by_numba(function, name)


def kernel(specialise: Callable[..., Any]) -> Callable[..., Kernel]:
    """Turn a function that returns a kernel for given types and sizes into one that returns it as a `Kernel`."""

    @functools.wraps(specialise)
    @functools.cache
    def specialised(*parameters: Any) -> Kernel:
        global seconds
        start, count = perf_counter(), len(compiled)
        function = specialise(*parameters)
        declared = parameters_of(function)
        found = Kernel(specialise.__name__, _address(specialise, parameters, function), declared)
        spent = perf_counter() - start
        if len(compiled) > count:
            seconds = seconds._replace(compiling=seconds.compiling + spent)
        else:
            seconds = seconds._replace(loading=seconds.loading + spent)
        return found

    return specialised
