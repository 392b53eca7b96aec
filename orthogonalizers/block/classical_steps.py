"""Classical Gram-Schmidt on single columns, once or twice, as programs of kernels."""

from typing import Any

import numpy as np

from orthogonalizers.arrays import double
from orthogonalizers.basis import Basis
from orthogonalizers.block.base import Orthogonalizer
from orthogonalizers.block.column_steps import LEAST_NORM, ColumnSteps
from orthogonalizers.runtime.program import Work, serial
from orthogonalizers.runtime.signature import Moving
from orthogonalizers.sketches import Sketch

# A direction that keeps less of its squared norm through the second projection was rounding error of the first.
KEPT = 0.25


class ClassicalSteps(ColumnSteps):
    def __init__(self, basis: Any, projects_twice: bool) -> None:
        super().__init__(basis, min(basis.capacity, basis.rows.total))
        self._projects_twice = projects_twice

    def jobs(self, coefficients: np.ndarray | Moving) -> list[Work]:
        from orthogonalizers.kernels import cgs

        basis, n, wide = self._basis, Moving(0, 1), double(self._basis.dtype)
        twice = self._projects_twice
        parts = basis.parts(basis.capacity // 2 - 1)
        c = np.empty(basis.capacity, basis.dtype)  # a column becomes (w + Q c) d
        d = np.empty(1, c.real.dtype)
        terms = np.zeros((parts, basis.capacity + 3), wide)
        products = np.zeros(basis.capacity, wide)
        limits = np.array([self._dependent, KEPT, LEAST_NORM**2, 0])  # the last is for the column's squared norm
        types = wide.type, c.dtype.type, d.dtype.type

        def summed(count: Moving | int) -> tuple[list[Work], np.ndarray]:
            own = products if isinstance(count, Moving) else products[:count]
            summing, total = basis.rows.sum_jobs(own)
            return [serial(cgs.add_parts(wide.type), terms, parts, count, own), *summing], total

        # Q^H w and w^H w, then w - Q Q^H w, and then the same products or only the last
        first_sum, first_total = summed(Moving(1, 1))
        second_sum, second_total = summed(Moving(1, 1) if twice else 1)
        again = n if twice else 0
        return [
            basis.moving_job([basis.moving_inner(terms, with_basis=True)], parts),
            *first_sum,
            serial(cgs.project(*types), n, first_total, limits, coefficients, c, self.halt),
            basis.moving_job([basis.moving_update(c, None), basis.moving_inner(terms, twice)], parts, twice),
            *second_sum,
            serial(cgs.normalise(*types), n, again, second_total, limits, coefficients, c, d, self.halt),
            basis.moving_job([basis.moving_update(c, d, twice)], parts),
        ]


class Classical(Orthogonalizer):
    """What `BCGS` and `BCGS2` share: single columns go to the kernels where the basis has them."""

    _projects_twice: bool
    _steps: ClassicalSteps | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy shares no memory that kernels know by its address, and goes on without them."""
        return vars(self) | {"_steps": None}

    def start(self, basis: Basis, sketch: Sketch) -> None:
        if self._steps is None or basis is not self.basis:
            self._steps = ClassicalSteps(basis, self._projects_twice) if basis.has_column_kernels else None
        super().start(basis, sketch)

    def column_steps(self) -> ColumnSteps | None:
        return self._steps if self.has_column_steps else None

    def _by_kernels(self, W: np.ndarray) -> np.ndarray | None:
        return None if self._steps is None else self._steps.extend(W)
