"""The basis for large, narrow blocks: column-major, with kernels that run along the rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from orthogonalizers.arrays import column_pitch
from orthogonalizers.bases.plain import PlainBasis
from orthogonalizers.copying import copy_block
from orthogonalizers.kernels.columns import SPARE_SUMS, inner_columns, touch_pages, update_columns
from orthogonalizers.kernels.dense import real_type
from orthogonalizers.runtime.memory import HUGE_PAGE, address, aligned
from orthogonalizers.runtime.program import Job, parts_for, run
from orthogonalizers.runtime.signature import Address, Moving, Stage
from orthogonalizers.runtime.simd import TILE_ROWS
from orthogonalizers.sketches import Sketch

_GRAM_BYTES = 4096  # of each column at a time, so that all stay in cache
_MOST_COUNTED = 8
_MOST_TOUCHING = 4  # threads, each of which may fetch a huge page that is never used


class ColumnBasis(PlainBasis):
    """What the kernels do not cover, such as operands that are not its own scratch, goes to `PlainBasis`."""

    has_column_kernels = True

    def _allocate(self) -> np.ndarray:
        pitch = column_pitch(self.rows.local, self.dtype)
        memory = aligned((self.capacity, pitch), self.dtype)
        self._address, self._is_complex = Address(address(memory)), self.dtype.kind == "c"
        self._pitch = pitch * (1 + self._is_complex)
        return memory[:, : self.rows.local].T

    def _column(self, j: int) -> Address:
        return Address(self._address + j * self._Q.strides[1])

    def is_scratch(self, W: np.ndarray) -> bool:
        same_layout = len(W) == self.rows.local and W.dtype == self.dtype and W.strides == self._Q.strides
        return same_layout and address(W) == self._column(self.size)

    def _update(self, out: np.ndarray, first: int, C: np.ndarray, R: np.ndarray | None) -> Stage:
        """out = (out - Q[:, first:first + len(C)] C) R^-1."""
        count, width = C.shape
        if width != out.shape[1] or not 0 <= first <= self.size - count:
            raise ValueError(f"coefficients of shape {C.shape} do not fit {self.size} and {out.shape[1]} columns")
        scalar = real_type(out.dtype)
        d: np.ndarray | None = None
        if width == 1:  # most calls, so spared the padding
            c, d = (-C).astype(out.dtype, copy=False), None if R is None else np.array([1 / R.item().real], scalar)
        else:
            padded = -(-width // TILE_ROWS) * TILE_ROWS
            c = np.zeros((count + padded, padded), out.dtype)
            c[:count, :width] = -C
            if R is not None:
                c[count : count + width, :width] = -np.triu(R, 1)
                d = (1 / R.diagonal().real).astype(scalar).take(range(padded), mode="clip")
            c[:, width:] = c[:, width - 1 : width]  # a tile's spare rows repeat its last, and are stored over it
        code = update_columns(real_type(self.dtype), scalar, self._is_complex, 1 if width == 1 else TILE_ROWS)
        return code(out, width, self._pitch, self._column(first), count, c, c.shape[1], d)

    def moving_column(self, offset: int) -> Moving:
        """The address of column ``n + offset``, in round n of a program."""
        return Moving(self._column(offset), self._Q.strides[1])

    def touching_jobs(self) -> list[Job]:
        """For round n of a program: fetch fresh memory for column n and the next few, on several threads.

        The system clears a huge page on the thread that first writes to it, while any other that needs it waits.
        """
        step = self._Q.strides[1]
        parts = min(parts_for(self.rows.local), _MOST_TOUCHING)
        if parts == 1:
            return []
        column = Moving(0, step), Moving(step, step)
        touch = touch_pages()(self._address, *column, self.capacity * step, HUGE_PAGE, parts)
        return [Job(parts, [touch], parts, grain=1)]

    @property
    def step_parts(self) -> int:
        """For the passes of a column step, which reads half of the basis on average."""
        return self.parts(self.capacity // 2 - 1)

    def combination(self, out: np.ndarray, y: np.ndarray, count: Any) -> Stage:
        """``out += Q[:, :count] y``, for a contiguous column and coefficients of its type."""
        code = update_columns(real_type(self.dtype), real_type(out.dtype), self._is_complex, 1)
        return code(out, 1, self._pitch, self._address, count, y, 1, None)

    def _chunk(self, width: int) -> int:
        """Rows at a time, so that the results stay in cache from one group of columns to the next."""
        if width > TILE_ROWS:  # and so that the basis does, from one tile of results to the next
            return max(256_000 // (self.size + width) // 192, 4) * 192 // self.dtype.itemsize
        return (196608 if width == 1 else 12288) // self.dtype.itemsize

    def parts(self, read: int, written: int = 1) -> int:
        """For a pass over so many columns. Few rows stay with one thread, whose cache has them from the last pass."""
        return parts_for(self.rows.local * min(read + 1, _MOST_COUNTED) * written)

    def inner(self, W: np.ndarray, block: int | slice | None = None, gram: bool = False) -> np.ndarray:
        if not self.is_scratch(W):
            return super().inner(W, block, gram)
        first, count = self._read_by_inner(block, gram * W.shape[1])
        columns = range(self.size, self.size + W.shape[1])
        return self._products(columns, self.offsets[first], [count] * len(columns), self._chunk(len(columns)))

    def gram(self, first: int = 0) -> np.ndarray:
        columns, counts = range(first, self.size), range(first + 1, self.size + 1)
        return self._products(columns, 0, counts, _GRAM_BYTES // self.dtype.itemsize)

    def _products(self, columns: range, first: int, counts: Sequence[int], chunk: int) -> np.ndarray:
        """Multiply each of the `columns` with so many from the column `first` on, in one pass."""
        parts, code = self.parts(max(counts), len(columns)), inner_columns(real_type(self.dtype), self._is_complex)
        sums = [np.zeros((parts, count + SPARE_SUMS), self._double) for count in counts]
        stages = [
            code(self._column(j), self._column(first), count, count, self._pitch, g, g[0].nbytes // 8)
            for j, count, g in zip(columns, counts, sums, strict=True)
        ]
        run(Job(self.rows.local, stages, parts, chunk))
        products = np.zeros((max(counts), len(columns)), self._double, order="F")
        for j, (count, g) in enumerate(zip(counts, sums, strict=True)):
            products[:count, j] = g.sum(axis=0)[:count]
        return self.rows.sum(products)

    def subtract(self, W: np.ndarray, C: np.ndarray, block: int = 0) -> None:
        if self.is_scratch(W):
            stage = self._update(W, self.offsets[block], C, None)
            run(Job(len(W), [stage], self.parts(len(C), W.shape[1]), self._chunk(W.shape[1])))
        else:
            super().subtract(W, C, block)

    def append(
        self, W: np.ndarray, C: np.ndarray | None = None, R: np.ndarray | None = None, sketch: Sketch | None = None
    ) -> np.ndarray | None:
        if (
            R is None
            or not self.is_scratch(W)
            or not all(1e-30 < pivot < 1e30 for pivot in map(abs, R.diagonal().tolist()))
        ):
            return super().append(W, C, R, sketch)
        self._check_factor(R, W.shape[1])
        self._check_sketch(sketch)
        C = R[:0] if C is None else C
        parts = self.parts(len(C) + 1, W.shape[1])
        fused = None if sketch is None else sketch._stage(W, self.rows.start, parts)
        stages = [self._update(W, self.size - len(C), C, R), *([fused[0]] if fused else [])]
        run(Job(len(W), stages, parts, self._chunk(W.shape[1])))
        self._keep(W)
        return None if sketch is None else fused[1]() if fused else sketch.apply(W, self.rows.start)

    def combine(self, Y: np.ndarray, out: np.ndarray, add: bool = False) -> None:
        width = out.shape[1]
        self._check_out(out)
        direct = out.flags.c_contiguous if width == 1 else out.dtype == self.dtype and out.strides == self._Q.strides
        target = out if direct else aligned((width, self._pitch // (1 + self._is_complex)), out.dtype)[:, : len(out)].T
        target[...] = out if add else 0
        run(Job(len(out), [self._update(target, 0, -Y, None)], self.parts(len(Y), width), self._chunk(width)))
        if not direct:
            copy_block(target, out)
