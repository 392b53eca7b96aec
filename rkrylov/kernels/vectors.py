"""Passes over single columns, for methods that run as whole programs. A complex column is a real one of twice the
length here. Each part adds to `SUMS` sums of its own, which fill a cache line."""

from typing import Any

import numpy as np

from orthogonalizers.kernels.dense import real_type
from orthogonalizers.runtime import simd
from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.native import advance, pointer
from orthogonalizers.runtime.program import Stage
from orthogonalizers.runtime.simd import ALL

SUMS = 8
LANES = simd.lanes_of(np.float64)
VECTORS = 4  # at a time, so that no addition to a sum waits for the last


@kernel
def add_scaled(target: Any, source: Any, other: Any) -> Any:
    """``out = a x + y``, whose squared norm is added to a sum. Any of the vectors may be missing."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        out, a, x, y = (
            pointer(args[0], target),
            pointer(args[1], np.float64)[0],
            pointer(args[2], source),
            pointer(args[3], other),
        )
        reals = args[5]
        zero = squares = simd.zeros(np.float64, 1, VECTORS, LANES)
        for i in range(reals * lo, reals * hi, VECTORS * LANES):
            width = min(reals * hi - i, ALL)
            tile = simd.load(zero, y, i, 0, 1, width) if args[3] else zero
            if args[2]:
                tile = simd.add_scaled(tile, a, simd.load(zero, x, i, 0, 1, width))
            if args[0]:
                simd.store(tile, out, i, 0, 1, width)
            squares = simd.add_product(squares, tile, tile)
        if args[4]:
            simd.accumulate_sums(squares, advance(pointer(args[4], np.float64), part * SUMS), 0, 1)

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
    return add_scaled(*types), out, factor, x, y, squares, 2 if given.dtype.kind == "c" else 1


@kernel
def combine(real: Any, is_complex: bool) -> Any:
    """``out = sum(sign * a * x)``. Each term is its sign, the address of a, whether a is complex, and x."""
    lanes = simd.lanes_of(real)
    reals = 2 if is_complex else 1

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        out, terms = pointer(args[0], real), args[1]
        zero = simd.zeros(real, 1, VECTORS, lanes)
        for i in range(reals * lo, reals * hi, VECTORS * lanes):
            width = min(reals * hi - i, ALL)
            tile = zero
            for at in range(2, 2 + 4 * terms, 4):
                sign, a = args[at], pointer(args[at + 1], np.float64)
                x = simd.load(zero, pointer(args[at + 3], real), i, 0, 1, width)
                tile = simd.add_scaled(tile, real(sign * a[0]), x)
                if is_complex and args[at + 2]:
                    tile = simd.add_scaled(tile, real(sign * a[1]), simd.times_i(x))
            simd.store(tile, out, i, 0, 1, width)

    return run


@kernel
def inner(real: Any, is_complex: bool) -> Any:
    """Add the real and the imaginary part of ``x^H y`` to this part's first two sums."""
    reals = 2 if is_complex else 1

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        x, y, sums = pointer(args[0], real), pointer(args[1], real), advance(pointer(args[2], np.float64), part * SUMS)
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
    """Add up the first few sums of so many parts, and clear them all."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        sums, parts, out = pointer(args[0], np.float64), args[1], pointer(args[2], np.float64)
        for i in range(args[3]):
            out[i] = 0
            for each in range(parts):
                out[i] += sums[each * SUMS + i]
        for i in range(parts * SUMS):
            sums[i] = 0

    return run
