"""Passes over single columns, for methods that run as whole programs. A complex column is a real one of twice the
length here. Each part adds to `SUMS` sums of its own, which fill a cache line."""

from typing import Any

import numpy as np

from orthogonalizers.kernels.dense import real_type
from orthogonalizers.runtime import simd
from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.layout import SUMS
from orthogonalizers.runtime.native import advance, is_given, pointer
from orthogonalizers.runtime.signature import OptionalPointer, Pointer, Stage, Words
from orthogonalizers.runtime.simd import ALL

LANES = simd.lanes_of(np.float64)
VECTORS = 4  # at a time, so that no addition to a sum waits for the last


@kernel
def add_scaled(target: Any, source: Any, other: Any) -> Any:
    """``out = a x + y``, whose squared norm is added to a sum. Any of the vectors may be missing."""

    def run(
        lo: int,
        hi: int,
        part: int,
        out: OptionalPointer[target],
        factor: Pointer[np.float64],
        x: OptionalPointer[source],
        y: OptionalPointer[other],
        sums: OptionalPointer[np.float64],
        reals: int,
    ) -> None:
        a = factor[0]
        zero = squares = simd.zeros(np.float64, 1, VECTORS, LANES)
        for i in range(reals * lo, reals * hi, VECTORS * LANES):
            width = min(reals * hi - i, ALL)
            tile = simd.load(zero, y, i, 0, 1, width) if is_given(y) else zero
            if is_given(x):
                tile = simd.add_scaled(tile, a, simd.load(zero, x, i, 0, 1, width))
            if is_given(out):
                simd.store(tile, out, i, 0, 1, width)
            squares = simd.add_product(squares, tile, tile)
        if is_given(sums):
            simd.accumulate_sums(squares, advance(sums, part * SUMS), 0, 1)

    return run


def combination(
    out: np.ndarray | None,
    a: np.ndarray | float = 1.0,
    x: np.ndarray | None = None,
    y: np.ndarray | None = None,
    squares: np.ndarray | None = None,
) -> Stage:
    """The stage of `add_scaled`. `a` may be an array of one number that a kernel sets."""
    given = next(vector for vector in (out, x, y) if vector is not None)
    types = (real_type((given if vector is None else vector).dtype) for vector in (out, x, y))
    factor = a if isinstance(a, np.ndarray) else np.array([a], np.float64)
    return add_scaled(*types)(out, factor, x, y, squares, 2 if given.dtype.kind == "c" else 1)


@kernel
def combine(real: Any, is_complex: bool) -> Any:
    """``out = sum(sign * a * x)``. Each term is its sign, the address of a, whether a is complex, and x."""
    lanes = simd.lanes_of(real)
    reals = 2 if is_complex else 1

    def run(lo: int, hi: int, out: Pointer[real], count: int, terms: Words) -> None:
        zero = simd.zeros(real, 1, VECTORS, lanes)
        for i in range(reals * lo, reals * hi, VECTORS * lanes):
            width = min(reals * hi - i, ALL)
            tile = zero
            for at in range(0, 4 * count, 4):
                sign, a, a_is_complex = terms[at], pointer(terms[at + 1], np.float64), terms[at + 2]
                x = simd.load(zero, pointer(terms[at + 3], real), i, 0, 1, width)
                tile = simd.add_scaled(tile, real(sign * a[0]), x)
                if is_complex and a_is_complex:
                    tile = simd.add_scaled(tile, real(sign * a[1]), simd.times_i(x))
            simd.store(tile, out, i, 0, 1, width)

    return run


@kernel
def inner(real: Any, is_complex: bool) -> Any:
    """Add the real and the imaginary part of ``x^H y`` to this part's first two sums."""
    reals = 2 if is_complex else 1

    def run(lo: int, hi: int, part: int, x: Pointer[real], y: Pointer[real], all_sums: Pointer[np.float64]) -> None:
        sums = advance(all_sums, part * SUMS)
        zero = re = im = simd.zeros(np.float64, 1, VECTORS, LANES)
        for i in range(reals * lo, reals * hi, VECTORS * LANES):
            width = min(reals * hi - i, ALL)
            left, right = simd.load(zero, x, i, 0, 1, width), simd.load(zero, y, i, 0, 1, width)
            re = simd.add_product(re, left, right)
            if is_complex:
                im = simd.add_product(im, simd.times_i(left), right)
        simd.accumulate_sums(re, sums, 0, 1)
        if is_complex:
            simd.accumulate_sums(im, sums, 1, 1)

    return run


@kernel
def collect() -> Any:
    """Add up the first `count` sums of so many parts, which have `stride` each, and clear them all."""

    def run(sums: Pointer[np.float64], parts: int, stride: int, out: Pointer[np.float64], count: int) -> None:
        for i in range(count):
            out[i] = sums[i]
        for each in range(1, parts):
            for i in range(count):
                out[i] += sums[each * stride + i]
        for i in range(parts * stride):
            sums[i] = 0

    return run
