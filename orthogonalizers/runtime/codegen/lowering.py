"""From a kernel's Python function to machine code, by Numba."""

import ctypes
import os
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import types
from numba.core.compiler_lock import global_compiler_lock

from orthogonalizers.runtime.codegen import intrinsics
from orthogonalizers.runtime.llvm import new_machine
from orthogonalizers.runtime.signature import FROM_POOL, Memory, Words, parameters_of

_SIGNATURE = types.void(types.CPointer(types.int64), types.int64, types.int64, types.int64)
_BARE = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False, "error_model": "numpy"}
# Numba's functions take places for a result and an exception first. Its own C wrapper would need Python's symbols to
# report that exception, which no kernel raises.
_WRAPPER = """
declare i32 @"{inner}"({result}, {exception}, {args}, i64, i64, i64)

define void @"{symbol}"({args} %args, i64 %lo, i64 %hi, i64 %part) {{
  %unread = alloca i64
  %result = bitcast i64* %unread to {result}
  %exception = bitcast i64* %unread to {exception}
  call i32 @"{inner}"({result} %result, {exception} %exception, {args} %args, i64 %lo, i64 %hi, i64 %part)
  ret void
}}
"""

if hasattr(os, "register_at_fork"):  # or a child could inherit the lock from a thread that it does not have
    _lock = global_compiler_lock
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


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
def helper(function: Any, **options: Any) -> Any:
    """One that kernels call. It has no Python entry point, which halves the time to compile it."""
    return numba.njit(function, **_BARE, **options)


def _argument(word: int, kind: Any, layout: str) -> str:
    """The source that reads a parameter from the words of its stage. `layout` names its type."""
    if kind is Words:
        return f"advance(words, {word})"
    if kind is float:
        return f"as_float(words[{word}])"
    if kind is int:
        return f"words[{word}]"
    return f"record(words[{word}], 0, {layout})" if kind.is_record else f"pointer(words[{word}], {layout})"


def _entry(function: Any) -> Any:
    """The function that the pool calls: it unpacks a stage's words, and the kernel's body follows inline."""
    scope = {name: getattr(intrinsics, name) for name in ("advance", "as_float", "pointer", "record")}
    scope["body"] = numba.njit(function, inline="always", **_BARE)
    scope["__name__"] = function.__module__
    arguments = []
    word = 0
    for name, kind in parameters_of(function).items():
        if name in FROM_POOL:
            arguments.append(name)
            continue
        if isinstance(kind, Memory):
            dtype = np.dtype(np.uint8) if kind.dtype is None else kind.dtype
            scope[f"type_of_{name}"] = dtype if kind.is_record else dtype.type
        arguments.append(_argument(word, kind, f"type_of_{name}"))
        word += 1
    source = f"def run(words, lo, hi, part):\n    body({', '.join(arguments)})"
    exec(compile(source, function.__code__.co_filename, "exec"), scope)  # Numba's own cache asks for a file
    return scope["run"]


def _needs_only_the_c_library(module: Any, code: bytes) -> bool:
    """LLVM's loader ends the process at a symbol that it cannot find, and Numba's own are known only to Numba."""
    declared = [value.name for value in (*module.functions, *module.global_variables) if value.is_declaration]
    return all(hasattr(ctypes.CDLL(None), name) for name in declared if name.encode() + b"\0" in code)


@_jit_enabled()
def object_code(function: Any, symbol: str) -> bytes:
    """With the kernel as the C function `symbol`. Raises `RuntimeError` if it could not be loaded without Numba."""
    compiled = numba.njit(_SIGNATURE, **_BARE)(_entry(function)).overloads[_SIGNATURE.args]
    module, inner = llvm.parse_assembly(compiled.library.get_llvm_str()), compiled.fndesc.llvm_func_name
    result, exception, args, *integers = (argument.type for argument in module.get_function(inner).arguments)
    if len(integers) != 3:
        raise RuntimeError("Numba calls its functions in a new way")
    text = _WRAPPER.format(inner=inner, symbol=symbol, result=result, exception=exception, args=args)
    wrapper = llvm.parse_assembly(text)
    wrapper.triple, wrapper.data_layout = module.triple, module.data_layout
    module.link_in(wrapper)
    for value in (*module.functions, *module.global_variables):  # or two kernels' helpers could meet under one name
        if not value.is_declaration and value.name != symbol and not value.name.startswith("llvm."):
            value.linkage = "internal"
    code = new_machine().emit_object(module)
    if not _needs_only_the_c_library(module, code):
        raise RuntimeError("the kernel needs Numba's runtime")
    return code


@_jit_enabled()
def c_function(function: Any, name: str) -> Any:
    """Numba's own way, with its own cache, whose files it calls by the `name`. Keep the result alive."""
    function = _entry(function)
    function.__qualname__ = function.__name__ = name
    try:
        return numba.cfunc(_SIGNATURE, cache=True, error_model="numpy")(function)
    except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):  # nowhere to keep it, or a damaged file
        return numba.cfunc(_SIGNATURE, error_model="numpy")(function)
