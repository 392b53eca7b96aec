"""One solve for a KSP: the core's pieces put together on PETSc's objects."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from orthogonalizers.runtime.threads import thread_limit
from rkrylov.krylov.run import Run
from rkrylov.krylov.system import System
from rkrylov.krylov.workspace import Workspace
from rkrylov.linear.gmres import Gmres
from rkrylov.linear.repeat import Repeat
from rkrylov.operators.foreign import library_code
from rkrylov.petsc.buffers import SCALAR, Buffers
from rkrylov.petsc.convergence import KspConvergenceTest
from rkrylov.petsc.kinds import local_entries
from rkrylov.petsc.monitors import BlockMonitor, KspMonitor, VectorMonitor, Why, largest, stagnation_reason
from rkrylov.petsc.operators import (
    PetscOperator,
    has_functions,
    matrix_product,
    preconditioner_entries,
    preconditioner_product,
)
from rkrylov.petsc.options import DEFAULTS, option_values, refuse_unsupported
from rkrylov.petsc.ranks import Agreement, Ranks
from rkrylov.petsc.watchers import convergence_test, may_have_monitor, watchers_of
from rkrylov.policy.options import Options
from rkrylov.result import Reason


@dataclass(frozen=True)
class RightHandSides:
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


def _settings(ksp: Any, options: Any, transpose: bool) -> tuple[Any, ...]:
    """All that a program depends on, or that could make a solve be refused. The entries of A and M are not part."""
    A, pc = ksp.getOperators()[0], ksp.getPC()
    return (
        (options, transpose, ksp.handle, ksp.getTolerances(), ksp.getPCSide(), ksp.getNormType()),
        (convergence_test(ksp), may_have_monitor(ksp), ksp.getComputeSingularValues(), PETSc.Log.isActive()),
        (A.handle, A.getType(), A.getSizes(), A.getNullSpace().handle, A.getTransposeNullSpace().handle),
        (pc.handle, pc.getType()),
    )


class Driver:
    """Runs a KSP's solves for one split of the rows. Each keeps for the next what it has set up.

    Attributes
    ----------
    monitor : KspMonitor or None
        That of the running solve.
    """

    def __init__(self, comm: Any, counts: list[int]) -> None:
        self.ranks = Ranks(comm, counts)
        self.monitor: KspMonitor | None = None
        self._workspace = Workspace(self.ranks)
        self._buffers: Buffers | None = None
        self._systems: dict[Any, System] = {}  # the last solve's, by all that it was made from
        self._test = KspConvergenceTest(self.ranks)
        self._gmres = Gmres(self._test)
        self._repeat: Repeat | None = None  # the same on all ranks
        self._last: Run | None = None  # None if the program has it
        self._threads = 0  # of the last solve
        self._counts_before = 0, 0

    def release(self) -> None:
        """Destroy the Vecs, and forget all that knows them. Collective."""
        if self._buffers is not None:
            self._buffers.destroy()
        self._buffers = None
        self._systems = {}
        self._gmres = Gmres(self._test)
        self._repeat = None

    @property
    def record(self) -> Record | None:
        """The record of the last solve."""
        run, program, ranks = self._last, self._gmres.program, self.ranks
        if run is None and program is not None:
            run = program.as_run(np.empty((0, 1)))
        if run is None:
            return None
        reductions, size = self._counts_before
        run = replace(run, reductions=ranks.reductions - reductions)
        return Record(run, ranks.reduced_bytes - size, self._threads, ranks.by_address)

    def solve_again(self, ksp: Any, options: Options | ValueError | None, b: Any, x: Any, transpose: bool) -> bool:
        """Whether the last solve's program has solved this one too. If not, `solve` goes on where it has stopped."""
        ranks, repeat = self.ranks, self._repeat
        if repeat is None:
            return False
        self._counts_before = ranks.reductions, ranks.reduced_bytes
        self._last = None
        rtol, atol, *_ = ksp.getTolerances()
        if not ranks.least(repeat.suits(_settings(ksp, options, transpose), rtol))[0]:
            return False
        try:
            with x as array:
                if not repeat.solve(b.getArray(readonly=True), array, ksp.getInitialGuessNonzero(), rtol, atol):
                    return False
            norms = repeat.program.norms.tolist()
            for norm in norms:
                ksp.logConvergenceHistory(norm)
            ksp.setIterationNumber(len(norms) - 1)
            ksp.setResidualNorm(norms[-1])
            ksp.setConvergedReason(int(repeat.program.state["verdict"]))
            ranks.raise_own()
            return True
        except BaseException:  # such as Ctrl-C
            self.release()
            raise
        finally:
            ranks.event.close()

    @property
    def has_iterate(self) -> bool:
        """Whether `solve_again` has stopped short, and left in x what the next `solve` must take as its guess."""
        program = self._gmres.program
        return program is not None and program.has_stopped_short and not program.is_at_zero

    def agree(self, ksp: Any, options: Options | ValueError) -> tuple[Options, Agreement]:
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

    def solve(self, ksp: Any, options: Options | ValueError, rhs: RightHandSides, template: Any) -> np.ndarray:
        """Return this rank's rows of the solution, and leave the outcome on the KSP. `template` is one of its Vecs."""
        ranks = self.ranks
        if self._gmres.program is None or not self._gmres.program.has_stopped_short:
            self._counts_before = ranks.reductions, ranks.reduced_bytes
        self._repeat = None
        try:
            options, agreed = self.agree(ksp, options)
            monitor = (BlockMonitor if rhs.block else VectorMonitor)(ksp, ranks, agreed)
            run = self._run(ksp, options, agreed, rhs, template, monitor)
        except BaseException:  # a product that has raised may have left its Vecs locked
            self.release()
            raise
        norm = largest([column.norm for column in run.columns])
        ksp.setIterationNumber(run.steps)
        ksp.setResidualNorm(norm)
        reason = monitor.verdict or self._reason(ksp, run.reason, norm)
        ksp.setConvergedReason(reason)
        if reason == Why.DIVERGED_PCSETUP_FAILED:
            run.X[...] = np.inf  # as PETSc marks it, so that an outer solver fails too
        self._last = replace(run, X=run.X[:0].copy())
        self._threads = agreed.threads
        if self._gmres.can_repeat and ranks.by_address:
            self._repeat = Repeat(self._gmres, _settings(ksp, options, rhs.transpose), ksp.getTolerances()[0])
        return run.X

    def _run(
        self, ksp: Any, options: Options, agreed: Agreement, rhs: RightHandSides, template: Any, monitor: KspMonitor
    ) -> Run:
        """Raises on all ranks if one has met an exception."""
        ranks, watchers = self.ranks, agreed.watchers
        if self._buffers is not None and not self._buffers.suits(ksp):
            self.release()
        buffers = self._buffers = self._buffers or Buffers(template, ranks, ksp)
        self.monitor = monitor
        ranks.log = ranks.event if watchers.log else None
        self._test.begin_solve(ksp)
        try:
            with thread_limit(agreed.threads), library_code():
                run = self._run_gmres(ksp, options, agreed, rhs, buffers, monitor)
        except ValueError:  # every rank's, and its cause may be that one rank's fault has spoilt a sum
            ranks.raise_together()
            raise
        finally:
            self.monitor = None
            ranks.event.close()
            self._test.end_solve()
            buffers.end_solve()
        is_spoilt = run.reason is Reason.NOT_FINITE
        if watchers.python_monitor or watchers.python_test or is_spoilt:
            ranks.raise_together()
        ranks.raise_own()
        return run

    def _system(self, ksp: Any, options: Options, agreed: Agreement, transpose: bool, buffers: Buffers) -> System:
        """The last solve's if nothing but numbers has changed, so that its programs still serve."""
        A, pc = ksp.getOperators()[0], ksp.getPC()
        of_A, of_M = matrix_product(A, buffers, transpose), preconditioner_product(pc, A, buffers, transpose)
        has_python = of_A.is_python or (of_M is not None and of_M.is_python)
        by_address = self.ranks.by_address = (
            options.by_address and buffers.borrows and has_functions() and not has_python
        )
        # The symmetric side is served on the right: the operator is similar, and the norm is the true one.
        left = of_M is not None and ksp.getPCSide() == PETSc.PC.Side.LEFT
        preconditioned = left and ksp.getNormType() == PETSc.KSP.NormType.PRECONDITIONED
        M_entries = preconditioner_entries(pc, agreed.entries, self.ranks.share)
        key = of_A, of_M, by_address, left, preconditioned, agreed.entries, M_entries, agreed.threads, self.ranks.log
        if key not in self._systems:
            matrix = PetscOperator(buffers, [of_A], by_address, agreed.entries or None)
            M = None if of_M is None else PetscOperator(buffers, [of_M], by_address, M_entries or None)
            self._systems = {key: System(matrix, M, SCALAR, self._workspace, left, preconditioned)}
        return self._systems[key]

    def _run_gmres(
        self, ksp: Any, options: Options, agreed: Agreement, rhs: RightHandSides, buffers: Buffers, monitor: KspMonitor
    ) -> Run:
        B, (rtol, atol, _, max_it) = rhs.B, ksp.getTolerances()
        system = self._system(ksp, options, agreed, rhs.transpose, buffers)
        if rhs.block and (unreachable := ksp.getOperators()[0].getTransposeNullSpace()).handle:
            B = np.empty_like(B)  # KSPSolve does this for a Vec
            for j in range(B.shape[1]):
                buffers.through_vectors(lambda b, y: unreachable.remove(b.copy(y)), rhs.B[:, j, None], B[:, j, None])

        guess = None if rhs.guess is None else np.array(rhs.guess, order="C")
        options = options._replace(
            rtol=rtol, atol=atol, is_in_sequence=True, maxiter=max_it, memory_limit=agreed.memory
        )
        recycled = self._workspace.subspace(rhs.transpose, None) if options.recycle else None
        monitor.allows_whole_program = not (rhs.block or agreed.watchers.any_but_default)
        return self._gmres.run(system, B, guess, options, monitor, recycled=recycled)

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
