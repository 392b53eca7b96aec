"""Gram-Schmidt on single columns, as programs of kernels. Each orthogonalizer's `extend` is the NumPy equivalent."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from orthogonalizers.arrays import double
from orthogonalizers.runtime import layout
from orthogonalizers.runtime.lazy import cached_property
from orthogonalizers.runtime.program import Program, Work
from orthogonalizers.runtime.signature import Moving
from orthogonalizers.small import dependence_tolerance

LEAST_NORM = 1e-30  # of a column that the kernels take, and its inverse the largest: single precision can divide by it


class ColumnSteps(ABC):
    """In round n, orthogonalize column n of a `ColumnBasis` against those before it.

    The kernels do the ordinary case alone. They decline a column that is not finite, or of an extreme size, and leave
    it as it was. Of a dependent one they write only the coefficients.

    Attributes
    ----------
    halt : int64 array
        A kernel that sets ``halt[0]`` ends the run. `orthogonalizers.runtime.layout` names the other words.
    moving : list
        What a program with its jobs must substitute.
    """

    def __init__(self, basis: Any, dimension: int) -> None:
        """The basis can take up to so many columns."""
        self._basis = basis
        self._dimension = dimension
        self._dependent = dependence_tolerance(basis.dtype) ** 2  # of a column's squared norm
        self._column = basis.storage[:, :1]  # which stands for column n
        self.halt = np.zeros(3, np.int64)
        self.moving = [(self._column, basis.moving_column(0))]

    @abstractmethod
    def jobs(self, coefficients: np.ndarray | Moving) -> list[Work]:
        """Of a round that writes its n + 1 `coefficients`."""

    def first_jobs(self, norm: np.ndarray) -> list[Work]:
        """Of round 0, for a first column of unit length. If they scale it, they write its `norm`."""
        return []

    @property
    def ready(self) -> bool:
        """Whether `run` can take the next column."""
        return 0 < self._basis.size < self._dimension

    @property
    def accepted(self) -> int:
        """The columns of the last run."""
        return self.halt.item(layout.ACCEPTED)

    @property
    def declined(self) -> bool:
        """Whether the last run ended at a column that it left as it was."""
        return self.halt.item(layout.OUTCOME) == layout.DECLINED

    @property
    def is_dependent(self) -> bool:
        """Whether it ended at a dependent one."""
        return self.halt.item(layout.OUTCOME) == layout.DEPENDENT

    def keep(self, count: int) -> None:
        """Take so many columns into the basis, which the kernels have accepted."""
        self._basis.keep_columns(count)

    def keep_first(self) -> None:
        """The same for the first column."""
        self._basis.keep_columns(1)

    def run(self, program: Program, most: int) -> int:
        """Take up to `most` columns into the basis, and return how many."""
        self.halt.fill(0)
        program.run(self._basis.size, min(self._basis.size + most, self._dimension))
        self.keep(self.accepted)
        return self.accepted

    @cached_property
    def _alone(self) -> tuple[np.ndarray, Program]:
        coefficients = np.empty((self._basis.capacity, 1), double(self._basis.dtype))
        return coefficients, Program(self.jobs(coefficients), self.moving, self.halt)

    def extend(self, W: np.ndarray) -> np.ndarray | None:
        """`Orthogonalizer.extend`, or None if W is not a column that the kernels take."""
        if W.shape[1] != 1 or not (self.ready and self._basis.is_scratch(W)):
            return None
        coefficients, program = self._alone
        self.run(program, 1)
        return None if self.declined else coefficients[: self._basis.size].copy()
