"""The sparse sign sketch's kernels. `SparseSign.matrix` gives the plain equivalent."""

from collections.abc import Callable
from typing import Any

import numpy as np

from orthogonalizers.arrays import double, has_real_columns
from orthogonalizers.kernels import dense
from orthogonalizers.runtime import simd
from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.memory import aligned
from orthogonalizers.runtime.native import pointer, prefetch
from orthogonalizers.runtime.pool import Stage
from orthogonalizers.runtime.simd import ALL

_LANES = simd.lanes_of(np.float64)
_CACHED_ENTRIES = 80_000  # of the result, to be added to at a time


@kernel
def sketch_columns(scalar: Any) -> Any:
    """Add each segment of each column to each band. Bands have twice their length, so that no run wraps around."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        signs, shifts, phase, bands, length = (
            pointer(args[0], np.uint8),
            pointer(args[1], np.int64),
            args[2],
            args[3],
            args[4],
        )
        P, room, columns = pointer(args[6], np.float64), args[7], args[8]
        zero = simd.zeros(np.float64, 1, 2, _LANES)
        for column in range(columns):
            x, top = pointer(args[5] + column * args[9], scalar), lo
            segment, place = divmod(lo + phase, length)
            while top < hi:
                end = min(top + length - place, hi)
                for band in range(bands):
                    at = (
                        ((part * columns + column) * bands + band) * room + shifts[segment * bands + band] + place - top
                    )
                    for i in range(top, end, 2 * _LANES):
                        flipped = simd.flip_signs(simd.load(zero, x, i, 0, 1, min(end - i, ALL)), signs, i, 1 << band)
                        simd.accumulate(flipped, P, at + i, 0, 1, ALL)
                top, segment, place = end, segment + 1, 0

    return run


@kernel
def sketch_block(scalar: Any, vectors: int) -> Any:
    """Add each row of X to one row of each band, a strip of columns at a time. P's rows are padded to whole tiles."""
    panel = vectors * _LANES

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        signs, shifts, phase, bands, length = (
            pointer(args[0], np.uint8),
            pointer(args[1], np.int64),
            args[2],
            args[3],
            args[4],
        )
        X, width, stride = pointer(args[5], scalar), args[6], args[7]
        P, strip, strips = pointer(args[8], np.float64), args[9], args[10]
        zero = simd.zeros(np.float64, 1, vectors, _LANES)
        for s in range(strips):
            top, first = (part * strips + s) * bands * length, s * strip
            segment, place = divmod(lo + phase, length)
            for i in range(lo, hi):
                flags = np.int64(signs[i])
                for j in range(first, min(first + strip, width), panel):
                    simd.prefetch_tile(zero, X, (i + 8) * stride + j, 0)
                    prefetch(X, (i + 8) * stride + j + panel - 1)
                    x = simd.load(zero, X, i * stride + j, 0, 1, min(width - j, ALL))
                    for band in range(bands):
                        row = place + shifts[segment * bands + band]
                        at = (top + band * length + (row - length if row >= length else row)) * strip + j - first
                        sign = 1 - 2 * ((flags >> band) & 1)
                        simd.store(simd.add_scaled(simd.load(zero, P, at, 0, 1, ALL), sign, x), P, at, 0, 1, ALL)
                place += 1
                if place == length:
                    segment, place = segment + 1, 0

    return run


def stage(
    X: np.ndarray, signs: np.ndarray, shifts: np.ndarray, phase: int, length: int, parts: int
) -> tuple[Stage, Callable[[], np.ndarray]]:
    """The stage that sketches X, and a function that returns the sketch afterwards.

    X has contiguous rows, or real contiguous columns.
    Bit b of ``signs[i]`` flips row i in band b. X's first row is `phase` rows into the segment of ``shifts[0]``.
    """
    bands, scalar = shifts.shape[1], dense.real_type(X.dtype)
    pattern, scale = (signs, shifts, phase, bands, length), bands**-0.5
    if has_real_columns(X):
        room = 2 * length + 2 * _LANES
        doubled = np.zeros((parts, X.shape[1], bands, room))

        def folded() -> np.ndarray:
            P = doubled.sum(axis=0)
            return np.ascontiguousarray(((P[..., :length] + P[..., length : 2 * length]) * scale).reshape(len(P), -1).T)

        return (sketch_columns(scalar), *pattern, X, doubled, room, X.shape[1], X.strides[1]), folded

    address, width, stride = dense.describe(X)
    vectors = 1 if width <= _LANES else 2 if width <= 2 * _LANES else 4
    panel, size = vectors * _LANES, bands * length
    panels = -(-width // panel)
    strips = -(-panels // max(_CACHED_ENTRIES // (size * panel), 1))
    strip = -(-panels // strips) * panel
    partial = aligned((parts, strips, size, strip), np.float64, zeroed=True)

    def joined() -> np.ndarray:
        for other in partial[1:]:
            partial[0] += other
        return (partial[0].transpose(1, 0, 2).reshape(size, -1)[:, :width] * scale).view(double(X.dtype))

    return (sketch_block(scalar, vectors), *pattern, address, width, stride, partial, strip, strips), joined
