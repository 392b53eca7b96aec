"""Orthogonalization as an event of PETSc's log, which ``-log_view`` shows."""

import functools
from typing import Any

import numpy as np
from petsc4py import PETSc

from orthogonalizers.block import name_of
from orthogonalizers.rows import StepLog

EVENT = "RKrylovOrthog"
# The passes that a method makes over the vectors that it subtracts, if not one with a sketch and two without.
_PASSES = {"bcgs2": 4, "bcgs2-pip": 4, "bcgs2-delayed": 4}
_SKETCH_FLOPS = 4  # for each entry, as in the default sketch
_FLOPS_OF_SCALAR = 4 if np.dtype(PETSc.ScalarType).kind == "c" else 1


@functools.cache
def _event() -> Any:
    return PETSc.Log.Event(EVENT, PETSc.Log.Class("Krylov Solver"))


class OrthogonalizationEvent(StepLog):
    """For a rank with so many `rows`. As for PETSc's own events, the flops are a formula's, for the long vectors."""

    def __init__(self, rows: int) -> None:
        self._rows = rows
        self._is_open = False

    def begin(self, _: int = 0) -> None:
        self.close()
        _event().begin()
        self._is_open = True

    def end(self, method: Any, coefficients: np.ndarray) -> None:
        projecting = getattr(method, "method", method)  # which a sketch may only follow
        passes = _PASSES.get(name_of(projecting), 1 if projecting.sketched else 2)
        flops = 2 * passes * np.count_nonzero(coefficients) + _SKETCH_FLOPS * method.sketched * coefficients.shape[1]
        PETSc.Log.logFlops(_FLOPS_OF_SCALAR * self._rows * flops)
        self.close()

    def close(self) -> None:
        """End the event, also for a step that has not come to its `end`."""
        if self._is_open:
            _event().end()
        self._is_open = False
