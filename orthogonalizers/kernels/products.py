"""The kernels behind `dense`: a basis times small coefficients, a basis against a block, and copies.

A basis is a table with one row for each block: its address, its width and its row stride. Wide results are computed
in panels of one tile's width. The one narrower panel comes first, where a triangular operand has least work.
"""

from typing import Any

import numpy as np

from orthogonalizers.runtime import simd
from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.native import is_given, pointer, prefetch
from orthogonalizers.runtime.signature import OptionalPointer, Pointer
from orthogonalizers.runtime.simd import ALL, TILE_ROWS


@kernel
def update_block(stored: Any, scalar: Any, vectors: int) -> Any:
    """``out = (X diag(scale) + Q C) R^-1``; see `coefficients.pack` for the packing of scale, C and R."""
    lanes = simd.lanes_of(scalar)
    panel = vectors * lanes

    def run(
        lo: int,
        hi: int,
        out: Pointer[scalar],
        out_stride: int,
        width: int,
        X: OptionalPointer[scalar],
        x_stride: int,
        table: Pointer[np.int64],
        blocks: int,
        packed: Pointer[scalar],
        panel_size: int,
        solve: int,
    ) -> None:
        zero, line = simd.zeros(scalar, TILE_ROWS, vectors, lanes), simd.zeros(scalar, 1, vectors, lanes)
        first, columns, base = 0, (width - 1) % panel + 1, 0
        while first < width:
            for i in range(lo, hi, TILE_ROWS):
                rows, tile, c = hi - i, zero, base + 2 * panel
                simd.prefetch_tile(zero, out, (i + TILE_ROWS) * out_stride + first, out_stride)
                if is_given(X):
                    simd.prefetch_tile(zero, X, (i + TILE_ROWS) * x_stride + first, x_stride)
                    x = simd.load(zero, X, i * x_stride + first, x_stride, rows, columns)
                    tile = simd.add_product(zero, x, simd.load(line, packed, base, 0, 1, ALL))
                for block in range(blocks):
                    Q, stride = pointer(table[3 * block], stored), table[3 * block + 2]
                    for k in range(table[3 * block + 1]):
                        prefetch(Q, (i + TILE_ROWS) * stride + k * TILE_ROWS)
                        tile = simd.add_outer(
                            tile, Q, i * stride + k, stride, rows, simd.load(line, packed, c, 0, 1, ALL)
                        )
                        c += panel
                if solve:
                    for k in range(first):
                        coefficients = simd.load(line, packed, c, 0, 1, ALL)
                        tile = simd.add_outer(tile, out, i * out_stride + k, out_stride, rows, coefficients)
                        c += panel
                    tile = simd.substitute(tile, packed, c, columns)
                    tile = simd.add_product(zero, tile, simd.load(line, packed, base + panel, 0, 1, ALL))
                simd.store(tile, out, i * out_stride + first, out_stride, rows, columns)
            first, columns, base = first + columns, panel, base + panel_size

    return run


@kernel
def inner_block(scalar: Any, vectors: int) -> Any:
    """``G[part] += Q^T W``, summed over a chunk in the data's precision and across chunks in float64."""
    lanes = simd.lanes_of(scalar)
    panel = vectors * lanes

    def run(
        lo: int,
        hi: int,
        part: int,
        W: Pointer[scalar],
        w_stride: int,
        width: int,
        table: Pointer[np.int64],
        blocks: int,
        G: Pointer[np.float64],
        height: int,
        upper_only: int,
    ) -> None:
        row = part * height
        zero, line = simd.zeros(scalar, TILE_ROWS, vectors, lanes), simd.zeros(scalar, 1, vectors, lanes)
        for block in range(blocks):
            Q, size, stride = pointer(table[3 * block], scalar), table[3 * block + 1], table[3 * block + 2]
            following = (block + 1) % blocks
            ahead = pointer(table[3 * following], scalar)
            next_row = (lo if following else hi) * table[3 * following + 2]
            first, columns = 0, (width - 1) % panel + 1
            while first < width:
                for j in range(0, min(size, first + columns) if upper_only else size, TILE_ROWS):
                    tile, j0 = zero, max(min(j, size - TILE_ROWS), 0)
                    fetch = next_row + j * (hi - lo)
                    if size - j >= TILE_ROWS:
                        for i in range(lo, hi):
                            prefetch(ahead, fetch + (i - lo) * TILE_ROWS)
                            w = simd.load(line, W, i * w_stride + first, 0, 1, columns)
                            tile = simd.add_outer(tile, Q, i * stride + j0, 1, ALL, w)
                    else:
                        for i in range(lo, hi):
                            w = simd.load(line, W, i * w_stride + first, 0, 1, columns)
                            tile = simd.add_outer(tile, Q, i * stride + j, 1, size - j, w)
                    simd.accumulate(tile, G, (row + j) * width + first, width, size - j, columns)
                first, columns = first + columns, panel
            row += size

    return run


@kernel
def gather(source: Any, target: Any) -> Any:
    """Copy columns of any stride, given the address where each starts in the source and in the target."""

    def run(lo: int, hi: int, starts: Pointer[np.int64], width: int, source_step: int, target_step: int) -> None:
        for top in range(lo, hi, 32):
            for j in range(width):
                here, there = starts[j] + top * source_step, starts[width + j] + top * target_step
                for i in range(min(hi - top, 32)):
                    pointer(there + i * target_step, target)[0] = pointer(here + i * source_step, source)[0]

    return run
