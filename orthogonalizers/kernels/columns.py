"""Kernels that run along the columns of a column-major basis. `PlainBasis` is their NumPy equivalent.

A complex column is a real one of twice the length here.
"""

from typing import Any

import numpy as np

from orthogonalizers.runtime import simd
from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.native import address_of, advance, atomic_add, is_given, pointer
from orthogonalizers.runtime.signature import OptionalPointer, Pointer
from orthogonalizers.runtime.simd import ALL

_STREAMS = 8  # columns read at once: enough to fill the memory pipeline, few enough for the hardware to prefetch
SPARE_SUMS = 3  # that `inner_columns` may write past the last


@kernel
def update_columns(stored: Any, scalar: Any, is_complex: bool, tile_rows: int) -> Any:
    """``out[:, j] = (out[:, j] + [Q, out[:, :j]] c[:, j]) d[j]`` for each j in turn, where `out` follows Q in memory;
    without d, just ``out += Q c``. A tile's rows are columns of `out`, and c and d are padded to whole tiles."""
    lanes, reals = simd.lanes_of(scalar), 2 if is_complex else 1
    vectors = 3 if tile_rows > 1 else 128 // simd.VECTOR_BYTES  # one column waits for memory: two cache lines a turn

    def run(
        lo: int,
        hi: int,
        result: Pointer[scalar],
        outputs: int,
        pitch: int,
        basis: Pointer[stored],
        columns: int,
        coefficients: Pointer[scalar],
        padded_outputs: int,
        scales: OptionalPointer[scalar],
    ) -> None:
        out = advance(result, reals * lo)
        Q = advance(basis, reals * lo)
        rows = reals * (hi - lo)
        c_stride = reals * padded_outputs
        solve = is_given(scales)
        zero, line = simd.zeros(scalar, tile_rows, vectors, lanes), simd.zeros(scalar, 1, vectors, lanes)
        for j in range(0, outputs, tile_rows):
            c, d = advance(coefficients, reals * j), advance(scales, j)
            count = columns + j if solve else columns
            for group in range(0, max(count, 1), _STREAMS):
                for i in range(0, rows, vectors * lanes):
                    width = min(rows - i, ALL)
                    tile = simd.load(zero, out, j * pitch + i, pitch, outputs - j, width)
                    for k in range(group, min(group + _STREAMS, count)):
                        q = simd.load(line, Q, k * pitch + i, 0, 1, width)
                        tile = simd.add_outer(tile, c, k * c_stride, reals, ALL, q)
                        if is_complex:
                            tile = simd.add_outer(tile, c, k * c_stride + 1, 2, ALL, simd.times_i(q))
                    if solve and group + _STREAMS >= count:
                        tile = simd.substitute_rows(tile, advance(c, count * c_stride), c_stride, d, reals)
                    simd.store(tile, out, j * pitch + i, pitch, outputs - j, width)

    return run


@kernel
def subtract_chosen(scalar: Any, is_complex: bool) -> Any:
    """``w = (w + sum(c[k] q_k)) scale``. `chosen` holds the number of the columns q_k, and then their addresses."""
    lanes = simd.lanes_of(scalar)
    reals = 2 if is_complex else 1
    vectors = 128 // simd.VECTOR_BYTES

    def run(
        lo: int, hi: int, w: Pointer[scalar], chosen: Pointer[np.int64], c: Pointer[scalar], scale: Pointer[scalar]
    ) -> None:
        count = chosen[0]
        zero = simd.zeros(scalar, 1, vectors, lanes)
        for group in range(0, max(count, 1), _STREAMS):
            factor = scale[0] if group + _STREAMS >= count else scalar(1)
            for i in range(reals * lo, reals * hi, vectors * lanes):
                width = min(reals * hi - i, ALL)
                tile = simd.load(zero, w, i, 0, 1, width)
                for k in range(group, min(group + _STREAMS, count)):
                    q = simd.load(zero, pointer(chosen[1 + k], scalar), i, 0, 1, width)
                    tile = simd.add_scaled(tile, c[reals * k], q)
                    if is_complex:
                        tile = simd.add_scaled(tile, c[2 * k + 1], simd.times_i(q))
                simd.store(simd.add_scaled(zero, factor, tile), w, i, 0, 1, width)

    return run


@kernel
def inner_columns(scalar: Any, is_complex: bool) -> Any:
    """``sums[part] += Q^H w``, four columns at a time. Q is the last `most` columns of the `basis` before `end`."""
    lanes, reals = simd.lanes_of(scalar), 2 if is_complex else 1

    def run(
        lo: int,
        hi: int,
        part: int,
        w: Pointer[scalar],
        basis: Pointer[scalar],
        end: int,
        most: int,
        pitch: int,
        sums: Pointer[np.float64],
        stride: int,
    ) -> None:
        count = min(end, most)
        Q = advance(basis, (end - count) * pitch)
        g = advance(sums, part * stride)
        zero, line = simd.zeros(scalar, 4, 2, lanes), simd.zeros(scalar, 1, 2, lanes)
        for k in range(0, count, 4):
            re = im = zero
            for i in range(reals * lo, reals * hi, 2 * lanes):
                width = min(reals * hi - i, ALL)
                q, x = simd.load(zero, Q, k * pitch + i, pitch, count - k, width), simd.load(line, w, i, 0, 1, width)
                re = simd.add_product(re, q, x)
                if is_complex:
                    im = simd.add_product(im, simd.times_i(q), x)
            simd.accumulate_sums(re, g, reals * k, reals)
            if is_complex:
                simd.accumulate_sums(im, g, 2 * k + 1, 2)

    return run


@kernel
def convert(source: Any, target: Any) -> Any:
    """``out = x``, for columns with so many real numbers in a row."""

    def run(lo: int, hi: int, x: Pointer[source], out: Pointer[target], reals: int) -> None:
        for i in range(reals * lo, reals * hi):
            out[i] = x[i]

    return run


@kernel
def touch_pages() -> Any:
    """Have the system provide the pages of a basis that the bytes ``first:stop`` lie in, and a few after them.

    Each of the `parts` takes one page of a group, and leaves its contents as they are.
    """

    def run(part: int, basis: Pointer[Any], first: int, stop: int, size: int, page: int, parts: int) -> None:
        group = parts * page
        for at in range(first // group * group + part * page, min((stop + group - 1) // group * group, size), group):
            atomic_add(pointer(address_of(basis) + at, np.int64), 0, 0)

    return run
