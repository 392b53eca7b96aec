"""A solve to the accuracy of a direct solver, entry by entry, for `spsolve`.

Refinement does the work. Its corrections come from an iteration while that is cheaper than a factorization, and then
from ever safer factors.
"""

import re
from collections.abc import Iterator

import numpy as np

from orthogonalizers.arrays import column_norms, unit_scales
from orthogonalizers.rows import Rows
from orthogonalizers.runtime.machine import machine_memory
from rkrylov.krylov.convergence import Monitor
from rkrylov.krylov.workspace import Workspace
from rkrylov.linear.monitors import announcer
from rkrylov.linear.preconditioned import PreconditionedMatrix, Task
from rkrylov.operators.base import Operator
from rkrylov.policy.accuracy import LuIsCheaper, RefinementChooser, enough_for, round_tolerance
from rkrylov.policy.options import Options
from rkrylov.preconditioners.named import Builder
from rkrylov.preconditioners.refinement import STABLE, Correction, Refinement, by_factors


class _Iteration:
    """Corrections by GMRES with ``M="auto"``, until LU is the cheaper way to go on."""

    def __init__(self, chooser: RefinementChooser) -> None:
        A, self._chooser = chooser.builder.A, chooser
        self._matrix, self._workspace = PreconditionedMatrix(A, None, chooser), Workspace(Rows(A.size or 0))

    def __call__(self, R: np.ndarray, accuracy: float) -> np.ndarray | None:
        if self._chooser.has_outspent_lu():
            return None
        sizes, options = unit_scales(column_norms(R)), Options(rtol=round_tolerance(accuracy))
        task = Task(R * sizes, None, False, options, Monitor(), announcer(None), self._workspace, False)
        try:
            result = self._matrix.solve(task)
        except LuIsCheaper:
            return None
        self._chooser.count_round(result.iterations, R.shape[1], is_first=not accuracy)
        return result.x / sizes


def _corrections(chooser: RefinementChooser, was_csr: bool) -> Iterator[Correction]:
    if chooser.should_iterate():
        yield _Iteration(chooser)
    yield from map(by_factors, chooser.factorizations(was_csr))


class AccurateSolver:
    """For an operator with entries in double precision, and so many `columns` in all.

    Attributes
    ----------
    obstacle : str or None
        Why some column is less accurate than a direct solver would leave it.
    """

    def __init__(self, A: Operator, was_csr: bool, columns: int, precision: float) -> None:
        builder = Builder(A, machine_memory() // 2, may_round=False)
        self._refinement = Refinement(builder.matrix, precision)
        self._others = _corrections(RefinementChooser(builder, columns), was_csr)
        self._correction = next(self._others)
        self._enough = enough_for(columns)
        self._lack_of_memory: str | None = None
        self.obstacle: str | None = None

    def _take_next(self) -> bool:
        try:
            self._correction = next(self._others)
        except StopIteration:
            return False
        except MemoryError as error:
            self._lack_of_memory = re.split(": raise|: try", str(error))[0] or "there is no memory for the LU factors"
            return False
        return True

    def solve(self, B: np.ndarray) -> np.ndarray:
        """Raises `SingularError` where SciPy finds A exactly singular."""
        best = self._refinement.solve(B, self._correction, self._enough)
        while (best is None or best.errors.max() > STABLE) and self._take_next():
            new = self._refinement.solve(B, self._correction, self._enough)
            assert new is not None
            best = new if best is None else new.unless_worse_than(best)
        if best is None:
            raise MemoryError(self._lack_of_memory)
        if best.errors.max() > STABLE:
            if self._lack_of_memory is not None:
                self.obstacle = self._lack_of_memory
            elif not self._refinement.is_stable_in_norm(B, best.X):
                self.obstacle = "the factors of A are unstable, or x overflows"
        return best.X
