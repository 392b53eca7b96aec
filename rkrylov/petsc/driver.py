"""One solve for a KSP: the core's pieces put together on PETSc's objects."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from orthogonalizers.runtime.threads import thread_limit
from rkrylov.krylov.gmres.cycle import GmresCycle
from rkrylov.krylov.gmres.restart import RestartedGmres
from rkrylov.krylov.run import Run
from rkrylov.krylov.system import System
from rkrylov.krylov.workspace import Workspace
from rkrylov.linear.gmres import new_gmres
from rkrylov.operators.foreign import library_code
from rkrylov.petsc.carriers import SCALAR, Carriers
from rkrylov.petsc.kinds import local_entries
from rkrylov.petsc.monitors import BlockMonitor, KspMonitor, VectorMonitor, Why, largest, stagnation_reason, watchers_of
from rkrylov.petsc.operators import (
    PetscOperator,
    has_functions,
    matrix_product,
    preconditioner_entries,
    preconditioner_product,
)
from rkrylov.petsc.options import DEFAULTS, option_values, refuse_unsupported
from rkrylov.petsc.ranks import Ranks, Terms
from rkrylov.policy.options import Options
from rkrylov.result import Reason


@dataclass(frozen=True)
class Task:
    """This rank's rows of the right-hand sides, and of the guess if there is one."""

    B: np.ndarray
    guess: np.ndarray | None
    transpose: bool = False
    block: bool = False  # it comes from `mat_solve`


@dataclass(frozen=True)
class Record:
    """What ``-ksp_view`` tells of a solve."""

    run: Run  # without its X
    reduced_bytes: int
    threads: int
    by_address: bool


