"""A KSP's own convergence test, as a job of a whole program."""

from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from orthogonalizers.runtime.program import Work
from rkrylov.petsc.ranks import Ranks
from rkrylov.petsc.watchers import convergence_test


class KspConvergenceTest:
    def __init__(self, ranks: Ranks) -> None:
        self._ranks = ranks
        self._addresses = np.zeros(3, np.int64)  # of the test, the KSP and the test's context
        self._ksp: Any = None

    def begin_solve(self, ksp: Any) -> None:
        function, context = convergence_test(ksp)
        self._addresses[...] = function, ksp.handle, context
        self._ksp = ksp

    def end_solve(self) -> None:
        """Its jobs by address go on working, but it does not keep the KSP alive."""
        self._ksp = None

    def _ask(self, state: np.ndarray, _: int) -> None:
        test = self._ksp.callConvergenceTest
        state["verdict"] = self._ranks.attempt(test, state["iteration"].item(), state["judged"].item()) or 0

    def __call__(self, state: np.ndarray) -> list[Work]:
        if not self._ranks.by_address:
            return [partial(self._ask, state)]
        asked = state["iteration"], state["judged"], state["verdict"]
        return [self._ranks.caller.testing_job(self._addresses, PETSc.RealType, *asked)]
