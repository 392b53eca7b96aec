"""The stages of a solve with packed factors. SuperLU's ``solve`` is the equivalent.

A call takes one part of the rows, for one slice of the real columns of a block. It works on Y, which has the rows in
the factors' order, then each part's copy of the top's rows. Every kernel's first arguments are:

- `all_Y`, with `slice_size` numbers for each slice
- the job's `first_part`, and how many `parts` it has
- the `edges` at which each part begins in the list of its `own` columns or panels, and that list
"""

from typing import Any

import numpy as np

from orthogonalizers.runtime import simd
from orthogonalizers.runtime.compiler import device, kernel
from orthogonalizers.runtime.native import advance, is_given
from orthogonalizers.runtime.signature import OptionalPointer, Pointer
from orthogonalizers.runtime.simd import ALL
from rkrylov.kernels.csr import tile_shape


@device
def _locate(number: int, all_Y: Any, slice_size: int, first_part: int, parts: int) -> Any:
    """Return the slice of the call with this `number`, its Y, and its part."""
    piece = number // parts
    return piece, advance(all_Y, piece * slice_size), first_part + number % parts


@kernel
def permute_in(columns: int) -> Any:
    """Y = (scales X)[order]. A part clears its copy of the top, and the top adds up what the parts have left there."""
    vectors, lanes = tile_shape(columns, np.float64)

    def run(
        lo: int,
        all_Y: Pointer[np.float64],
        slice_size: int,
        first_part: int,
        parts: int,
        edges: Pointer[np.int64],
        own: Pointer[np.int32],
        X: Pointer[np.float64],
        width: int,
        order: Pointer[np.int32],
        scales: OptionalPointer[np.float64],
        m: int,
        top: int,
        length: int,
    ) -> None:
        piece, Y, part = _locate(lo, all_Y, slice_size, first_part, parts)
        begin = edges[part]
        end = edges[part + 1]
        copies = advance(Y, m * columns)
        zero = simd.zeros(np.float64, 1, vectors, lanes)
        first = piece * columns
        for k in range(begin, end):
            i = order[own[k]]
            y = simd.load(zero, X, i * width + first, 0, 1, ALL if columns <= 2 else width - first)
            if is_given(scales):
                y = simd.add_scaled(zero, scales[i], y)
            for other in range(top if part == top else 0):
                y = simd.add_scaled(y, 1, simd.load(zero, copies, (other * length + k - begin) * columns, 0, 1, ALL))
            simd.store(y, Y, own[k] * columns, 0, 1, ALL)
        for k in range(0 if part == top else length):
            simd.store(zero, copies, (part * length + k) * columns, 0, 1, ALL)

    return run


@kernel
def permute_out(columns: int) -> Any:
    """out[order] = Y, with its rows then scaled. The top also hands its rows to the parts."""
    vectors, lanes = tile_shape(columns, np.float64)

    def run(
        lo: int,
        all_Y: Pointer[np.float64],
        slice_size: int,
        first_part: int,
        parts: int,
        edges: Pointer[np.int64],
        own: Pointer[np.int32],
        out: Pointer[np.float64],
        width: int,
        order: Pointer[np.int32],
        scales: OptionalPointer[np.float64],
        m: int,
        top: int,
        length: int,
    ) -> None:
        piece, Y, part = _locate(lo, all_Y, slice_size, first_part, parts)
        begin = edges[part]
        end = edges[part + 1]
        copies = advance(Y, m * columns)
        zero = simd.zeros(np.float64, 1, vectors, lanes)
        first = piece * columns
        for k in range(begin, end):
            i = order[own[k]]
            y = simd.load(zero, Y, own[k] * columns, 0, 1, ALL)
            for other in range(top if part == top else 0):
                simd.store(y, copies, (other * length + k - begin) * columns, 0, 1, ALL)
            if is_given(scales):
                y = simd.add_scaled(zero, scales[i], y)
            simd.store(y, out, i * width + first, 0, 1, ALL if columns <= 2 else width - first)

    return run


@kernel
def divide(reals: int, columns: int) -> Any:
    """Y times the inverse pivots. Each is so many `reals`, and its imaginary part has a `sign`."""
    vectors, lanes = tile_shape(columns, np.float64)

    def run(
        lo: int,
        all_Y: Pointer[np.float64],
        slice_size: int,
        first_part: int,
        parts: int,
        edges: Pointer[np.int64],
        own: Pointer[np.int32],
        inverses: Pointer[np.float64],
        sign: int,
    ) -> None:
        _, Y, part = _locate(lo, all_Y, slice_size, first_part, parts)
        begin = edges[part]
        end = edges[part + 1]
        zero = simd.zeros(np.float64, 1, vectors, lanes)
        for k in range(begin, end):
            j = own[k]
            y = simd.load(zero, Y, j * columns, 0, 1, ALL)
            scaled = simd.add_scaled(zero, inverses[reals * j], y)
            if reals == 2:
                scaled = simd.add_scaled(scaled, sign * inverses[2 * j + 1], simd.times_i(y))
            simd.store(scaled, Y, j * columns, 0, 1, ALL)

    return run