class Driver:
    """Runs a KSP's solves for one split of the rows. Each keeps for the next what it has set up.

    Attributes
    ----------
    monitor : KspMonitor or None
        That of the running solve.
    record : Record or None
        That of the last one.
    """

    def __init__(self, comm: Any, counts: list[int]) -> None:
        self.ranks = Ranks(comm, counts)
        self._workspace = Workspace(self.ranks)
        self.monitor: KspMonitor | None = None
        self.record: Record | None = None
        self._carriers: Carriers | None = None
        self._systems: dict[Any, System] = {}  # the last solve's, by all that it was made from
        self._cycle: GmresCycle | None = None

    def release(self) -> None:
        """Destroy the Vecs, and forget all that knows them. Collective."""
        if self._carriers is not None:
            self._carriers.destroy()
        self._carriers, self._systems, self._cycle = None, {}, None

    def agree(self, ksp: Any, options: Options | ValueError) -> tuple[Options, Terms]:
        """Check the KSP's settings on all ranks together. `options` may be this rank's failure to read them."""
        if isinstance(options, ValueError):
            self.ranks.fault, options = options, DEFAULTS
        self.ranks.attempt(refuse_unsupported, ksp, options)
        settings = option_values(options)
        settings |= zip(("ksp_rtol", "ksp_atol", "ksp_divtol", "ksp_max_it"), ksp.getTolerances(), strict=True)
        settings |= {"ksp_pc_side": ksp.getPCSide(), "ksp_norm_type": ksp.getNormType()}
        prefix = ksp.getOptionsPrefix() or ""
        named = {f"-{prefix}{name}": value for name, value in settings.items()}
        entries = self.ranks.attempt(local_entries, ksp.getOperators()[0]) or 0
        return options, self.ranks.agree(named, watchers_of(ksp), entries)

    def solve(self, ksp: Any, options: Options | ValueError, task: Task, template: Any) -> np.ndarray:
        """Return this rank's rows of the solution, and leave the outcome on the KSP. `template` is one of its Vecs."""
        ranks = self.ranks
        ranks.reductions = ranks.reduced_bytes = 0
        options, terms = self.agree(ksp, options)
        monitor = (BlockMonitor if task.block else VectorMonitor)(ksp, ranks, terms)
        try:
            run = self._run(ksp, options, terms, task, template, monitor)
        except BaseException:  # a product that has raised may have left its Vecs locked
            self.release()
            raise
        norm = largest([column.norm for column in run.columns])
        ksp.setIterationNumber(run.steps)
        ksp.setResidualNorm(norm)
        ksp.setConvergedReason(monitor.verdict or self._reason(ksp, run.reason, norm))
        kept = replace(run, X=run.X[:0].copy(), reductions=ranks.reductions)
        self.record = Record(kept, ranks.reduced_bytes, terms.threads, ranks.by_address)
        return run.X

    def _run(self, ksp: Any, options: Options, terms: Terms, task: Task, template: Any, monitor: KspMonitor) -> Run:
        """Raises on all ranks if one has met an exception."""
        ranks, watchers = self.ranks, terms.watchers
        if self._carriers is not None and not self._carriers.suits(ksp):
            self.release()
        carriers = self._carriers = self._carriers or Carriers(template, ranks, ksp)
        self.monitor = monitor
        try:
            with thread_limit(terms.threads), library_code():
                gmres = monitor.gmres = self._assemble(ksp, options, terms, task, carriers, monitor)
                gmres.last_cycle, self._cycle = self._cycle, None
                run = gmres.run()
        except ValueError:  # every rank's, and its cause may be that one rank's fault has spoilt a sum
            ranks.raise_together()
            raise
        finally:
            self.monitor = None
            carriers.end_solve()
        del monitor.gmres  # a reference cycle would keep the KSP and its Vecs alive
        self._cycle = gmres.last_cycle
        is_spoilt = run.reason is Reason.NOT_FINITE
        if watchers.python_monitor or watchers.python_test or is_spoilt:
            ranks.raise_together()
        elif ranks.fault is not None:  # a monitor in C has failed, as PETSc's own do: on all ranks, or fatally
            fault, ranks.fault = ranks.fault, None
            raise fault
        return run

    def _system(self, ksp: Any, options: Options, terms: Terms, transpose: bool, carriers: Carriers) -> System:
        """The last solve's if nothing but numbers has changed, so that its programs still serve."""
        A, pc = ksp.getOperators()[0], ksp.getPC()
        of_A, of_M = matrix_product(A, carriers, transpose), preconditioner_product(pc, A, carriers, transpose)
        has_python = of_A.is_python or (of_M is not None and of_M.is_python)
        by_address = self.ranks.by_address = (
            options.by_address and carriers.borrows and has_functions() and not has_python
        )
        # The symmetric side is served on the right: the operator is similar, and the norm is the true one.
        left = of_M is not None and ksp.getPCSide() == PETSc.PC.Side.LEFT
        preconditioned = left and ksp.getNormType() == PETSc.KSP.NormType.PRECONDITIONED
        M_entries = preconditioner_entries(pc, terms.entries, self.ranks.share)
        key = of_A, of_M, by_address, left, preconditioned, terms.entries, M_entries, terms.threads
        if key not in self._systems:
            matrix = PetscOperator(carriers, [of_A], by_address, terms.entries or None)
            M = None if of_M is None else PetscOperator(carriers, [of_M], by_address, M_entries or None)
            self._systems = {key: System(matrix, M, SCALAR, self._workspace, left, preconditioned)}
        return self._systems[key]

    def _assemble(
        self, ksp: Any, options: Options, terms: Terms, task: Task, carriers: Carriers, monitor: KspMonitor
    ) -> RestartedGmres:
        B, (rtol, atol, _, max_it) = task.B, ksp.getTolerances()
        system = self._system(ksp, options, terms, task.transpose, carriers)
        if task.block and (unreachable := ksp.getOperators()[0].getTransposeNullSpace()).handle:
            B = np.empty_like(B)  # KSPSolve does this for a Vec
            for j in range(B.shape[1]):
                carriers.through_vectors(lambda b, y: unreachable.remove(b.copy(y)), task.B[:, j, None], B[:, j, None])

        guess = None if task.guess is None else np.array(task.guess, order="C")
        options = options._replace(rtol=rtol, atol=atol, maxiter=max_it, memory_limit=terms.memory)
        recycled = self._workspace.subspace(task.transpose, None) if options.recycle else None
        return new_gmres(system, B, guess, options, monitor, recycled=recycled)

    def _reason(self, ksp: Any, reason: Reason, norm: float) -> int:
        """PETSc's name for the reason for which the core has finished."""
        if reason is Reason.NOT_FINITE:
            (pc_sound,) = self.ranks.least(not ksp.getPC().getFailedReason())
            return Why.DIVERGED_NANORINF if pc_sound else Why.DIVERGED_PCSETUP_FAILED
        if reason is Reason.STAGNATION:
            return stagnation_reason(ksp)
        if reason is Reason.MAXITER:
            return Why.DIVERGED_MAX_IT
        return Why.CONVERGED_ATOL if norm < ksp.getTolerances()[1] else Why.CONVERGED_RTOL
