"""The sparse sign sketch's kernels. `SparseSign.matrix` gives the plain equivalent."""

from collections.abc import Callable
from typing import Any

import numpy as np

from orthogonalizers.arrays import double, has_contiguous_columns
from orthogonalizers.kernels import dense
from orthogonalizers.runtime import simd
from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.memory import aligned
from orthogonalizers.runtime.native import address_of, advance, pointer, prefetch
from orthogonalizers.runtime.program import Job, parts_for, run, serial
from orthogonalizers.runtime.signature import Pointer, Stage
from orthogonalizers.runtime.simd import ALL

_LANES = simd.lanes_of(np.float64)
_CACHED_ENTRIES = 80_000  # of the result, to be added to at a time


@kernel
def sketch_columns(scalar: Any) -> Any:
    """Add each segment of each column to each band. Bands have twice their length, so that no run wraps around."""

    def run(
        lo: int,
        hi: int,
        part: int,
        signs: Pointer[np.uint8],
        shifts: Pointer[np.int64],
        phase: int,
        bands: int,
        length: int,
        X: Pointer[scalar],
        P: Pointer[np.float64],
        room: int,
        columns: int,
        column_bytes: int,
        reals: int,
    ) -> None:
        zero = simd.zeros(np.float64, 1, 2, _LANES)
        for column in range(columns):
            x, top = pointer(address_of(X) + column * column_bytes, scalar), reals * lo
            segment, place = divmod(top + phase, length)
            while top < reals * hi:
                end = min(top + length - place, reals * hi)
                for band in range(bands):
                    first = ((part * columns + column) * bands + band) * room
                    at = first + shifts[segment * bands + band] + place - top
                    head = min(top - (at + top) % -_LANES, end)  # from there on, the stores are aligned
                    tail = end - (end - head) % (2 * _LANES)
                    for i in range(head, tail, 2 * _LANES):
                        simd.accumulate(
                            simd.flip_signs(simd.load(zero, x, i, 0, 1, ALL), signs, i, band), P, at + i, 0, 1, ALL
                        )
                    for i, width in ((top, head - top), (tail, end - tail)):
                        simd.accumulate(
                            simd.flip_signs(simd.load(zero, x, i, 0, 1, width), signs, i, band), P, at + i, 0, 1, ALL
                        )
                top, segment, place = end, segment + 1, 0

    return run


@kernel
def add_up() -> Any:
    """``out[i, :] = scale sum(terms[i, j, :])`` over j, for each i of `groups`, in this part's own memory.

    The terms are set to zero if `clear`.
    """

    def run(
        part: int,
        all_terms: Pointer[np.float64],
        all_sums: Pointer[np.float64],
        groups: int,
        count: int,
        length: int,
        room: int,
        scale: float,
        clear: int,
    ) -> None:
        terms = advance(all_terms, part * groups * room)
        out = advance(all_sums, part * groups * length)
        zero = simd.zeros(np.float64, 1, 1, _LANES)
        for i in range(groups):
            for k in range(0, length, _LANES):
                total, width = zero, min(length - k, ALL)
                for j in range(count):
                    total = simd.add_scaled(
                        total, scale, simd.load(zero, terms, i * room + j * length + k, 0, 1, width)
                    )
                    if clear:
                        simd.store(zero, terms, i * room + j * length + k, 0, 1, width)
                simd.store(total, out, i * length + k, 0, 1, width)

    return run


@kernel
def sketch_block(scalar: Any, vectors: int) -> Any:
    """Add each row of X to one row of each band, a strip of columns at a time. P's rows are padded to whole tiles."""
    panel = vectors * _LANES

    def run(
        lo: int,
        hi: int,
        part: int,
        signs: Pointer[np.uint8],
        shifts: Pointer[np.int64],
        phase: int,
        bands: int,
        length: int,
        X: Pointer[scalar],
        width: int,
        stride: int,
        P: Pointer[np.float64],
        strip: int,
        strips: int,
    ) -> None:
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


@kernel
def join_strips() -> Any:
    """The rows ``lo:hi`` of the result of `sketch_block`, summed over its parts, whose terms are set to zero."""

    def run(
        lo: int,
        hi: int,
        terms: Pointer[np.float64],
        parts: int,
        strips: int,
        size: int,
        strip: int,
        out: Pointer[np.float64],
        width: int,
        scale: float,
    ) -> None:
        zero = simd.zeros(np.float64, 1, 1, _LANES)
        for s in range(strips):
            for i in range(lo, hi):
                for j in range(0, min(strip, width - s * strip), _LANES):
                    total = zero
                    for part in range(parts):
                        at = ((part * strips + s) * size + i) * strip + j
                        total = simd.add_scaled(total, scale, simd.load(zero, terms, at, 0, 1, ALL))
                        simd.store(zero, terms, at, 0, 1, ALL)
                    simd.store(total, out, i * width + s * strip + j, 0, 1, min(width - s * strip - j, ALL))

    return run


