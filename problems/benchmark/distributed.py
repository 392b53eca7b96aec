"""The contenders of ``rkrylov bench --mpi``: the plugin with each orthogonalizer, and PETSc's own methods."""

from functools import partial
from typing import TYPE_CHECKING, Any

from orthogonalizers.block import METHODS, needs_sketch
from orthogonalizers.block.importing import class_named, parse_call
from problems.benchmark.case import REDUCTIONS, Case, Contender, Outcome, Run
from problems.benchmark.contenders import is_orthogonalizer
from problems.benchmark.machinery import has_single_steps
from problems.benchmark.probes import Stopwatch
from rkrylov.result import History, Reason

if TYPE_CHECKING:
    from problems.benchmark.team import Team

_PETSCS = "petsc-"  # before any KSP type. Without it, bcgs is our block classical Gram-Schmidt
NAMES = ("auto", *METHODS, "gmres", "pgmres")
# KSPConvergedReason's values for the iteration limit, NaN, and a PC that has failed. Any other failure is stagnation.
_REASONS = {-3: Reason.MAXITER, -9: Reason.NOT_FINITE, -11: Reason.NOT_FINITE}


def reason_for(ksp_reason: int) -> Reason:
    """Translate PETSc's reason, for a solve that has not met its tolerance."""
    return _REASONS.get(ksp_reason, Reason.STAGNATION)


def _ksp_type(method: str) -> str | None:
    """The type that a method's name asks of PETSc, or None for one of ours."""
    name = parse_call(method).name
    if name in ("auto", *METHODS) or ":" in name:
        return None
    return "gmres" if name == "petsc" else name.removeprefix(_PETSCS)


def _as_option(method: str) -> str:
    """The plugin takes arguments only after ``module:Class``, so name one of ours in that way."""
    name = parse_call(method).name
    if name == method or name not in METHODS:
        return method
    return f"{METHODS[name].__module__}:{METHODS[name].__name__}{method.removeprefix(name)}"


def ksp_options(
    method: str, rtol: float, atol: float, maxiter: int, restart: int | None, **ours: Any
) -> dict[str, Any]:
    """Return the KSP's options, with the tolerance on the true residual and the PC of any GMRES on the right.

    `ours` are the plugin's, or None.
    """
    options = {"ksp_rtol": rtol, "ksp_atol": atol, "ksp_divtol": 1e300, "ksp_max_it": min(maxiter, 2**31 - 1)}
    shared = options | {"ksp_gmres_restart": restart or "auto", "ksp_norm_type": "unpreconditioned"}
    if kind := _ksp_type(method):
        return shared | {"ksp_type": kind} | ({"ksp_pc_side": "right"} if "gmres" in kind else {})
    given = {f"ksp_rkrylov_{name}": value for name, value in ours.items() if value is not None}
    plugin = {"ksp_type": "python", "ksp_python_type": "rkrylov.petsc.GMRES", "ksp_pc_side": "right"}
    return shared | plugin | {"ksp_rkrylov_orthogonalizer": _as_option(method)} | given


def _compiled_steps(method: str, history: History) -> bool | None:
    """Tell whether the steps were compiled, or None if that depends on the plan, which the ranks do not report."""
    if _ksp_type(method):
        return True
    has_column_steps = method == "auto" or class_named(method).has_column_steps
    return None if has_column_steps and has_single_steps(history) else False


def _prepare(team: "Team", method: str, case: Case) -> Run:
    settings, columns = case.settings, case.B.shape[1]
    ours = {name: getattr(settings, name) for name in ("basis_dtype", "sketch", "sketch_size", "recycle", "seed")}
    ours["block_size"] = settings.block_size or (None if method == "auto" else columns)
    options = ksp_options(method, settings.rtol, 0.0, settings.maxiter, settings.restart, **ours)
    alone = 0.0

    def run(watch: Stopwatch, observe: bool) -> Outcome:
        nonlocal alone
        history, size, reason = team.ask("solve", options)
        if observe:
            alone = team.ask("time_reductions", history.reductions, size)
        watch.seconds[REDUCTIONS] = alone
        X = team.ask("solution") if observe else case.B[:0]
        outcome = Outcome.of(X, history, reason_for(reason).value, settings)
        outcome.basis_dtype, outcome.foreign_bytes = outcome.basis_dtype or X.dtype.name, None
        if observe:
            outcome.compiled_steps = _compiled_steps(method, history)
            is_named = method != "auto" and not _ksp_type(method)
            outcome.measured["needs_sketch"] = is_named and needs_sketch(class_named(method)())
        return outcome

    return run


def contender(team: "Team", name: str) -> Contender:
    """Return the contender of this name, for a system that the `team` has loaded."""
    from petsc4py import PETSc

    kinds = [kind for key, kind in vars(PETSc.KSP.Type).items() if key.isupper() and key != "PYTHON"]
    kind = _ksp_type(name)
    if kind is not None and kind not in kinds:
        raise ValueError(
            f"the method {name!r} is not one of {', '.join(NAMES)}, module:Class, or a KSP type such as {_PETSCS}bcgs"
        )
    if is_orthogonalizer(name, [parse_call(name).name]):
        class_named(name)
    return partial(_prepare, team, name)
