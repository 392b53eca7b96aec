"""The small work of a column step, between its passes over the basis.

A span of columns is given as `end` and `most`: the last `most` columns before `end`, or as many as there are. A number
is a complex one, whatever the basis holds.
"""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.layout import ACCEPTED, DECLINED, DEPENDENT, OUTCOME, STOP
from orthogonalizers.runtime.native import address_of, advance, dot, is_given
from orthogonalizers.runtime.signature import OptionalPointer, Pointer

COPY, ADD, SUBTRACT, MULTIPLY, DIVIDE, ROOT, LESS, AT_MOST = range(8)
_Number: Any = Pointer[np.complex128]
_Halt: Any = Pointer[np.int64]


@kernel
def calculate() -> Any:
    """``out = a op b``. A root and a comparison take real parts, and the root of a negative number is 0."""

    def run(operation: int, left: _Number, right: _Number, out: _Number) -> None:
        a, b = left[0], right[0]
        if operation == COPY:
            out[0] = a
        elif operation == ADD:
            out[0] = a + b
        elif operation == SUBTRACT:
            out[0] = a - b
        elif operation == MULTIPLY:
            out[0] = a * b
        elif operation == DIVIDE:  # in real numbers, whose division by zero raises nothing
            size = abs(b)
            turned = a * complex(b.real / size, -b.imag / size)
            out[0] = complex(turned.real / size, turned.imag / size)
        elif operation == ROOT:
            out[0] = 0.0 if a.real < 0 else np.sqrt(a.real)
        elif operation == LESS:
            out[0] = 1.0 if a.real < b.real else 0.0
        else:
            out[0] = 1.0 if a.real <= b.real else 0.0

    return run


@kernel
def place() -> Any:
    """Put the `values` in a span of the `length` entries of `out`, and 0 in the others. An entry is so many `reals`."""

    def run(
        values: Pointer[np.float64], end: int, most: int, out: Pointer[np.float64], length: int, reals: int
    ) -> None:
        first = reals * max(end - most, 0)
        for i in range(reals * length):
            out[i] = values[i - first] if first <= i < reals * end else 0.0

    return run


@kernel
def next_turn() -> Any:
    """Count the turns of a loop, and say whether this one is to be taken."""

    def run(count: Pointer[np.int64], most: int, condition: _Number, goes_on: Pointer[np.int64]) -> None:
        goes_on[0] = count[0] < most and condition[0] != 0
        count[0] += 1

    return run


@kernel
def choose(scalar: Any, stored: Any) -> Any:
    """Prepare `columns.subtract_chosen` for the columns of a span whose coefficients in h are not 0.

    It adds those coefficients to the `subtracted` ones, if given.
    """

    def run(
        h: Pointer[scalar],
        Q: Pointer[stored],
        column_bytes: int,
        end: int,
        most: int,
        chosen: Pointer[np.int64],
        c: Pointer[stored],
        subtracted: OptionalPointer[scalar],
        halt: _Halt,
    ) -> None:
        if halt[OUTCOME] == DECLINED:
            return
        count = 0
        for i in range(max(end - most, 0), end):
            if h[i] != 0:
                c[count] = -h[i]
                count += 1
                chosen[count] = address_of(Q) + i * column_bytes
                if is_given(subtracted):
                    subtracted[i] += h[i]
        chosen[0] = count

    return run


@kernel
def require() -> Any:
    def run(condition: _Number, halt: _Halt) -> None:
        if condition[0] == 0:
            halt[STOP] = 1
            halt[OUTCOME] = DECLINED

    return run


@kernel
def classify(scalar: Any) -> Any:
    """Accept column n, or decline it for its size, or find it dependent. That sets its `norm` to 0.

    Its coefficients are those `subtracted` and those in a span of h. `if_dependent` is the outcome to report then.
    """

    def run(
        n: int,
        subtracted: Pointer[scalar],
        h: Pointer[scalar],
        end: int,
        most: int,
        norm: _Number,
        least: float,
        tolerance: float,
        if_dependent: int,
        halt: _Halt,
    ) -> None:
        if halt[STOP]:
            return
        left = norm[0].real ** 2
        whole = left
        for i in range(n):
            coefficient = subtracted[i] + h[i] if end - most <= i < end else subtracted[i]
            whole += coefficient.real**2 + coefficient.imag**2
        if not least**2 < whole < least**-2:
            halt[STOP] = 1
            halt[OUTCOME] = DECLINED
        elif left > tolerance**2 * whole:
            halt[ACCEPTED] += 1
        else:
            norm[0] = 0
            halt[STOP] = 1
            halt[OUTCOME] = if_dependent

    return run


@kernel
def note_norm(scalar: Any, stored_real: Any) -> Any:
    """Write a column's `norm` as its coefficient number n, and its inverse as the `scale` of the column."""

    def run(norm: _Number, coefficients: Pointer[scalar], n: int, scale: Pointer[stored_real], halt: _Halt) -> None:
        if halt[OUTCOME] != DECLINED:
            coefficients[n] = norm[0].real
            scale[0] = 0.0 if halt[OUTCOME] == DEPENDENT else 1 / norm[0].real

    return run


@kernel
def solve_nearly_orthonormal(scalar: Any) -> Any:
    """`BasisSketch.absorb` and `least_squares` for one column: h = (I + E)^-1 f.

    The last of the n columns of E is e, less the identity's. If the `defect`, E's norm, is too large, h is just f.
    """

    def run(
        n: int,
        e: Pointer[scalar],
        f: Pointer[scalar],
        h: Pointer[scalar],
        defect: _Number,
        E: Pointer[scalar],
        capacity: int,
        defects_squared: Pointer[np.float64],
        largest: float,
        accuracy: float,
    ) -> None:
        last = n - 1
        squared = defects_squared[last]
        for i in range(n):
            entry = e[i] - (i == last)
            E[last * capacity + i] = entry
            E[i * capacity + last] = entry.conjugate()
            squared += 2 * (entry * entry.conjugate()).real
        defects_squared[n] = squared
        size = np.sqrt(squared)
        defect[0] = size

        for i in range(capacity):
            h[i] = f[i]
        error = size
        while accuracy < error <= largest:
            for i in range(n):
                h[i] = f[i] - dot(advance(E, i * capacity), h, n)
            error *= size

    return run


@kernel
def count_sum() -> Any:
    """`Rows.count`."""

    def run(counts: Pointer[np.int64], size: int) -> None:
        counts[0] += 1
        counts[1] += size

    return run
