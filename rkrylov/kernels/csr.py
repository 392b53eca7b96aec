"""Sparse rows times a row-major block. SciPy's ``@`` is the equivalent.

A complex block is a real one of twice the width. A complex matrix entry multiplies it as two real numbers.
"""

import functools
import operator
from typing import Any, NamedTuple

import numpy as np

from orthogonalizers.kernels.dense import real_type
from orthogonalizers.runtime import simd
from orthogonalizers.runtime.compiler import device, kernel
from orthogonalizers.runtime.memory import CACHE_LINE
from orthogonalizers.runtime.native import address_of, advance, is_given, pointer, prefetch
from orthogonalizers.runtime.program import Job, parts_for
from orthogonalizers.runtime.signature import OptionalPointer, Pointer
from orthogonalizers.runtime.simd import ALL

# Each thread starts by fetching all of a vector that is this small, if it will read each number this many times. What
# other cores have written comes far sooner in one stream than entry by entry.
_FETCHED_BYTES = 256_000
_FETCHED_READS = 8
_IMBALANCE = 1.1


class Types(NamedTuple):
    """What selects a sparse kernel. All but the index are real types."""

    integer: type
    entry: type
    is_complex: bool  # the entries
    source: type
    target: type
    scalar: type  # of the arithmetic: double precision, unless everything is single


@functools.cache
def types_for(index: np.dtype, entry: np.dtype, source: np.dtype, target: np.dtype) -> Types:
    reals = [real_type(dtype) for dtype in (entry, source, target)]
    scalar = np.float64 if np.float64 in reals else np.float32
    return Types(index.type, reals[0], entry.kind == "c", reals[1], reals[2], scalar)


def real_width(X: np.ndarray) -> int:
    return X.shape[1] * (2 if X.dtype.kind == "c" else 1)


def panel_for(width: int, scalar: Any) -> int:
    """How many real columns a kernel takes at once. Each choice costs a compilation, so there are few."""
    if width <= 2:
        return width
    lanes = simd.lanes_of(scalar)
    return lanes if width <= lanes else 2 * lanes if width <= 2 * lanes else 4 * lanes


def tile_shape(panel: int, scalar: Any) -> tuple[int, int]:
    lanes = min(panel, simd.lanes_of(scalar))
    return panel // lanes, lanes


@device
def real_row(
    first: Any, second: Any, values: Any, indices: Any, k: int, end: int, X: Any, stride: int, width: int
) -> Any:
    """Add the entries ``k:end`` times their rows of X to two sums, which halves the chain of dependent additions."""
    while k + 1 < end:
        first = simd.add_outer(first, values, k, 0, 1, simd.load(first, X, indices[k] * stride, 0, 1, width))
        second = simd.add_outer(second, values, k + 1, 0, 1, simd.load(first, X, indices[k + 1] * stride, 0, 1, width))
        k += 2
    if k < end:
        first = simd.add_outer(first, values, k, 0, 1, simd.load(first, X, indices[k] * stride, 0, 1, width))
    return simd.add_scaled(first, 1, second)


@device
def column_row(total: Any, zeros: Any, values: Any, indices: Any, k: int, end: int, x: Any) -> Any:
    """The same for one real column, with two entries in a register. `zeros` is a tile of two numbers."""
    if (end - k) & 1:
        total = simd.add_outer(total, values, k, 0, 1, simd.load(total, x, np.int64(indices[k]), 0, 1, ALL))
        k += 1
    first = second = zeros
    while k + 2 < end:
        first = simd.add_product(first, simd.load(zeros, values, k, 0, 1, ALL), simd.gather(zeros, x, indices, k))
        k += 4
        second = simd.add_product(
            second, simd.load(zeros, values, k - 2, 0, 1, ALL), simd.gather(zeros, x, indices, k - 2)
        )
    first = simd.add_scaled(first, 1, second)
    if k < end:
        first = simd.add_product(first, simd.load(zeros, values, k, 0, 1, ALL), simd.gather(zeros, x, indices, k))
    return simd.add_lanes(total, first)


