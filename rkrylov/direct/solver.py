"""Factoring a matrix by ever safer methods, until refinement succeeds with the factors."""

import numpy as np

from orthogonalizers.arrays import FLOAT64, epsilon
from orthogonalizers.runtime.lazy import cached_property
from rkrylov.direct.analysis import Analysis, Purpose
from rkrylov.direct.factors import Factors
from rkrylov.direct.packed import PackedFactors
from rkrylov.direct.probe import random_column
from rkrylov.direct.refined import Refined
from rkrylov.direct.refinement import STABLE, Iterate, Refinement, by_factors
from rkrylov.operators.base import Operator
from rkrylov.operators.matching import FactorizationError, SingularError

_USABLE = 1e5  # the backward error that refinement must reach with factors that may be unstable: ten digits


class DirectSolver:
    """Solves with an analysed matrix. `precision` stands for the machine epsilon, where less accuracy will do.

    Its methods raise `SingularError` if the safest method finds A singular, and `MemoryError` if nothing fits.

    Attributes
    ----------
    latest : Factors
        The last that it has made. They have not been probed.
    lack_of_memory : MemoryError or None
        What has kept it from safer factors.
    """

    def __init__(self, analysis: Analysis, purpose: Purpose, precision: float = epsilon(FLOAT64)) -> None:
        self._A = analysis.survey.stored
        self._precision = precision
        self._is_reused = purpose.is_reused
        self._ladder = analysis.ladder(purpose)
        self.lack_of_memory: MemoryError | None = None
        self.latest = self._factor_next()

    @cached_property
    def refinement(self) -> Refinement:
        return Refinement(self._A, self._precision, compiled=isinstance(self.latest, PackedFactors))

    def _factor_next(self) -> Factors:
        factors = self._first_that_succeeds()
        return factors.for_many_solves() if self._is_reused else factors

    def _first_that_succeeds(self) -> Factors:
        while len(self._ladder) > 1:
            try:
                return self._ladder.pop(0)()
            except SingularError:
                del self._ladder[:-1]
            except FactorizationError:
                continue
        return self._ladder.pop()()

    def _take_safer_factors(self) -> bool:
        """Change to safer factors, and return False if there are none."""
        if not self._ladder or self.lack_of_memory:
            return False
        try:
            self.latest = self._factor_next()
        except MemoryError as error:
            self.lack_of_memory = error.with_traceback(None)
            return False
        return True

    def _refine(self, B: np.ndarray, enough: float) -> Iterate:
        iterate = self.refinement.solve(B, by_factors(self.latest), enough)
        assert iterate is not None
        return iterate

    def _probe(self, enough: float) -> float:
        """The backward error for a random solution, after refinement has reached `enough` or has stalled."""
        return self._refine(self._A @ random_column(self._A), enough).errors.item()

    def factors(self) -> Factors:
        """The first that refinement succeeds with, or else the safest."""
        while self._ladder and self._probe(_USABLE) > _USABLE:
            if not self._take_safer_factors():
                break
        return self.latest

    def inverse(self, always_refines: bool = False) -> Operator:
        """The `factors`, with refinement if they need it to be backward stable."""
        if not always_refines and self._probe(np.inf) <= STABLE:
            return self.latest
        return Refined(self.factors(), self.refinement)

    def solve(self, B: np.ndarray, enough: float) -> Iterate:
        """Solve, and refine until the backward error is `enough`.

        If it stalls above `STABLE`, safer factors take over.
        """
        best = self._refine(B, enough)
        while best.errors.max() > STABLE and self._take_safer_factors():
            best = self._refine(B, enough).unless_worse_than(best)
        return best
