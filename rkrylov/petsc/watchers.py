"""Who follows a KSP's steps. If only PETSc's own test does, a whole solve can run as one program."""

import ctypes
import functools
from typing import Any

from petsc4py import PETSc

from rkrylov.petsc.library import petsc_function, petsc_library
from rkrylov.petsc.ranks import Watchers

_PREDICTABLE_TESTS = ("KSPConvergedDefault", "KSPConvergedSkip")
_WORD = ctypes.sizeof(ctypes.c_void_p)
_MOST_WORDS = 200  # of a KSP before its monitors. It has about as many again after them
_TESTED = ((3, 24), (3, 25), (3, 26))  # the releases in which we may read a KSP's memory


def is_tested_petsc() -> bool:
    """A development build has the number of the release before it."""
    version = PETSc.Sys.getVersionInfo()
    return bool(version["release"]) and (version["major"], version["minor"]) in _TESTED


def place_in(ksp: Any, function: int) -> int | None:
    """Return the offset at which a KSP first holds this function's address, or None."""
    places = range(0, _MOST_WORDS * _WORD, _WORD) if function else ()
    return next((at for at in places if ctypes.c_size_t.from_address(ksp.handle + at).value == function), None)


@functools.cache
def _place_of_monitors() -> int | None:
    """Where a KSP keeps its first monitor. PETSc has no call that tells whether there is one, so we give one to a KSP
    of our own, and look for it. None if we cannot tell."""
    if not is_tested_petsc() or (library := petsc_library()) is None:
        return None
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    try:
        monitor = petsc_function("KSPMonitorResidual")
        if not monitor or library.KSPMonitorSet(ctypes.c_void_p(ksp.handle), ctypes.c_void_p(monitor), None, None):
            return None
        return place_in(ksp, monitor)
    finally:
        ksp.destroy()


def may_have_monitor(ksp: Any) -> bool:
    """Tell whether a KSP may have a monitor. That is also so after its monitors have been cancelled, and always in a
    release of PETSc that we have not tested."""
    place = _place_of_monitors()
    return place is None or ctypes.c_size_t.from_address(ksp.handle + place).value != 0


def convergence_test(ksp: Any) -> tuple[int, int]:
    """The addresses of the C function and of its context, or zeros."""
    test, context = ctypes.c_void_p(), ctypes.c_void_p()
    if (library := petsc_library()) is not None:
        library.KSPGetConvergenceTest(ctypes.c_void_p(ksp.handle), ctypes.byref(test), ctypes.byref(context), None)
    return test.value or 0, context.value or 0


def watchers_of(ksp: Any) -> Watchers:
    test = convergence_test(ksp)[0]
    is_predictable = test != 0 and test in map(petsc_function, _PREDICTABLE_TESTS)
    return Watchers(
        python_monitor=bool(ksp.getMonitor()),
        python_test=bool(ksp.getConvergenceTest()),
        any_but_default=may_have_monitor(ksp) or not is_predictable,
        log=PETSc.Log.isActive(),
    )
