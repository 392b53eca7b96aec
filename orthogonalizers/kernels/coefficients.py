"""Small matrices on their way into `products.update_block`, and out of `products.inner_block`.

Those kernels see a complex column as two real ones. Here a matrix is column-major and in double precision, and its
entries are so many `reals`.
"""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import device, kernel
from orthogonalizers.runtime.native import advance, is_given
from orthogonalizers.runtime.signature import OptionalPointer, Pointer


@device
def _real_form(C: Any, pitch: int, reals: int, i: int, j: int) -> float:
    """Entry (i, j) of the real matrix that acts on (re, im) pairs of columns as C does on complex ones."""
    if reals == 1:
        return C[j * pitch + i]
    entry = advance(C, 2 * (j // 2 * pitch + i // 2))
    if i % 2 == j % 2:
        return entry[0]
    return entry[1] if j % 2 else -entry[1]


@kernel
def pack(scalar: Any, reals: int) -> Any:
    """For each panel of columns: their scales, 1 / diag(R), then the rows of -C, of -R above the panel, and of
    -diag(R)^-1 R within it. `depth` and `width` count real rows and columns, and C and R are multiplied by the scales.
    """

    def run(
        C: Pointer[np.float64],
        pitch: int,
        depth: int,
        width: int,
        R: OptionalPointer[np.float64],
        scales: OptionalPointer[np.float64],
        packed: Pointer[scalar],
        panel: int,
        panel_size: int,
    ) -> None:
        first = 0
        stop = (width - 1) % panel + 1
        target = packed
        while first < width:
            for j in range(first, stop):
                column = advance(target, j - first)
                scale = scales[j // reals] if is_given(scales) else 1.0
                column[0] = scale
                for i in range(depth):
                    column[(2 + i) * panel] = -scale * _real_form(C, pitch, reals, i, j)
                if not is_given(R):
                    continue
                column[panel] = 1 / (scale * _real_form(R, width // reals, reals, j, j))
                for i in range(stop):
                    entry = -scale * _real_form(R, width // reals, reals, i, j) if i < j else 0.0
                    column[(2 + depth + i) * panel] = entry * target[panel + i - first] if first <= i < j else entry
            first = stop
            stop += panel
            target = advance(target, panel_size)

    return run


@kernel
def collect(reals: int) -> Any:
    """Sum the parts' `terms` of an inner product into the first `rows` of G, and set them to zero.

    A part has `height` real rows of `width` real numbers.
    """

    def run(
        terms: Pointer[np.float64],
        parts: int,
        height: int,
        width: int,
        rows: int,
        G: Pointer[np.float64],
        pitch: int,
    ) -> None:
        count = reals * rows * width
        for part in range(1, parts):
            other = advance(terms, part * height * width)
            for k in range(count):
                terms[k] += other[k]
                other[k] = 0
        for j in range(width // reals):
            column = advance(G, reals * j * pitch)
            for i in range(rows):
                term = advance(terms, reals * (i * width + j))
                if reals == 1:
                    column[i] = term[0]
                else:  # conj(a + i b) (c + i d)
                    column[2 * i] = term[0] + term[width + 1]
                    column[2 * i + 1] = term[1] - term[width]
        for k in range(count):
            terms[k] = 0

    return run


@kernel
def add(scalar: Any) -> Any:
    """``C[:rows] += D[:rows]``."""

    def run(C: Pointer[scalar], D: Pointer[scalar], pitch: int, rows: int, columns: int) -> None:
        for j in range(columns):
            for k in range(j * pitch, j * pitch + rows):
                C[k] += D[k]

    return run
