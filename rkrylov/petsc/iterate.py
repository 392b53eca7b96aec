"""``KSPBuildSolution`` during a solve.

Some callers bring no Vec and expect to be lent one, which the hook of a Python KSP cannot do. So for the length of a
solve, a function of ours takes its place in the KSP's table of methods.
"""

import ctypes
import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from rkrylov.petsc.library import petsc_function, petsc_library
from rkrylov.petsc.watchers import is_tested_petsc, place_in

_Builder = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.POINTER(ctypes.c_void_p))


@functools.cache
def _place_of_builder() -> int | None:
    """Where a KSP keeps that method, which for CG is PETSc's default. None if we cannot tell."""
    if not is_tested_petsc() or petsc_library() is None:
        return None
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    try:
        ksp.setType("cg")
        return place_in(ksp, petsc_function("KSPBuildSolutionDefault"))
    finally:
        ksp.destroy()


@contextmanager
def lending_iterate(ksp: Any, x: Any, write_iterate: Callable[[], Any]) -> Iterator[None]:
    """Within the block, the KSP answers with x or a copy of it, after `write_iterate`, which must not raise."""
    place = _place_of_builder()
    library = petsc_library()
    if place is None or library is None:
        yield
        return

    def build(_: int, given: int | None, result: Any) -> int:
        write_iterate()
        if result:
            result[0] = given or x.handle
        return library.VecCopy(ctypes.c_void_p(x.handle), ctypes.c_void_p(given)) if given else 0

    builder = _Builder(build)
    slot = ctypes.c_void_p.from_address(ksp.handle + place)
    hook = slot.value
    slot.value = ctypes.c_void_p.from_buffer(builder).value  # a cast would make a cycle, and keep the KSP alive
    try:
        yield
    finally:
        slot.value = hook