@device
def _scatter(zeros: Any, zero: Any, width: int, panel: Any, Y: Any, columns: int, reals: int, sign: int) -> None:
    """Y[rows] += values Y[panel], row after row. The first rows are the panel's own, so they change what it adds."""
    first, rows, count, values = panel
    x = ix = zeros
    for k in range(count):
        if k < width:
            x = simd.load(zeros, Y, first * columns, columns, ALL, ALL)
            ix = simd.add_scaled(zeros, sign, simd.times_i(x))
        y = simd.add_inner(simd.load(zero, Y, rows[k] * columns, 0, 1, ALL), values, k * width * reals, reals, x)
        if reals == 2:
            y = simd.add_inner(y, values, 2 * k * width + 1, 2, ix)
        simd.store(y, Y, rows[k] * columns, 0, 1, ALL)


@device
def _gather(zeros: Any, zero: Any, width: int, panel: Any, Y: Any, columns: int, reals: int, sign: int) -> None:
    """Y[panel] += values^T Y[rows], from the last row to the first."""
    first, rows, count, values = panel
    total = simd.load(zeros, Y, first * columns, columns, ALL, ALL)
    for k in range(count - 1, -1, -1):
        if k < width - 1:
            simd.store(total, Y, first * columns, columns, ALL, ALL)
        y = simd.load(zero, Y, rows[k] * columns, 0, 1, ALL)
        total = simd.add_outer(total, values, k * width * reals, reals, ALL, y)
        if reals == 2:
            iy = simd.add_scaled(zero, sign, simd.times_i(y))
            total = simd.add_outer(total, values, 2 * k * width + 1, 2, ALL, iy)
    simd.store(total, Y, first * columns, columns, ALL, ALL)


@device
def _panel(p: int, edges: Any, starts: Any, value_starts: Any, all_rows: Any, all_values: Any, reals: int) -> Any:
    """Return its width, and then its first column, its rows, their count and its values."""
    rows = advance(all_rows, starts[p])
    values = advance(all_values, reals * value_starts[p])
    return edges[p + 1] - edges[p], (np.int64(edges[p]), rows, starts[p + 1] - starts[p], values)


@kernel
def forward(reals: int, columns: int) -> Any:
    """Y = T^-1 Y for a packed triangle T, whose imaginary parts have a `sign`."""
    vectors, lanes = tile_shape(columns, np.float64)

    def run(
        lo: int,
        all_Y: Pointer[np.float64],
        slice_size: int,
        first_part: int,
        parts: int,
        edges: Pointer[np.int64],
        own: Pointer[np.int32],
        panel_edges: Pointer[np.int32],
        starts: Pointer[np.int64],
        value_starts: Pointer[np.int64],
        rows: Pointer[np.int32],
        values: Pointer[np.float64],
        sign: int,
    ) -> None:
        _, Y, part = _locate(lo, all_Y, slice_size, first_part, parts)
        begin = edges[part]
        end = edges[part + 1]
        one = simd.zeros(np.float64, 1, vectors, lanes)
        for k in range(begin, end):
            width, panel = _panel(own[k], panel_edges, starts, value_starts, rows, values, reals)
            if width == 1:
                _scatter(one, one, 1, panel, Y, columns, reals, sign)
            elif width == 2:
                _scatter(simd.zeros(np.float64, 2, vectors, lanes), one, 2, panel, Y, columns, reals, sign)
            else:
                _scatter(simd.zeros(np.float64, 4, vectors, lanes), one, 4, panel, Y, columns, reals, sign)

    return run


@kernel
def backward(reals: int, columns: int) -> Any:
    """The same with the transpose of T."""
    vectors, lanes = tile_shape(columns, np.float64)

    def run(
        lo: int,
        all_Y: Pointer[np.float64],
        slice_size: int,
        first_part: int,
        parts: int,
        edges: Pointer[np.int64],
        own: Pointer[np.int32],
        panel_edges: Pointer[np.int32],
        starts: Pointer[np.int64],
        value_starts: Pointer[np.int64],
        rows: Pointer[np.int32],
        values: Pointer[np.float64],
        sign: int,
    ) -> None:
        _, Y, part = _locate(lo, all_Y, slice_size, first_part, parts)
        begin = edges[part]
        end = edges[part + 1]
        one = simd.zeros(np.float64, 1, vectors, lanes)
        for k in range(end - 1, begin - 1, -1):
            width, panel = _panel(own[k], panel_edges, starts, value_starts, rows, values, reals)
            if width == 1:
                _gather(one, one, 1, panel, Y, columns, reals, sign)
            elif width == 2:
                _gather(simd.zeros(np.float64, 2, vectors, lanes), one, 2, panel, Y, columns, reals, sign)
            else:
                _gather(simd.zeros(np.float64, 4, vectors, lanes), one, 4, panel, Y, columns, reals, sign)

    return run
