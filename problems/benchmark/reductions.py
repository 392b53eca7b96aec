"""The reductions that an orthogonalizer makes at its sketch without passing them through ``rows.sum``."""

import copy
from typing import Any

import numpy as np

from orthogonalizers import Orthogonalizer
from orthogonalizers.basis import Basis
from orthogonalizers.sketches import Sketch
from problems.benchmark.probes import subclass


class SketchCounter:
    """A sketch is a sum over all rows, so it is a reduction also where one process needs no ``rows.sum`` for it.

    A later ``rows.sum`` carries the waiting sketches for which its message has room. It has been counted already, so
    these add nothing. Each other sketch adds one reduction.
    """

    def __init__(self) -> None:
        self._unsummed = 0  # in the cycles that have ended
        self._waiting: list[int] = []  # the entries of each sketch that no sum has carried
        self._of_last_block: int | None = None  # the same for the one that `Basis.append` has just returned
        self._is_appending = False

    @property
    def reductions(self) -> int:
        """Count the reductions that ``rows.reductions`` lacks.

        No step uses what `Basis.append` returns for a cycle's last block.
        """
        return self._unsummed + len(self._waiting)

    def attach(self, kind: type[Orthogonalizer]) -> type[Orthogonalizer]:
        """The orthogonalizer `kind`, reporting to this counter. It serves one solve."""

        def start(orthogonalizer: Any, basis: Basis, sketch: Sketch) -> None:
            self._end_cycle()
            self._watch(basis)
            kind.start(orthogonalizer, basis, self._counting(sketch))

        def extend(orthogonalizer: Any, W: np.ndarray) -> np.ndarray:
            self._take_up_last_block()
            return kind.extend(orthogonalizer, W)

        return subclass(kind, start=start, extend=extend)

    def _end_cycle(self) -> None:
        self._unsummed += len(self._waiting)
        self._waiting = []
        self._of_last_block = None

    def _take_up_last_block(self) -> None:
        if self._of_last_block is not None:
            self._waiting.append(self._of_last_block)
        self._of_last_block = None

    def _carry(self, room: int) -> None:
        if self._of_last_block is not None and self._of_last_block <= room:
            room -= self._of_last_block
            self._of_last_block = None
        while self._waiting and self._waiting[-1] <= room:
            room -= self._waiting.pop()

    def _counting(self, sketch: Sketch) -> Sketch:
        def apply(X: Any, start: int = 0) -> np.ndarray:
            term = sketch.apply(X, start)
            if not self._is_appending:
                self._waiting.append(term.size)
            return term

        counting = copy.copy(sketch)
        vars(counting)["apply"] = apply
        return counting

    def _watch(self, basis: Basis) -> None:
        rows = basis.rows

        def summed(partial: np.ndarray) -> np.ndarray:
            self._carry(np.size(partial))
            return type(rows).sum(rows, partial)

        def append(*arguments: Any, **options: Any) -> np.ndarray | None:
            self._is_appending = True
            try:
                term = type(basis).append(basis, *arguments, **options)
            finally:
                self._is_appending = False
            if term is not None:
                self._take_up_last_block()
                self._of_last_block = term.size
            return term

        vars(rows)["sum"] = summed
        vars(basis)["append"] = append
