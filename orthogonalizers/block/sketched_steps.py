"""Randomized Gram-Schmidt on single columns, as programs of kernels."""

from typing import Any

import numpy as np

from orthogonalizers.block.basis_sketch import LARGEST_DEFECT, PYTHAGORAS, BasisSketch
from orthogonalizers.block.column_steps import LEAST_NORM, ColumnSteps
from orthogonalizers.runtime.lazy import cached_property
from orthogonalizers.runtime.program import Job, Program, Work, serial
from orthogonalizers.runtime.signature import Moving
from orthogonalizers.sketches.base import Bands


class SketchedSteps(ColumnSteps):
    def __init__(self, basis: Any, bands: Bands, small: BasisSketch) -> None:
        super().__init__(basis, small.dimension)
        self._bands = bands
        self._small = small
        self._parts = basis.parts(basis.capacity // 2 - 1)
        self._both = np.zeros((2, small.S.rows.total), small.S.dtype)  # the waiting sketch, and the new column's
        self._waiting = self._both[:1].T
        self._c = np.empty(basis.capacity, basis.dtype)  # a column becomes (w + Q c) d
        self._d = np.empty(1, self._column.real.dtype)

    def change_sketch(self, bands: Bands) -> None:
        """Go on with another sketch of the same shape."""
        self._bands = bands
        if "_sketch" in vars(self):
            self._sketch.load(bands.signs, bands.shifts)

    @cached_property
    def _sketch(self) -> Any:
        from orthogonalizers.kernels.sparse_sign import ColumnSketch

        return ColumnSketch(self._column, *self._bands, self._parts)

    def _sketching(self, out: np.ndarray) -> list[Job]:
        return [Job(len(self._column), [self._sketch.stage], self._parts), *self._sketch.result_jobs(out)]

    @property
    def ready(self) -> bool:
        """The last block must have been a single column too."""
        waiting = self._small.waiting
        return waiting is not None and waiting.shape[1] == 1 and super().ready

    def jobs(self, coefficients: np.ndarray | Moving) -> list[Work]:
        from orthogonalizers.kernels import rgs

        basis, small, c, d = self._basis, self._small, self._c, self._d
        S = small.S.storage  # type: ignore[attr-defined]
        summing, summed = basis.rows.sum_jobs(self._both)
        limits = np.array([LARGEST_DEFECT, small.accuracy, PYTHAGORAS, self._dependent, LEAST_NORM**2])
        work = np.empty(basis.capacity + len(S), S.dtype)
        project = serial(
            rgs.project(S.dtype.type, c.dtype.type, d.dtype.type),
            *(Moving(0, 1), summed, S, len(S), S.strides[1] // S.itemsize),
            *(small.defect, len(small.defect), small.defect_squared, limits, work),
            *(coefficients, c, d, self.halt),
        )
        update = basis.moving_job([basis.moving_update(c, d), self._sketch.stage], self._parts)
        return [*self._sketching(self._both[1]), *summing, project, update, *self._sketch.result_jobs(self._both[0])]

    def first_jobs(self, norm: np.ndarray) -> list[Work]:
        from orthogonalizers.kernels import rgs

        basis, own = self._basis, self._both[0]
        summing, summed = basis.rows.sum_jobs(own)
        code = rgs.normalise(own.dtype.type, self._d.dtype.type)
        normalise = serial(
            code, summed, own, len(own), self._small.defect_squared, norm, self._d, np.array([LEAST_NORM])
        )
        scale = basis.moving_job([basis.moving_update(self._c, self._d)], self._parts)
        return [*self._sketching(own), *summing, normalise, scale]

    def keep(self, count: int) -> None:
        super().keep(count)
        self._small.S.keep_columns(count)  # type: ignore[attr-defined]

    def keep_first(self) -> None:
        super().keep_first()
        self._small.S.clear()
        self._small.waiting = self._waiting

    def run(self, program: Program, most: int) -> int:
        small = self._small
        if small.waiting is not self._waiting:
            self._waiting[...] = small.waiting
            small.waiting = self._waiting
        return super().run(program, most)

    @cached_property
    def _first(self) -> tuple[np.ndarray, Program]:
        norm = np.empty(1)
        return norm, Program(self.first_jobs(norm), self.moving)

    def extend(self, W: np.ndarray) -> np.ndarray | None:
        if self._basis.size or W.shape[1] != 1 or not self._basis.is_scratch(W):
            return super().extend(W)
        norm, program = self._first
        program.run()
        if not LEAST_NORM < norm[0] < 1 / LEAST_NORM:  # then it has not been scaled
            return None
        self.keep_first()
        return np.array([norm], self._both.dtype)
