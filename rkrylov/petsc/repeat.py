"""A KSP's solve like its last one: the same program, on the arrays of b and x, judged by the KSP's own test."""

from typing import Any

from orthogonalizers.runtime.threads import thread_count
from rkrylov.linear.gmres import Gmres
from rkrylov.petsc.ranks import Ranks
from rkrylov.petsc.watchers import convergence_test, may_have_monitor


def _settings(ksp: Any) -> tuple[Any, ...]:
    """All that a program depends on, or that could make a solve be refused. The entries of A and M are not part."""
    A, pc = ksp.getOperators()[0], ksp.getPC()
    return (
        (ksp.handle, ksp.getTolerances(), ksp.getPCSide(), ksp.getNormType()),
        (convergence_test(ksp), may_have_monitor(ksp), ksp.getComputeSingularValues(), thread_count()),
        (A.handle, A.getType(), A.getSizes(), A.getNullSpace().handle, A.getTransposeNullSpace().handle),
        (pc.handle, pc.getType()),
    )


class Repeat:
    """Of the solve that has just ended as one program of `gmres`."""

    def __init__(self, ksp: Any, options: Any, transpose: bool, gmres: Gmres, ranks: Ranks) -> None:
        assert gmres.program is not None
        self._options = options
        self._transpose = transpose
        self._settings = _settings(ksp)
        self._rtol, self._atol, *_ = ksp.getTolerances()
        self._gmres = gmres
        self._program = gmres.program
        self._ranks = ranks

    def suits(self, ksp: Any, options: Any, transpose: bool) -> bool:
        """On this rank."""
        is_same = options is self._options and transpose == self._transpose and _settings(ksp) == self._settings
        return is_same and self._gmres.can_repeat

    def solve(self, ksp: Any, b: Any, x: Any) -> bool:
        """False if the program has stopped short."""
        program = self._program
        with x as array:
            if not program.solve(
                b.getArray(readonly=True), array, ksp.getInitialGuessNonzero(), self._rtol, self._atol
            ):
                return False
        norms = program.norms.tolist()
        for norm in norms:
            ksp.logConvergenceHistory(norm)
        ksp.setIterationNumber(len(norms) - 1)
        ksp.setResidualNorm(norms[-1])
        ksp.setConvergedReason(int(program.state["verdict"]))
        self._gmres.note_cycle(program.longest_cycle)
        self._ranks.raise_own()
        return True
