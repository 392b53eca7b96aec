"""A real sparse matrix by the diagonals of its slices, and its product with a vector. SciPy's ``@`` is the equivalent.

A slice is `HEIGHT` consecutive rows. One of its diagonals has a number for each of those rows, perhaps zero, and
multiplies as many consecutive entries of the vector: one vector instruction, with no gather.
"""

from typing import Any

import numpy as np

from orthogonalizers.runtime import simd
from orthogonalizers.runtime.compiler import device, kernel
from orthogonalizers.runtime.native import address_of, advance, pointer
from orthogonalizers.runtime.signature import OptionalPointer, Pointer
from orthogonalizers.runtime.simd import ALL

HEIGHT = 8
HASH_BITS = 16
_MIXER = 0x5851F42D4C957F2D  # any large odd number with irregular bits


@device
def _store_once(table: Any, stored: int, new: int, recent: Any) -> Any:
    """Return the row of the table that holds what its row `new` does: an earlier one, or else row `stored`."""
    bits = advance(table, HEIGHT * new)
    key = 0
    for row in range(HEIGHT):
        key = (key ^ bits[row] ^ (bits[row] >> 32)) * _MIXER
    key = (key >> (64 - HASH_BITS)) & ((1 << HASH_BITS) - 1)
    same = recent[key] < stored
    earlier = np.int64(recent[key])
    for row in range(HEIGHT):
        same &= table[HEIGHT * earlier + row] == bits[row]
    if same:
        return earlier
    for row in range(HEIGHT):
        table[HEIGHT * stored + row] = bits[row]
    recent[key] = stored
    return stored


@kernel
def from_csr(index: Any) -> Any:
    """List each slice's diagonals: the column of each one's first row, and the row of the table that has its numbers.

    `counts` comes with the room for diagonals and for rows of the table. It returns how many are used, or -1.
    """

    def run(
        starts: Pointer[index],
        indices: Pointer[index],
        values: Pointer[np.float64],
        m: int,
        slice_starts: Pointer[np.int64],
        diagonals: Pointer[np.int32],
        table: Pointer[np.float64],
        counts: Pointer[np.int64],
        padded_latest: Pointer[np.int32],
        recent: Pointer[np.int32],
    ) -> None:
        table_bits = pointer(address_of(table), np.int64)
        latest = advance(padded_latest, HEIGHT)  # the last diagonal to start in each column, which may be negative
        count = stored = 0
        for top in range(0, m, HEIGHT):
            first = count
            draft = stored - count  # diagonal d is gathered in the table's row draft + d
            for row in range(min(HEIGHT, m - top)):
                for k in range(np.int64(starts[top + row]), np.int64(starts[top + row + 1])):
                    column = indices[k] - row
                    if latest[column] < first:
                        if count == counts[0] or draft + count == counts[1]:
                            counts[0] = -1
                            return
                        for other in range(HEIGHT):
                            table[HEIGHT * (draft + count) + other] = 0
                        latest[column] = count
                        diagonals[2 * count] = column
                        count += 1
                    table[HEIGHT * (draft + latest[column]) + row] += values[k]
            for d in range(first, count):
                place = _store_once(table_bits, stored, draft + d, recent)
                diagonals[2 * d + 1] = place
                stored += place == stored
            slice_starts[top // HEIGHT + 1] = count
        counts[0] = count
        counts[1] = stored

    return run


@device
def _add_diagonal(total: Any, diagonals: Any, d: int, table: Any, x: Any) -> Any:
    numbers = simd.load(total, table, HEIGHT * np.int64(diagonals[2 * d + 1]), 0, 1, ALL)
    return simd.add_product(total, numbers, simd.load(total, x, np.int64(diagonals[2 * d]), 0, 1, ALL))


@kernel
def multiply() -> Any:
    """``out = scale (A - shift I) x``, plus a `base` with a sign. x has `HEIGHT` zeros on either side."""
    lanes = simd.lanes_of(np.float64)
    vectors = HEIGHT // lanes

    def run(
        lo: int,
        hi: int,
        starts: Pointer[np.int64],
        diagonals: Pointer[np.int32],
        table: Pointer[np.float64],
        x: Pointer[np.float64],
        out: Pointer[np.float64],
        base: OptionalPointer[np.float64],
        sign: int,
        shift: float,
        scale: float,
    ) -> None:
        zero = simd.zeros(np.float64, 1, vectors, lanes)
        for top in range(lo, hi, HEIGHT):
            d = starts[top // HEIGHT]
            end = starts[top // HEIGHT + 1]
            width = min(hi - top, HEIGHT)
            first = zero
            second = simd.add_scaled(zero, -shift, simd.load(zero, x, top, 0, 1, ALL))
            while d + 1 < end:
                first = _add_diagonal(first, diagonals, d, table, x)
                second = _add_diagonal(second, diagonals, d + 1, table, x)
                d += 2
            if d < end:
                first = _add_diagonal(first, diagonals, d, table, x)
            total = simd.add_scaled(zero, scale, simd.add_scaled(first, 1, second))
            if sign:
                total = simd.add_scaled(total, sign, simd.load(zero, base, top, 0, 1, width))
            simd.store(total, out, top, 0, 1, width)

    return run
