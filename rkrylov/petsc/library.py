"""The PETSc library that petsc4py has loaded, for what petsc4py does not wrap."""

import ctypes
import functools

from petsc4py import PETSc

from orthogonalizers.runtime.calls import function_address

_UNWRAPPED = (
    "KSPSetSupportedNorm",
    "KSPGetConvergenceTest",
    "KSPMonitorSet",
    "KSPGMRESGetRestart",
    "PetscErrorMessage",
    "PetscOptionsHasHelp",
    "VecCopy",
    "PetscObjectComposeFunction_Private",
    "PetscObjectQueryFunction_Private",
)


def petsc_function(name: str) -> int:
    """Return the function's address, or 0."""
    return function_address(PETSc.__file__, name)


@functools.cache
def petsc_library() -> ctypes.PyDLL | None:
    """Return PETSc's library, or None in a build that hides its functions."""
    try:
        library = ctypes.PyDLL(PETSc.__file__)
    except OSError:
        return None
    return library if all(hasattr(library, name) for name in _UNWRAPPED) else None


def wants_help() -> bool:
    """Whether the program was started with ``-help``."""
    answer = ctypes.c_int()  # which has room for a PetscBool of either size
    if (library := petsc_library()) is not None:
        library.PetscOptionsHasHelp(None, ctypes.byref(answer))
    return bool(answer.value)


def last_error(code: int) -> RuntimeError | None:
    """PETSc's words for the error that has just returned this `code`."""
    kind, detail = ctypes.c_char_p(), ctypes.c_char_p()
    if (library := petsc_library()) is None or library.PetscErrorMessage(
        code, ctypes.byref(kind), ctypes.byref(detail)
    ):
        return None
    return RuntimeError(": ".join(text.decode(errors="replace") for text in (kind.value, detail.value) if text))
