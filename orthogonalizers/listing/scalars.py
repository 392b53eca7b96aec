"""The numbers of a column step, which can be calculated with."""

from collections.abc import Callable
from typing import Any

import numpy as np

from orthogonalizers.kernels import steps
from orthogonalizers.listing.terms import Number, Vector
from orthogonalizers.runtime.signature import Stage


class Scalar(Number):
    """Each operation on it is a statement, which `take_down` adds to its listing.

    A comparison, of the real parts, gives 1 or 0 when the program runs. So it cannot decide an ``if`` of Python's.
    """

    def __init__(self, take_down: Callable[[Stage], None], value: complex = 0) -> None:
        super().__init__(np.array([value], np.complex128))
        self._take_down = take_down

    def _calculated(self, operation: int, left: Any, right: Any, out: "Scalar | None" = None) -> "Scalar":
        out = Scalar(self._take_down) if out is None else out
        places = [x.place if isinstance(x, Scalar) else np.array([x], np.complex128) for x in (left, right)]
        self._take_down(steps.calculate()(operation, *places, out.place))
        return out

    def assign(self, value: Any) -> None:
        self._calculated(steps.COPY, value, 0, out=self)

    def sqrt(self) -> "Scalar":
        return self._calculated(steps.ROOT, self, 0)

    def __add__(self, other: Any) -> "Scalar":
        return self._calculated(steps.ADD, self, other)

    def __sub__(self, other: Any) -> "Scalar":
        return self._calculated(steps.SUBTRACT, self, other)

    def __rsub__(self, other: Any) -> "Scalar":
        return self._calculated(steps.SUBTRACT, other, self)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Vector):
            return super().__mul__(other)
        return self._calculated(steps.MULTIPLY, self, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> "Scalar":
        return self._calculated(steps.DIVIDE, self, other)

    def __rtruediv__(self, other: Any) -> Any:
        if isinstance(other, Vector):
            return (1 / self) * other
        return self._calculated(steps.DIVIDE, other, self)

    def __lt__(self, other: Any) -> "Scalar":
        return self._calculated(steps.LESS, self, other)

    def __le__(self, other: Any) -> "Scalar":
        return self._calculated(steps.AT_MOST, self, other)

    def __gt__(self, other: Any) -> "Scalar":
        return self._calculated(steps.LESS, other, self)

    def __ge__(self, other: Any) -> "Scalar":
        return self._calculated(steps.AT_MOST, other, self)

    def __bool__(self) -> bool:
        raise TypeError("a number of a column step has no value until the step runs: write 'with do.when(...)'")
