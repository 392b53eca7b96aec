"""The processor that kernels are compiled for, as LLVM names it, and loading their object code.

On Linux on x86-64, a process whose kernels are on disk does both without importing LLVM.
"""

import hashlib
import itertools
import os
import sys
from pathlib import Path

import numpy as np

from orthogonalizers.runtime import cache, elf

_RUNTIME = Path(__file__).absolute().parent
_IDENTIFYING = ("vendor_id", "cpu family", "model", "flags")  # lines of /proc/cpuinfo
_OVERRIDING = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX")


def _fingerprint() -> str | None:
    """Return a digest of all that LLVM's description depends on, or None where the system does not tell."""
    if sys.platform != "linux":
        return None
    listed = {}
    try:
        with open("/proc/cpuinfo", errors="replace") as file:
            for line in itertools.takewhile(str.strip, file):  # of the first core
                name, _, value = line.partition(":")
                listed[name.strip()] = value
        facts = [listed[name] for name in _IDENTIFYING]
    except (OSError, KeyError):
        return None
    # NumPy asks the processor itself, so it notices an emulator that offers less than the system lists.
    extensions = np.show_config(mode="dicts").get("SIMD Extensions")
    overrides = [os.environ.get(name) for name in _OVERRIDING]
    return hashlib.sha256(repr((facts, extensions, overrides, os.uname().machine)).encode()).hexdigest()[:16]


def _description() -> str:
    fingerprint = _fingerprint()
    name = f"processor_{fingerprint}.txt"
    if fingerprint and (kept := cache.read(_RUNTIME, name)):
        return kept.decode()
    from orthogonalizers.runtime import llvm

    description = llvm.describe_processor()
    if fingerprint:
        cache.write(_RUNTIME, name, description.encode())
    return description


TRIPLE, CPU, _features = _description().split("\n")
FEATURES = _features.split(",")


def load(object_code: bytes, symbol: str) -> int:
    """Return the address of a function in it. One thread at a time may call this."""
    try:
        return elf.load(object_code, symbol)
    except elf.Unsupported:
        from orthogonalizers.runtime import llvm

        return llvm.load(object_code, symbol)
