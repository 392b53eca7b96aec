"""A solve to the accuracy of a direct solver, entry by entry, for `spsolve`.

Refinement does the work. Its corrections come from an iteration while that is cheaper than a factorization, and then
the direct solver takes over.
"""

import re

import numpy as np

from orthogonalizers.arrays import column_norms, unit_scales
from orthogonalizers.runtime.machine import machine_memory
from rkrylov.direct.analysis import Purpose
from rkrylov.direct.refinement import ENOUGH, STABLE, Iterate, Refinement
from rkrylov.direct.solver import DirectSolver
from rkrylov.krylov.convergence import Monitor
from rkrylov.linear.choosing import Chooser
from rkrylov.linear.monitors import announcer
from rkrylov.linear.preconditioned import PreconditionedMatrix
from rkrylov.linear.request import SolveRequest
from rkrylov.linear.reusable import Reusable
from rkrylov.operators.base import Operator
from rkrylov.operators.matching import check_structural_rank
from rkrylov.policy import accuracy
from rkrylov.policy.options import Options
from rkrylov.preconditioners.kind import SystemMatrix
from rkrylov.preconditioners.lu import Lu, analysis_of

_FEW_COLUMNS = 4  # beyond these, a further round would be a large share of the time, and a stable x does without


class _Iteration:
    """Corrections with ``M="auto"`` for so many `columns` in all, until LU is the cheaper way to go on."""

    def __init__(self, A: SystemMatrix, columns: int) -> None:
        self._chooser = Chooser(A, None, accuracy.DIRECT_WEIGHT)
        self._direct = self._chooser.among([Lu()])
        self._matrix = PreconditionedMatrix(A.operator, None, self._chooser)
        self._kept = Reusable(A.survey.rows)
        self._columns = columns
        self._rounds = 0
        self._spent = 0.0

    def _is_lu_next(self) -> bool:
        return self._chooser.first(self._columns, announcer(None), []).kind.is_direct

    def pays(self) -> bool:
        """Tell whether iterating pays. If so, the first preconditioner is built."""
        return accuracy.may_iterate(self._direct, self._columns) and not self._is_lu_next()

    def __call__(self, R: np.ndarray, wanted: float) -> np.ndarray | None:
        if accuracy.has_outspent_lu(self._direct, self._spent, self._rounds, self._columns):
            return None
        sizes = unit_scales(column_norms(R))
        options = Options(rtol=accuracy.round_tolerance(wanted))
        A = self._matrix.A
        request = SolveRequest(
            A, R * sizes, None, R.dtype, False, False, options, Monitor(), announcer(None), self._kept
        )
        result = self._matrix.solve(request)
        if self._is_lu_next():
            return None
        entries = self._chooser.first(self._columns, announcer(None), []).entries
        self._spent += accuracy.round_work(self._direct, entries, result.iterations, R.shape[1])
        self._rounds = self._rounds + 1 if wanted else 1
        return result.x / sizes


class AccurateSolver:
    """Solves for so many `columns` in all, with an operator that has entries in double precision.

    Attributes
    ----------
    obstacle : str or None
        Why some column is less accurate than a direct solver would leave it.
    """

    def __init__(self, A: Operator, scipys_format: str, columns: int, precision: float) -> None:
        matrix = SystemMatrix(A, machine_memory() // 2, may_round=False)
        self._analysis = analysis_of(matrix)
        self._purpose = Purpose(scipys_format=scipys_format)
        self._precision = precision
        self._enough = ENOUGH if columns <= _FEW_COLUMNS else STABLE
        self._direct: DirectSolver | None = None
        self._iteration: _Iteration | None = None
        self.obstacle: str | None = None
        if not self._analysis.is_quick and (iteration := _Iteration(matrix, columns)).pays():
            survey = matrix.survey
            if not survey.is_dense and survey.zero_pivots:
                check_structural_rank(survey.sorted)  # or an iteration could solve a singular system without a word
            self._iteration = iteration
            self._refinement = Refinement(survey.stored, precision)

    def solve(self, B: np.ndarray) -> np.ndarray:
        """Raises `SingularError` where SciPy finds A exactly singular."""
        best = None if self._iteration is None else self._refinement.solve(B, self._iteration, self._enough)
        if best is not None and best.errors.max() <= STABLE:
            return best.X
        try:
            return self._solve_directly(B, best)
        except MemoryError as error:
            if best is None:
                raise
            self._note_lack_of_memory(error)
            return best.X

    def _solve_directly(self, B: np.ndarray, iterated: Iterate | None) -> np.ndarray:
        if self._direct is None:
            self._analysis.ladder(self._purpose)  # which raises, unless the factors will fit
            self._iteration = None  # whose memory is freed first
            self._direct = DirectSolver(self._analysis, self._purpose, self._precision)
        best = self._direct.solve(B, self._enough)
        if iterated is not None:
            best = best.unless_worse_than(iterated)
        if best.errors.max() > STABLE:
            if self._direct.lack_of_memory is not None:
                self._note_lack_of_memory(self._direct.lack_of_memory)
            elif not self._direct.refinement.is_stable_in_norm(B, best.X):
                self.obstacle = "the factors of A are unstable, or x overflows"
        return best.X

    def _note_lack_of_memory(self, error: MemoryError) -> None:
        self.obstacle = re.split(": raise|: try", str(error))[0] or "there is no memory for the LU factors"
