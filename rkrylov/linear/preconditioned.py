"""A matrix with its preconditioner, and one solve with them: the candidates in turn, a last check, and the result."""

from dataclasses import replace
from typing import Any

import numpy as np

from orthogonalizers.arrays import COMPLEX64
from orthogonalizers.runtime.machine import machine_memory
from rkrylov import arguments
from rkrylov.direct.factors import Factors
from rkrylov.linear.advice import advise
from rkrylov.linear.candidates import Solved, solve_in_turn
from rkrylov.linear.choosing import Announce, Chooser
from rkrylov.linear.methods import allows_cg, method_of, run_method
from rkrylov.linear.monitors import announcer, progress_display
from rkrylov.linear.request import SolveRequest
from rkrylov.linear.uneven_rows import with_scaled_rows_passing
from rkrylov.operators import as_operator, has_entries, stored_matrix
from rkrylov.operators.base import ComplexResult, Operator
from rkrylov.operators.definite import definite_sign
from rkrylov.operators.foreign import library_code
from rkrylov.operators.scaling import row_scales
from rkrylov.policy.options import Options
from rkrylov.preconditioners.kind import SystemMatrix
from rkrylov.preconditioners.named import NAMES, kind_named
from rkrylov.result import Reason, SolveResult

PRECONDITIONERS = ("auto", *NAMES)


class PreconditionedMatrix:
    """A, and either the user's M or a `chooser` that builds ours. It does not change, so threads can share it.

    If A `may_be_definite`, CG is tried first.
    """

    def __init__(self, A: Operator, M: Operator | None, chooser: Chooser | None, may_be_definite: bool = False) -> None:
        self._may_be_definite = may_be_definite
        self.A = A
        self.M = M
        self.chooser = chooser
        self._row_scales: dict[bool, np.ndarray | None] = {}

    @property
    def size(self) -> int | None:
        return self.A.size if self.M is None else self.A.size or self.M.size

    def preconditioner(self, columns: int, announce: Announce) -> Operator | None:
        return self.M if self.chooser is None else self.chooser.first(columns, announce, []).M

    def working_type(self, B: np.ndarray, x0: np.ndarray | None) -> np.dtype:
        dtype = B.dtype if self.A.dtype is None else np.promote_types(B.dtype, self.A.dtype)
        for part in x0, self.M:
            if part is not None and part.dtype is not None and part.dtype.kind == "c":
                dtype = np.promote_types(dtype, COMPLEX64)
        return dtype

    def _solve(self, request: SolveRequest) -> Solved:
        if self.chooser is not None:
            return solve_in_turn(request, self.chooser)
        system = request.system(self.M, None if self.M is None else "user")
        return Solved(run_method(request, system, request.X0, None), system, [])

    def solve(self, request: SolveRequest) -> SolveResult:
        request.may_be_definite = self._may_be_definite
        try:
            solved = self._solve(request)
        except ComplexResult:  # a function shows its field only when it is called
            request.dtype = np.promote_types(request.dtype, COMPLEX64)
            solved = self._solve(request)
        if solved.run.reason is not Reason.CONVERGED:
            return self._result(request, solved, advise(solved.run, solved.system))
        if request.adjoint not in self._row_scales:
            self._row_scales[request.adjoint] = row_scales(request.A)
        if (scales := self._row_scales[request.adjoint]) is None:
            return self._result(request, solved, "")
        solved, scaled_residuals, advice = with_scaled_rows_passing(request, solved, scales, self._solve)
        return replace(self._result(request, solved, advice), scaled_residuals=scaled_residuals)

    def _result(self, request: SolveRequest, solved: Solved, advice: str) -> SolveResult:
        run, reason = solved.run, solved.run.reason
        if request.earlier is not None:
            run.count_from(request.earlier)
        M = self.chooser.current.M if self.chooser and self.chooser.current else None
        return SolveResult(
            x=run.X[:, 0] if request.is_vector else run.X,
            converged=reason is Reason.CONVERGED,
            reason=reason,
            residuals=np.array([column.norm / column.scale for column in run.columns]),
            iterations=run.steps,
            history=run.history(solved.attempts, request.kept.products.take()),
            preconditioner=solved.system.preconditioner,
            _advice=" ".join([*run.cautions, advice]).strip(),
            direct_solver=M.solver if isinstance(M, Factors) else None,
            method=run.cycles[-1].method if run.cycles else request.options.method or "gmres",
        )


def checked_preconditioner(M: Any) -> Operator | str | None:
    """Return the caller's M as an operator, unless it is a name or None."""
    if not isinstance(M, str):
        return None if M is None else as_operator(M, "M")
    return M if kind_named(M) else arguments.one_of(M, "M", PRECONDITIONERS)


def preconditioned(
    A: Operator, M: Operator | str | None, options: Options, progress: bool = False, earlier: Chooser | None = None
) -> PreconditionedMatrix:
    """Pair A with a `checked_preconditioner`. The `earlier` chooser is that of the last matrix, for the same name."""
    if isinstance(M, Operator) and None not in (A.size, M.size) and A.size != M.size:
        raise ValueError(f"M must be {A.size} x {A.size} like A, got {M.size} x {M.size}")
    if M == "auto" and method_of(options).needs_positive_definite_M and definite_sign(A) != 1:
        return PreconditionedMatrix(A, None, None)  # none of ours would be positive definite
    may_be_definite = allows_cg(options, A.size or 0) and definite_sign(A) != 0
    if not isinstance(M, str):
        return PreconditionedMatrix(A, M, None, may_be_definite)
    return PreconditionedMatrix(
        A, None, _new_chooser(A, M, options, progress, may_be_definite, earlier), may_be_definite
    )


def _new_chooser(
    A: Operator, name: str, options: Options, progress: bool, may_be_definite: bool, earlier: Chooser | None
) -> Chooser | None:
    """A name is built now, so that its errors come at once. ``"auto"`` waits to see the number of columns."""
    kind = kind_named(name)
    if A.size == 0 or (kind is None and not has_entries(A)):
        return None
    stored_matrix(A, f"M={kind and kind.name!r}")
    with progress_display(progress and kind is not None, options.rtol) as display, library_code():
        if earlier is not None:
            return earlier.for_matrix(A, may_be_definite, announcer(display))
        memory_limit = options.memory_limit or machine_memory() // 4
        may_round = options.side == "right" and "flexible" in method_of(options).options
        chooser = Chooser(SystemMatrix(A, memory_limit, may_round, None, may_be_definite), kind)
        if kind is not None:
            chooser.first(1, announcer(display), [])
        return chooser
