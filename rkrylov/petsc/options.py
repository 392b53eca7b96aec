"""What the options database and the KSP ask of a solve."""

import ctypes
from typing import Any

import numpy as np
from petsc4py import PETSc

from orthogonalizers.block import METHODS, name_of, require_orthonormal
from orthogonalizers.block.importing import users_class
from orthogonalizers.sketches.source import KINDS
from rkrylov import arguments
from rkrylov.petsc.library import petsc_library
from rkrylov.policy.options import Options

_OURS = "ksp_rkrylov_"
_WORDS = {
    "orthogonalizer": ("auto", *METHODS),
    "sketch": tuple(kind for kind in KINDS if kind != "leverage"),  # which needs the whole basis in advance
    "basis_dtype": ("auto", "float32", "float64"),
}
_TRUTH = {"": True, "1": True, "true": True, "yes": True, "on": True}
_TRUTH |= {"0": False, "false": False, "no": False, "off": False}


# The name of each option, and its field in `Options`.
_FIELDS = {"ksp_gmres_restart": "restart"} | {
    _OURS + ("seed" if field == "rng" else field): field
    for field in (
        *("orthogonalizer", "sketch", "sketch_size", "rng", "basis_dtype", "block_size", "flexible", "recycle"),
        "by_address",
    )
}
DEFAULT_RESTART = 30
DEFAULTS = Options(restart=DEFAULT_RESTART, compiled=True)


def option_values(options: Options) -> dict[str, Any]:
    """The plugin's own options, by their names in the database."""
    named = options._replace(orthogonalizer=options.orthogonalizer and name_of(options.orthogonalizer))
    return {name: getattr(named, field) for name, field in _FIELDS.items()}


def _parse(field: str, text: str, name: str) -> Any:
    if field in ("flexible", "by_address"):
        if text.lower() not in _TRUTH:
            raise ValueError(f"{name} must be true or false, got {text!r}")
        return _TRUTH[text.lower()]
    if field == "orthogonalizer" and ":" in text:
        try:
            return users_class(text)()
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    if field in _WORDS:
        is_auto = arguments.one_of(text, name, _WORDS[field]) == "auto"
        return None if is_auto else np.dtype(text) if field == "basis_dtype" else text
    if text == "auto" and field != "rng":
        return None
    least = 0 if field in ("rng", "recycle") else 1
    if not text.isdecimal() or int(text) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, got {text!r}")
    return int(text)


def read_options(ksp: Any) -> Options:
    """The options under the KSP's prefix. Flexible GMRES moves the preconditioner to the right, as FGMRES does."""
    prefix = ksp.getOptionsPrefix() or ""
    database = PETSc.Options(prefix or None)
    for name in database.getAll():
        if name.lower().startswith(_OURS) and name.lower() not in _FIELDS:
            raise ValueError(f"-{prefix}{name} is not an option; these are: -{', -'.join(_FIELDS)}")
    options = DEFAULTS._replace(
        **{
            field: _parse(field, database.getString(name, ""), f"-{prefix}{name}")
            for name, field in _FIELDS.items()
            if database.hasName(name)
        }
    )
    if options.flexible and not (database.hasName("ksp_pc_side") or database.hasName("ksp_norm_type")):
        ksp.setPCSide(PETSc.PC.Side.RIGHT)
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    return options


def has_restart_option(ksp: Any) -> bool:
    return PETSc.Options(ksp.getOptionsPrefix() or None).hasName("ksp_gmres_restart")


def allow_no_norm(ksp: Any) -> None:
    """Multigrid runs its solvers for a fixed number of steps. PETSc refuses that of a Python KSP unless it is told
    otherwise, by a function that petsc4py does not wrap."""
    if (library := petsc_library()) is not None:
        priority = np.ctypeslib.as_ctypes_type(PETSc.IntType)(1)
        for side in (PETSc.PC.Side.LEFT, PETSc.PC.Side.RIGHT):
            library.KSPSetSupportedNorm(ctypes.c_void_p(ksp.handle), int(PETSc.KSP.NormType.NONE), int(side), priority)


def refuse_unsupported(ksp: Any, options: Options) -> None:
    """Raise `ValueError` for what PETSc lets a Python KSP be asked, but this one cannot do."""
    dash, side, A = f"-{ksp.getOptionsPrefix() or ''}", ksp.getPCSide(), ksp.getOperators()[0]
    if side == PETSc.PC.Side.RIGHT and ksp.getNormType() == PETSc.KSP.NormType.PRECONDITIONED:
        raise ValueError(
            f"{dash}ksp_norm_type preconditioned is not supported with {dash}ksp_pc_side right: use unpreconditioned"
        )
    if options.flexible and side != PETSc.PC.Side.RIGHT:
        raise ValueError(f"{dash}{_OURS}flexible needs {dash}ksp_pc_side right")
    if options.recycle:
        require_orthonormal(options.orthogonalizer, f"{dash}{_OURS}recycle")
    if options.restart is not None and options.restart < 1:
        raise ValueError(f"KSPGMRESSetRestart needs a restart of at least 1, got {options.restart}")
    if ksp.getComputeEigenvalues() or ksp.getComputeSingularValues():
        raise ValueError("KSPSetComputeEigenvalues and KSPSetComputeSingularValues are not supported")
    if A.getSize()[0] != A.getSize()[1]:
        raise ValueError(f"the operator must be square, got shape {A.getSize()}")
    if (A.getOwnershipRanges() != A.getOwnershipRangesColumn()).any():
        raise ValueError("the operator's rows and columns must be split over the ranks in the same way")
