"""What is asked of LLVM: the processor's description, a code generator for it, and a loader for any object code."""

import functools
import os
from typing import Any

import llvmlite.binding as llvm

llvm.initialize_native_target()
llvm.initialize_native_asmprinter()


def _features() -> str:
    if (given := os.environ.get("NUMBA_CPU_FEATURES")) is not None:
        return given
    if os.environ.get("NUMBA_CPU_NAME", "").lower() == "generic":
        return ""
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot tell on this system
        return ""
    if os.environ.get("NUMBA_ENABLE_AVX") == "0":
        features.update({name: False for name in features if name.startswith("avx")})
    return features.flatten()


def describe_processor() -> str:
    """Return its triple, its name and its features, a line each. Numba's variables for those apply."""
    name = os.environ.get("NUMBA_CPU_NAME") or llvm.get_host_cpu_name()
    return "\n".join([llvm.get_process_triple(), name, _features()])


def new_machine() -> Any:
    """Return a code generator with the settings that the loaders need of object code."""
    triple, name, features = describe_processor().split("\n")
    target = llvm.Target.from_triple(triple)
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, 3, relocation, "jitdefault", jit=True)


@functools.cache
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), new_machine())


def load(object_code: bytes, symbol: str) -> int:
    """Return the address of a function in it. One thread at a time may call this."""
    engine = _engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_code))
    engine.finalize_object()
    if not (address := engine.get_function_address(symbol)):
        raise RuntimeError(f"the object code has no function {symbol}")
    return address
