"""``KSPGMRESSetRestart`` and ``KSPGMRESGetRestart``, which PETSc passes to functions that are composed with the KSP."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from rkrylov.petsc.library import petsc_library

_SET = b"KSPGMRESSetRestart_C"
_GET = b"KSPGMRESGetRestart_C"
_Int: Any = np.ctypeslib.as_ctypes_type(PETSc.IntType)
_Setter = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, _Int)
_Getter = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.POINTER(_Int))
# The names of attributes of the KSP, which outlasts its contexts: KSPSetFromOptions may replace one by a new one.
_FUNCTIONS = "rkrylov.restart_functions"
_VALUE = "rkrylov.restart"


def _compose(ksp: Any, setter: Any, getter: Any) -> None:
    if (library := petsc_library()) is None:
        return
    for name, function in (_SET, setter), (_GET, getter):
        if code := library.PetscObjectComposeFunction_Private(ctypes.c_void_p(ksp.handle), name, function):
            raise PETSc.Error(code)
    ksp.setAttr(_FUNCTIONS, (setter, getter))  # ctypes frees a function with its last reference


def answer_restart_calls(ksp: Any, set_restart: Callable[[int], None], get_restart: Callable[[], int]) -> None:
    """Pass the two calls to these functions, which must not raise. An earlier context's restart is set at once."""

    def setter(_: int, restart: int) -> int:
        set_restart(restart)
        return 0

    def getter(_: int, restart: Any) -> int:
        restart[0] = get_restart()
        return 0

    _compose(ksp, _Setter(setter), _Getter(getter))
    if (earlier := ksp.getAttr(_VALUE)) is not None:
        set_restart(earlier)


def stop_answering(ksp: Any, restart: int | None) -> None:
    """Remove the functions, and leave the `restart` that a call has set, if any, for the KSP's next context."""
    _compose(ksp, None, None)
    ksp.setAttr(_VALUE, restart)


def restart_of(ksp: Any) -> int | None:
    """Return the restart length of a KSP of any type, or None if it is no kind of GMRES."""
    if (library := petsc_library()) is None:
        return None
    handle = ctypes.c_void_p(ksp.handle)
    getter = ctypes.c_void_p()
    library.PetscObjectQueryFunction_Private(handle, _GET, ctypes.byref(getter))
    restart = _Int()
    if not getter.value or library.KSPGMRESGetRestart(handle, ctypes.byref(restart)):
        return None
    return restart.value
