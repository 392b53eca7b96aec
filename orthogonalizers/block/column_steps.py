"""An orthogonalizer's `column_step`, as the jobs of a program."""

from collections.abc import Callable
from typing import Any

import numpy as np

from orthogonalizers.arrays import double
from orthogonalizers.kernels.sparse_sign import ColumnSketch
from orthogonalizers.listing.spans import NoLastColumn
from orthogonalizers.listing.step import StepListing
from orthogonalizers.runtime import layout
from orthogonalizers.runtime.program import Program, Statements
from orthogonalizers.runtime.signature import Stage
from orthogonalizers.sketches import Sketch


class _Sketcher:
    """Sketches the `column` of a step, with a sketch that has bands."""

    def __init__(self, basis: Any, sketch: Sketch) -> None:
        self.size = sketch.size
        self.column = basis.storage[:, :1]
        self._rows = basis.rows
        bands: Any = sketch._bands(self._rows.start, self._rows.local)
        self._bands = bands
        signs, shifts, phase, length = bands
        self._kernels = ColumnSketch(self.column, signs, shifts, phase, length, basis.step_parts)
        self.stage: Stage = self._kernels.stage
        self.result_jobs = self._kernels.result_jobs

    def change_to(self, sketch: Sketch) -> bool:
        """False if it has another shape."""
        old, new = self._bands, sketch._bands(self._rows.start, self._rows.local)
        if new is None or (new.shifts.shape, new.phase, new.length) != (old.shifts.shape, old.phase, old.length):
            return False
        if new is not old:
            self._kernels.load(new.signs, new.shifts)
            self._bands = new
        return True


class ColumnSteps:
    """In round n, orthogonalize column n of a `ColumnBasis` against those before it.

    The kernels do the ordinary case alone. They decline a column that is not finite, is of an extreme size, or fails
    what the step requires. Of a dependent one they write only the coefficients.

    Attributes
    ----------
    step : Statements
    coefficients : ndarray
        Where a round writes those of its column, unless its program substitutes another place.
    revision : ndarray or None
        Where it writes those of the column before, if the method replaces that.
    halt : int64 array
        A kernel that sets ``halt[0]`` ends the run. `orthogonalizers.runtime.layout` names the other words.
    """

    def __init__(self, basis: Any, sketcher: Any, write_step: Callable[[Any], None]) -> None:
        self.basis = basis
        self._sketcher = sketcher
        self._dimension = min(basis.capacity, basis.rows.total, sketcher.size if sketcher else basis.capacity)
        self.halt = np.zeros(3, np.int64)
        self.coefficients = np.empty((basis.capacity, 1), double(basis.dtype))
        do = StepListing(basis, sketcher, self.halt, self.coefficients, is_first=False)
        write_step(do)
        self.step = Statements(do.jobs(), do.moving)
        self.revision = do.revision
        self._small_bases = do.small_bases
        self._first: Statements | None = None
        self._alone: dict[bool, Program] = {}  # without a product: for a later column, and for the first

    def first_step(self, write_step: Callable[[Any], None]) -> Statements | None:
        """The statements of round 0, if the step can do without a column before it."""
        if self._first is None:
            do = StepListing(self.basis, self._sketcher, self.halt, self.coefficients, is_first=True)
            try:
                write_step(do)
            except NoLastColumn:
                return None
            self._first = Statements(do.jobs(), do.moving)
            self._first_small_bases = do.small_bases
        return self._first

    def change_to(self, sketch: Sketch) -> bool:
        """Go on with another sketch, if it is of the same kind and shape."""
        return self._sketcher is None or self._sketcher.change_to(sketch)

    @property
    def ready(self) -> bool:
        """Whether `run` can take the next column. The last block must have been a single column too."""
        return 0 < self.basis.size < self._dimension and self.basis.blocks[-1].shape[1] == 1

    @property
    def declined(self) -> bool:
        """Whether the last run ended at a column that it left to `Orthogonalizer.extend`."""
        return self.halt.item(layout.OUTCOME) == layout.DECLINED

    @property
    def is_dependent(self) -> bool:
        """Whether it ended at a dependent one."""
        return self.halt.item(layout.OUTCOME) == layout.DEPENDENT

    def run(self, program: Program, most: int) -> int:
        """Take up to `most` columns into the basis, and return how many."""
        small_bases = self._small_bases if self.basis.size else self._first_small_bases
        self.halt.fill(0)
        program.run(self.basis.size, min(self.basis.size + most, self._dimension))
        accepted = self.halt.item(layout.ACCEPTED)
        for basis in self.basis, *small_bases:
            basis.keep_columns(accepted)
        return accepted

    def restore(self, coefficients: np.ndarray) -> None:
        """Add back to a declined column what its `coefficients` say has been subtracted."""
        subtracted = coefficients[: self.basis.size]
        if subtracted.any():
            self.basis.subtract(self.basis.scratch(1), -subtracted)

    def extend(self, write_first_step: Callable[[Any], None]) -> np.ndarray | None:
        """`Orthogonalizer.extend` for the column in the basis's scratch, or None if the kernels do not take it."""
        is_first = not self.basis.size
        if is_first not in self._alone:
            statements = self.first_step(write_first_step) if is_first else self.step
            if statements is None or not (is_first or self.revision is None):
                return None
            self._alone[is_first] = Program(*statements, self.halt)
        if not (self.ready or (is_first and self._dimension)):
            return None
        self.run(self._alone[is_first], 1)
        if self.declined:
            self.restore(self.coefficients)
            return None
        return self.coefficients[: self.basis.size].copy()


def compile_steps(basis: Any, sketch: Sketch | None, write_step: Callable[[Any], None]) -> ColumnSteps | None:
    """None if the step needs a `sketch` that has no kernels."""
    if sketch is None:
        return ColumnSteps(basis, None, write_step)
    if sketch._bands(basis.rows.start, basis.rows.local) is None:
        return None
    return ColumnSteps(basis, _Sketcher(basis, sketch), write_step)
