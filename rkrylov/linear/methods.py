"""The table of Krylov methods, and running the one that a solve names or that suits it."""

import importlib
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rkrylov.krylov.run import Budget, LaterBudget, Run
from rkrylov.krylov.system import System
from rkrylov.linear.request import SolveRequest
from rkrylov.operators.foreign import FunctionOperator
from rkrylov.policy.methods import is_cg_cheaper, is_large_enough_for_cg, repays_kernels
from rkrylov.policy.options import Options
from rkrylov.result import Reason

if TYPE_CHECKING:  # it loads kernels
    from rkrylov.krylov.recurrence import Recurrence


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A row of the table.

    Attributes
    ----------
    title : str
        Its name in messages.
    options : tuple of str
        The options that it takes, beyond those that no row lists, which are for all methods.
    needs_positive_definite_M : bool
        If so, ``M="auto"`` builds none unless A seems positive definite.
    """

    title: str
    options: tuple[str, ...] = ()
    needs_positive_definite_M: bool = False

    @abstractmethod
    def run(
        self, request: SolveRequest, system: System, X0: np.ndarray | None, options: Options, budget: Budget | None
    ) -> Run:
        """Iterate from X0, which may be overwritten."""


@dataclass(frozen=True, kw_only=True)
class GmresMethod(Method):
    def run(
        self, request: SolveRequest, system: System, X0: np.ndarray | None, options: Options, budget: Budget | None
    ) -> Run:
        recycled = None
        if options.carries_over:
            operators = system.A, system.M
            may_have_changed = any(isinstance(part, FunctionOperator) for part in operators)
            recycled = request.kept.workspace.subspace(request.adjoint, None if may_have_changed else operators)
        return request.kept.for_gmres().run(system, request.B, X0, options, request.monitor, budget, recycled)


@dataclass(frozen=True, kw_only=True)
class RecurrenceMethod(Method):
    """`path` names a subclass of `Recurrence` in ``rkrylov.krylov``, which is imported at its first use."""

    path: str

    def load(self) -> "type[Recurrence]":
        module, _, name = self.path.rpartition(".")
        return getattr(importlib.import_module(f"rkrylov.krylov.{module}"), name)

    def run(
        self, request: SolveRequest, system: System, X0: np.ndarray | None, options: Options, budget: Budget | None
    ) -> Run:
        return request.kept.for_recurrence().run(self.load(), system, request.B, X0, options, request.monitor, budget)


_GMRES_OPTIONS = (
    "restart",
    "orthogonalizer",
    "block_size",
    "basis_dtype",
    "sketch",
    "sketch_size",
    "flexible",
    "side",
    "recycle",
)
METHODS: dict[str, Method] = {
    "gmres": GmresMethod(title="GMRES", options=_GMRES_OPTIONS),
    "cg": RecurrenceMethod(title="CG", path="cg.Cg"),
    "minres": RecurrenceMethod(title="MINRES", path="minres.Minres", needs_positive_definite_M=True),
    "bicgstab": RecurrenceMethod(title="BiCGStab", path="bicgstab.Bicgstab"),
}
_GUARDED_CG = RecurrenceMethod(title="CG", path="cg.GuardedCg")  # for a system that only seems definite


def method_names() -> tuple[str, ...]:
    return "auto", *METHODS


def method_of(options: Options) -> Method:
    """Return the method that they name, or else GMRES, on which ``"auto"`` falls back."""
    return METHODS[options.method or "gmres"]


def _is_set(options: Options, name: str) -> bool:
    value = getattr(options, name)
    default = Options._field_defaults[name]
    return value is not None if default is None else value != default


def foreign_option(method: Method, options: Options) -> tuple[str, Method] | None:
    """Find an option that is set although the `method` does not take it, and a method that does."""
    for other in METHODS.values():
        for name in other.options:
            if name not in method.options and _is_set(options, name):
                return name, other
    return None


def allows_cg(options: Options, rows: int) -> bool:
    """Tell whether the user's options leave ``"auto"`` free to try CG."""
    if options.method is not None or not is_large_enough_for_cg(rows, options.most_steps(rows)):
        return False
    return foreign_option(_GUARDED_CG, options) is None


def run_method(
    request: SolveRequest, system: System, X0: np.ndarray | None, budget: Budget | None, earlier: Run | None = None
) -> Run:
    """Iterate from X0, with the steps and cycles that an `earlier` run has left."""
    options = request.options
    if earlier is not None:
        options = options.after(len(request.B), earlier.steps, len(earlier.cycles))
        request.monitor.earlier_steps = earlier.steps
    if X0 is not None:
        X0 = X0.astype(request.dtype, order="C")
        if not np.isfinite(X0).all():
            raise ValueError(f"x0 overflows {request.dtype}, the precision of A and B")
    if request.weights is not None or not request.B.size:  # scaled rows are no longer Hermitian
        run = METHODS["gmres"].run(request, system, X0, options, budget)
    elif _suits_cg(request, system):
        run = _run_cg_then_gmres(request, system, X0, options, budget)
    else:
        run = method_of(options).run(request, system, X0, options, budget)
    if any(column.b_norm == math.inf for column in run.columns):
        raise ValueError("the norm of B overflows: scale it down")
    return run


def _suits_cg(request: SolveRequest, system: System) -> bool:
    M = system.M
    if not request.may_be_definite or request.kept.has_failed_by_cg(system):
        return False
    if M is not None and not (M.keeps_symmetry or M.weights is not None):
        return False
    if not repays_kernels(M, request.B.size, request.kept.has_solved):
        return False
    rows, columns = request.B.shape
    entries_of_M = 0 if M is None else M.entries or 0
    return is_cg_cheaper(system.A.entries or 0, entries_of_M, rows, columns, request.dtype)


def _run_cg_then_gmres(
    request: SolveRequest, system: System, X0: np.ndarray | None, options: Options, budget: Budget | None
) -> Run:
    """After a breakdown or a stall, GMRES goes on from the best x."""
    first = _GUARDED_CG.run(request, system, X0, options, budget)
    if not any(column.reason in (Reason.STAGNATION, Reason.NOT_FINITE) for column in first.columns):
        return first
    if not first.at_rounding_level:
        request.kept.note_failure_of_cg(system)
    request.monitor.earlier_steps += first.steps
    X = None if all(column.is_zero for column in first.columns) else first.X
    later = None if budget is None else LaterBudget(budget, first.steps)
    run = METHODS["gmres"].run(request, system, X, options.after(len(request.B), first.steps, 0), later)
    run.count_from(first)
    return run