class ColumnSketch:
    """The `stage` that sketches contiguous columns. A complex one is a real one with each row's sign used twice."""

    def __init__(
        self, X: np.ndarray, signs: np.ndarray, shifts: np.ndarray, phase: int, length: int, parts: int
    ) -> None:
        reals, bands = 2 if X.dtype.kind == "c" else 1, shifts.shape[1]
        self._signs, self._shifts = np.empty((len(signs), reals), np.uint8), np.empty_like(shifts)
        self.load(signs, shifts)
        signs, shifts, phase, length = self._signs, self._shifts, reals * phase, reals * length
        room, self._length, self._dtype = (2 * length // _LANES + 3) * _LANES, length, double(X.dtype)
        self._doubled = aligned((parts, X.shape[1], bands, room), np.float64, zeroed=True)
        operands = X, self._doubled, room, X.shape[1], X.strides[1], reals
        self.stage: Stage = sketch_columns(dense.real_type(X.dtype))(signs, shifts, phase, bands, length, *operands)

    def load(self, signs: np.ndarray, shifts: np.ndarray) -> None:
        """Take the random numbers of another sketch of the same shape."""
        for copy in self._signs.T:
            copy[...] = signs
        np.multiply(shifts, self._signs.shape[1], out=self._shifts)

    def result(self) -> np.ndarray:
        P, length = self._doubled.sum(axis=0), self._length
        folded = (P[..., :length] + P[..., length : 2 * length]) * P.shape[1] ** -0.5
        return np.ascontiguousarray(folded.reshape(len(P), -1).view(self._dtype).T)

    def result_jobs(self, out: np.ndarray) -> list[Job]:
        """`result` for one column, after which the stage can run again. Each part folds the bands in its own cache."""
        (parts, _, bands, room), length = self._doubled.shape, self._length
        terms = out if parts == 1 else aligned((parts, bands * length), np.float64)
        fold = add_up()(self._doubled, terms, bands, 2, length, room, scale=bands**-0.5, clear=True)
        total = [] if parts == 1 else [serial(add_up()(terms, out, 1, parts, bands * length, 0, 1.0, clear=False))]
        return [Job(parts, [fold], parts, grain=1), *total]


class BlockSketch:
    """The `stage` that sketches a block with contiguous rows, or one like it at another `place`."""

    def __init__(
        self,
        X: np.ndarray,
        signs: np.ndarray,
        shifts: np.ndarray,
        phase: int,
        length: int,
        parts: int,
        place: Any = None,
    ) -> None:
        self._signs = signs if place is None else signs.copy()
        self._shifts = shifts if place is None else shifts.copy()
        self._layout = shifts.shape, phase, length
        self._bands = shifts.shape[1]
        self._shape = self._bands * length, X.shape[1]
        self._dtype = double(X.dtype)
        _, width, stride = dense.describe(X)
        vectors = 1 if width <= _LANES else 2 if width <= 2 * _LANES else 4
        panel, size = vectors * _LANES, self._bands * length
        panels = -(-width // panel)
        strips = -(-panels // max(_CACHED_ENTRIES // (size * panel), 1))
        strip = -(-panels // strips) * panel
        self._terms = aligned((parts, strips, size, strip), np.float64, zeroed=True)
        pattern = self._signs, self._shifts, phase, self._bands, length
        sketch = sketch_block(dense.real_type(X.dtype), vectors)
        self.stage: Stage = sketch(*pattern, place or X, width, stride, self._terms, strip, strips)

    def load(self, signs: np.ndarray, shifts: np.ndarray, phase: int, length: int) -> bool:
        """For one with a `place`: take the random numbers of another sketch. False if that has another shape."""
        if (shifts.shape, phase, length) != self._layout:
            return False
        self._signs[...] = signs
        self._shifts[...] = shifts
        return True

    def result_job(self, out: np.ndarray) -> Job:
        """Write the sketch into a row-major array, after which the stage can run again."""
        width = dense.describe(out)[1]
        join = join_strips()(self._terms, *self._terms.shape, out, width, self._bands**-0.5)
        return Job(len(out), [join], parts_for(self._terms.size))

    def result(self) -> np.ndarray:
        out = aligned(self._shape, self._dtype)
        run(self.result_job(out))
        return out


def stage(
    X: np.ndarray, signs: np.ndarray, shifts: np.ndarray, phase: int, length: int, parts: int
) -> tuple[Stage, Callable[[], np.ndarray]]:
    """The stage that sketches X, and a function that returns the sketch afterwards.

    X has contiguous rows or contiguous columns. The arguments after it are a sketch's `Bands`.
    """
    sketcher = (ColumnSketch if has_contiguous_columns(X) else BlockSketch)(X, signs, shifts, phase, length, parts)
    return sketcher.stage, sketcher.result
