"""Solves on Vecs without an array, whose cycles are left to PETSc's own GMRES."""

from typing import Any

from petsc4py import PETSc

from rkrylov.petsc.monitors import VectorMonitor, Why, largest, stagnation_reason
from rkrylov.petsc.options import DEFAULT_RESTART
from rkrylov.petsc.ranks import Agreement, Ranks
from rkrylov.policy.options import Options


class Delegate(VectorMonitor):
    """One solve. An inner KSP with the same PC runs each cycle, and its norms go to the outer one's monitors and test.

    The inner KSP starts a cycle by recomputing the residual, and only that norm can be accepted. It lasts for
    one solve, since the number of parts in SLEPc's Vecs changes from one to the next.
    """

    def __init__(self, ksp: Any, ranks: Ranks, options: Options, agreed: Agreement) -> None:
        super().__init__(ksp, ranks, agreed)
        self._side = ksp.getPCSide()
        self._max_it = ksp.getTolerances()[3]
        self._restart = options.restart or DEFAULT_RESTART
        self._start = 0  # the iteration at which the cycle began
        self._start_norm: float | None = None  # the last that was recomputed
        self._is_accepted = False  # whether the test has accepted the last cycle's estimate
        self._failure: int = Why.ITERATING  # with which the last cycle has ended
        self._inner = self._new_inner(options.flexible)

    def _new_inner(self, flexible: bool) -> Any:
        inner = PETSc.KSP().create(self._ksp.getComm())
        inner.setType("fgmres" if flexible else "gmres")
        inner.setPC(self._ksp.getPC())
        # PETSc's GMRES knows the true norm only on the right.
        is_true_norm = self._ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED
        is_left = self._side == PETSc.PC.Side.LEFT and not is_true_norm
        inner.setPCSide(PETSc.PC.Side.LEFT if is_left else PETSc.PC.Side.RIGHT)
        inner.setGMRESRestart(self._restart)
        inner.setTolerances(max_it=self._restart + 1)  # so that it is always the test that ends a cycle
        inner.setInitialGuessNonzero(self._ksp.getInitialGuessNonzero())
        inner.setConvergenceTest(self._on_norm)
        return inner

    def solve(self, b: Any, x: Any, transpose: bool) -> None:
        """Leave the solution in x, and the outcome on the KSP."""
        iterate = x.copy()  # x itself receives what monitors ask for
        try:
            while not self.verdict:
                self._cycle(b, iterate, transpose)
            iterate.copy(x)
        finally:
            self._inner.destroy()
            iterate.destroy()
        self._ranks.raise_together()
        self._ksp.setConvergedReason(self.verdict)

    def copy_iterate(self, x: Any) -> None:
        self._inner.buildSolution(x)

    def _cycle(self, b: Any, x: Any, transpose: bool) -> None:
        inner = self._inner
        if transpose:
            inner.solveTranspose(b, x)
        else:
            inner.solve(b, x)
        inner.setInitialGuessNonzero(True)
        reason = inner.getConvergedReason()
        steps = inner.getIterationNumber()
        self._start += steps
        if self.verdict:
            return
        if reason == Why.CONVERGED_ATOL and not steps:  # the residual is zero, and PETSc has asked no test
            self._locate(self._start, 0.0, None)
            self._publish_once(self._start, 0.0)
            self.verdict = reason
        elif reason < 0 and (self._failure or not steps):
            self._locate(self._start, largest([inner.getResidualNorm()]), None)
            self.verdict = reason
        elif reason < 0:
            self._failure = reason

    def _on_norm(self, inner: Any, step: int, norm: float) -> int:
        """The inner KSP's convergence test."""
        iteration = self._start + step
        self._locate(iteration, norm, None)
        ends_cycle = self._on_estimate(iteration, norm) if step else self._on_residual(iteration, norm)
        self._ksp.setPCSide(self._side)  # `GMRES.buildSolution` changes it, and a shell may read it
        return Why.CONVERGED_ITS if ends_cycle else Why.ITERATING

    def _on_estimate(self, iteration: int, norm: float) -> bool:
        verdict = self._test(iteration, norm)
        self._is_accepted = verdict > 0
        if verdict < 0:
            self._failure = verdict
        if verdict or iteration == min(self._start + self._restart, self._max_it):
            return True
        self._publish_once(iteration, norm)
        return bool(self.verdict)

    def _on_residual(self, iteration: int, norm: float) -> bool:
        self._publish_once(iteration, norm)
        self.verdict = self.verdict or self._test(iteration, norm) or self._reason_to_give_up(iteration, norm)
        self._start_norm = norm
        return bool(self.verdict)

    def _reason_to_give_up(self, iteration: int, norm: float) -> int:
        if self._failure:
            return self._failure
        if iteration >= self._max_it:
            return Why.DIVERGED_MAX_IT
        if self._is_accepted and self._start_norm is not None and norm >= self._start_norm:
            return stagnation_reason(self._ksp)
        return Why.ITERATING