@device
def complex_row(re: Any, im: Any, values: Any, indices: Any, k: int, end: int, X: Any, stride: int, width: int) -> Any:
    """The same, with one sum for the entries' real parts and one for their imaginary parts."""
    while k < end:
        x = simd.load(re, X, indices[k] * stride, 0, 1, width)
        re = simd.add_outer(re, values, 2 * k, 0, 1, x)
        im = simd.add_outer(im, values, 2 * k + 1, 0, 1, x)
        k += 1
    return simd.add_scaled(re, 1, simd.times_i(im))


@kernel
def multiply(index: Any, entry: Any, is_complex: bool, source: Any, target: Any, scalar: Any, panel: int) -> Any:
    """``out = A X`` for a CSR matrix and a `block` X, computed in `scalar`. A `base` like `out` is added with a sign.

    With `weights`, ``out = X + weights[:, None] * that``, which is a step of a diagonal smoother.
    """
    vectors, lanes = tile_shape(panel, scalar)
    narrow = panel <= 2  # then the block is contiguous and as wide as the panel

    def run(
        lo: int,
        hi: int,
        starts: Pointer[index],
        indices: Pointer[index],
        values: Pointer[entry],
        block: Pointer[source],
        out: Pointer[target],
        block_width: int,
        fetched_bytes: int,
        base: OptionalPointer[target],
        sign: int,
        weights: OptionalPointer[entry],
    ) -> None:
        width = panel if narrow else block_width
        zero = simd.zeros(scalar, 1, vectors, lanes)
        for line in range(0, fetched_bytes, CACHE_LINE):
            prefetch(pointer(address_of(block), np.uint8), line)
        for first in range(0, width, panel):
            X = advance(block, first)
            columns = ALL if narrow else width - first
            for i in range(lo, hi):
                k = np.int64(starts[i])
                end = np.int64(starts[i + 1])
                tile = zero
                if sign:
                    tile = simd.add_scaled(zero, sign, simd.load(zero, base, i * width + first, 0, 1, columns))
                if is_complex:
                    tile = complex_row(tile, zero, values, indices, k, end, X, width, columns)
                elif panel == 1:
                    tile = column_row(tile, simd.zeros(scalar, 1, 1, 2), values, indices, k, end, X)
                else:
                    tile = real_row(tile, zero, values, indices, k, end, X, width, columns)
                if is_given(weights):
                    tile = simd.add_scaled(simd.load(zero, X, i * width, 0, 1, columns), weights[i], tile)
                simd.store(tile, out, i * width + first, 0, 1, columns)

    return run


def product_job(
    starts: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    X: np.ndarray,
    out: np.ndarray,
    base: Any,
    sign: int,
    weights: Any = None,
) -> Job:
    """``out = A X``, or ``A X + sign * base``, for C-ordered blocks."""
    types = types_for(indices.dtype, values.dtype, X.dtype, out.dtype)
    width = real_width(X)
    product = multiply(*types, panel_for(width, types.scalar))
    threads = parts_for(len(values) * width)
    # A part that another thread takes over is slow, since it is in the wrong cache. So only uneven rows get spare ones.
    edges = [starts.item(len(out) * part // threads) for part in range(threads + 1)]
    is_even = max(map(operator.sub, edges[1:], edges)) * threads <= _IMBALANCE * edges[-1]
    parts = threads if is_even else 8 * threads
    fetches = (
        1 < parts == threads
        and width <= 2
        and X.nbytes <= _FETCHED_BYTES
        and edges[-1] >= _FETCHED_READS * parts * len(X)
    )
    fetched_bytes = X.nbytes if fetches else 0
    stage = product(starts, indices, values, X, out, width, fetched_bytes, base, sign, weights)
    return Job(len(out), [stage], parts, chunk=len(out) if width <= 2 else 1024)
