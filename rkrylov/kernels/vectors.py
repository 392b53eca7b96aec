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
def add_sums() -> Any:
    """Add up the sums of so many parts, and clear them."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        sums, parts, out = pointer(args[0], np.float64), args[1], pointer(args[2], np.float64)
        for i in range(SUMS):
            out[i] = 0
            for each in range(parts):
                out[i] += sums[each * SUMS + i]
                sums[each * SUMS + i] = 0

    return run
