"""From a method's name to a contender: one of our orthogonalizers, a user's, or another library."""

import importlib
import importlib.util
import os
import sys
import traceback
import warnings
from functools import partial, reduce

import rkrylov
from orthogonalizers.block import METHODS
from problems.benchmark.case import MATRIX, ORTHOGONALIZATION, PRECONDITIONER, Case, Contender, Outcome, Run
from problems.benchmark.peers import pyamg_gmres, scipy_gmres
from problems.benchmark.petsc import petsc_gmres
from problems.benchmark.probes import ConditionProbe, Stopwatch, TimedOperator, timed
from rkrylov.operators import as_operator

# name: (package, contender)
PEERS = {"scipy": ("scipy", scipy_gmres), "pyamg": ("pyamg", pyamg_gmres), "petsc": ("petsc4py", petsc_gmres)}
NAMES = ("auto", *METHODS, *PEERS)
_OUR_PACKAGES = ("rkrylov", "orthogonalizers", "problems")


def describe(error: BaseException) -> str:
    """One line about an exception that may come from anyone's code."""
    text = " ".join(str(error).split())
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


def _ours(kind: type[rkrylov.Orthogonalizer] | None, case: Case) -> Run:
    """`rkrylov.solve`. Without a `kind` it chooses for itself, which a probe on the orthogonalizer would prevent."""
    A, settings = as_operator(case.A, "A"), case.settings

    def run(watch: Stopwatch, observe: bool) -> Outcome:
        probe = ConditionProbe()
        watched = None if kind is None else probe.attach(kind) if observe else timed(kind, watch, ORTHOGONALIZATION)
        with warnings.catch_warnings(action="ignore", category=rkrylov.ConvergenceWarning):
            result = rkrylov.solve(
                TimedOperator(A, watch, MATRIX),
                case.B,
                M=case.M and TimedOperator(case.M, watch, PRECONDITIONER),
                rtol=settings.rtol,
                restart=settings.restart,
                maxiter=settings.maxiter,
                orthogonalizer=watched or "auto",
                block_size=settings.block_size or (None if kind is None else case.B.shape[1]),
                basis_dtype=settings.basis_dtype,
                sketch=settings.sketch,
                sketch_size=settings.sketch_size,
                rng=settings.seed,
                recycle=settings.recycle,
            )
        cycles = result.history.cycles
        return Outcome(
            result.x,
            result.history.residuals.max(axis=1),
            result.reason.value,
            max((cycle.block_size for cycle in cycles), default=1),
            " then ".join(dict.fromkeys(cycle.basis_dtype for cycle in cycles)),
            result.history.reductions,
            probe.largest() if kind and observe else None,
        )

    return run


def locate(error: BaseException, name: str) -> str:
    """`describe`, with the file and line at which the exception last passed through the code of ``module:Class``."""
    package = name.partition(":")[0].partition(".")[0]
    places = [
        (frame.f_code.co_filename, line, frame.f_globals.get("__name__", "").partition(".")[0])
        for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    own = [
        (file, line)
        for file, line, top in places
        if top == package or (top not in _OUR_PACKAGES and file.startswith(os.path.join(os.getcwd(), top)))
    ]
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        own.append((error.filename, error.lineno))
    return f"{describe(error)} ({own[-1][0]}, line {own[-1][1]})" if own else describe(error)


def users_class(name: str) -> type[rkrylov.Orthogonalizer]:
    """Import ``module:Class``, looking in the current folder first."""
    module, _, attribute = name.partition(":")
    if module.endswith(".py") or not all(part.isidentifier() for part in f"{module}.{attribute}".split(".")):
        raise ValueError(f"the method {name!r} must be written module:Class, such as mine:CGS for a class in mine.py")
    if os.getcwd() not in sys.path:  # as under ``python -m``; it stays, for imports that the module makes later
        sys.path.insert(0, os.getcwd())
    try:
        kind = reduce(getattr, attribute.split("."), importlib.import_module(module))
        if isinstance(kind, type) and issubclass(kind, rkrylov.Orthogonalizer):
            kind()
            return kind
    except (Exception, SystemExit) as error:
        raise ValueError(f"the method {name!r} cannot be loaded: {locate(error, name)!r}") from error
    raise ValueError(f"the method {name!r} is not a subclass of rkrylov.Orthogonalizer")


def _is_installed(name: str) -> bool:
    return name not in PEERS or importlib.util.find_spec(PEERS[name][0]) is not None


def installed() -> list[str]:
    return [name for name in NAMES if _is_installed(name)]


def contender(name: str) -> Contender:
    if ":" in name:
        return partial(_ours, users_class(name))
    if name not in NAMES:
        raise ValueError(f"the method {name!r} is not one of {', '.join(NAMES)}, or module:Class")
    if not _is_installed(name):
        raise ValueError(f"the method {name!r} needs the package {PEERS[name][0]}, which is not installed")
    return PEERS[name][1] if name in PEERS else partial(_ours, METHODS.get(name))
