"""What the options database and the KSP ask of a solve."""

import ctypes
from typing import Any

import numpy as np
from petsc4py import PETSc

from orthogonalizers.block import METHODS, name_of, require_orthonormal
from orthogonalizers.block.importing import users_class
from orthogonalizers.sketches.source import KINDS
from rkrylov import arguments
from rkrylov.petsc.library import petsc_library, wants_help
from rkrylov.policy.options import Options

_OURS = "ksp_rkrylov_"
_WORDS = {
    "orthogonalizer": ("auto", *METHODS),
    "sketch": tuple(kind for kind in KINDS if kind != "leverage"),  # which needs the whole basis in advance
    "basis_dtype": ("auto", "float32", "float64"),
}
_TRUTH = {"": True, "1": True, "true": True, "yes": True, "on": True}
_TRUTH |= {"0": False, "false": False, "no": False, "off": False}

# The name of each option, its field in `Options`, and its line of help.
_OPTIONS = (
    ("ksp_gmres_restart", "restart", "Steps in a cycle, or auto to let cycles grow"),
    (_OURS + "orthogonalizer", "orthogonalizer", "Orthogonalization method, or module:Class for your own"),
    (_OURS + "sketch", "sketch", "Kind of random sketch"),
    (_OURS + "sketch_size", "sketch_size", "Rows of the sketch, which set the size of the reductions"),
    (_OURS + "seed", "rng", "Seed of the sketches"),
    (_OURS + "basis_dtype", "basis_dtype", "Precision of the basis"),
    (_OURS + "block_size", "block_size", "Columns of a block solve that share one Krylov space"),
    (_OURS + "flexible", "flexible", "Let the PC vary from step to step"),
    (_OURS + "recycle", "recycle", "Vectors kept over a restart, and from one solve to the next"),
    (_OURS + "by_address", "by_address", "Call PETSc and MPI without Python"),
)
_FIELDS = {name: field for name, field, _ in _OPTIONS}
_HAS_PRINTED_HELP = "rkrylov.has_printed_help"  # an attribute of the KSP
DEFAULT_RESTART = 30
DEFAULTS = Options(compiled=True)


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


def _petscs_orthogonalizer(database: Any) -> str | None:
    """Our method for the one that PETSc's own options name, if they do. PETSc 3.26 has renamed them."""

    def word(*names: str) -> str | None:
        return next((database.getString(name, "").lower() for name in names if database.hasName(name)), None)

    method = word("ksp_orthogonalization")
    if method == "mgs" or database.getBool("ksp_gmres_modifiedgramschmidt", False):
        return "bmgs"
    refinement = word("ksp_orthogonalization_cgs_refinement_type", "ksp_gmres_cgs_refinement_type")
    if refinement in ("refine_ifneeded", "refine_always"):
        return "bcgs2"
    is_classical = method == "cgs" or database.getBool("ksp_gmres_classicalgramschmidt", False)
    return "bcgs" if is_classical or refinement == "refine_never" else None


def read_options(ksp: Any, flexible: bool) -> Options:
    """The options under the KSP's prefix. Flexible GMRES moves the preconditioner to the right, as FGMRES does."""
    prefix = ksp.getOptionsPrefix() or ""
    database = PETSc.Options(prefix or None)
    for name in database.getAll():
        if name.lower().startswith(_OURS) and name.lower() not in _FIELDS:
            raise ValueError(f"-{prefix}{name} is not an option; these are: -{', -'.join(_FIELDS)}")
    given = {
        field: _parse(field, database.getString(name, ""), f"-{prefix}{name}")
        for name, field in _FIELDS.items()
        if database.hasName(name)
    }
    if "orthogonalizer" not in given:
        given["orthogonalizer"] = _petscs_orthogonalizer(database)
    options = DEFAULTS._replace(flexible=flexible)._replace(**given)
    if options.flexible and not database.hasName("ksp_pc_side"):
        has_norm = ksp.getNormType() != PETSc.KSP.NormType.NONE  # which a smoother has not
        ksp.setPCSide(PETSc.PC.Side.RIGHT)
        if has_norm and not database.hasName("ksp_norm_type"):
            ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    return options


def print_help(ksp: Any, options: Any) -> None:
    """With ``-help``, list the options and their values as PETSc's own solvers do, once for each KSP."""
    if not wants_help() or ksp.getAttr(_HAS_PRINTED_HELP):
        return
    ksp.setAttr(_HAS_PRINTED_HELP, True)
    values = option_values(options if isinstance(options, Options) else DEFAULTS)
    lines = ["  rkrylov GMRES Options"]
    for name, field, meaning in _OPTIONS:
        value = "auto" if values[name] is None else values[name]
        choices = f" (choose one of) {' '.join(_WORDS[field])}" if field in _WORDS else ""
        lines.append(f"  -{ksp.getOptionsPrefix() or ''}{name}: <now {value}>: {meaning}{choices}")
    for line in lines:
        PETSc.Sys.Print(line, comm=ksp.getComm())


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
        raise ValueError(f"FGMRES, or {dash}{_OURS}flexible, needs {dash}ksp_pc_side right")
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
