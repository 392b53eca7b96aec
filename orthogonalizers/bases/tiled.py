"""The basis for large block problems: row-major blocks, worked on by fused, threaded kernels."""

from bisect import bisect_left
from typing import Any

import numpy as np

from orthogonalizers.arrays import column_pitch
from orthogonalizers.basis import Basis
from orthogonalizers.copying import copy_block
from orthogonalizers.kernels import dense
from orthogonalizers.rows import Rows
from orthogonalizers.runtime.memory import address, aligned
from orthogonalizers.runtime.program import Job, parts_for, run
from orthogonalizers.runtime.signature import Moving, Stage
from orthogonalizers.sketches import Sketch


class TiledBasis(Basis):
    has_block_kernels = True

    def __init__(self, rows: Rows, capacity: int, dtype: np.dtype) -> None:
        super().__init__(rows, capacity, dtype)
        self._pitch = column_pitch(rows.local, dtype)
        self._memory = aligned((capacity * self._pitch,), dtype)
        self._address = self._memory.ctypes.data
        self._table = np.zeros((capacity + 1, 3), np.int64)
        self._reals = 2 if dtype.kind == "c" else 1

    def clear(self) -> None:
        super().clear()
        self._scratch = np.empty((0, 0))

    def scratch(self, width: int) -> np.ndarray:
        if self._scratch.shape != (self.rows.local, width):
            self._check_room(width)
            start = self.size * self._pitch
            self._scratch = self._memory[start : start + self.rows.local * width].reshape(self.rows.local, width)
            reals = self._reals * width
            self._table[len(self.blocks)] = self._address + start * self.dtype.itemsize, reals, reals
        return self._scratch

    def keep_scratch(self) -> None:
        """Make the scratch the next block, as it is."""
        self._keep(self._scratch)
        self._scratch = self._scratch[:0, :0]

    def moving_block(self, width: int) -> Moving:
        """The address of block n in round n of a program, if all blocks have this width."""
        return Moving(self._address, width * self._pitch * self.dtype.itemsize)

    def moving_table(self, last: int | None, with_next: bool = False) -> tuple[Any, Any]:
        """For round n: the table and the number of the `last` so many blocks before block n, or of all."""
        if last is None:
            return self._table, Moving(with_next, 1)
        row = self._table.strides[0]
        return Moving(address(self._table) - last * row, row), last + with_next

    def _span(self, first: int, columns: int) -> dense.Blocks:
        """The blocks from `first` on that hold `columns` columns. The scratch block counts as the last."""
        stop = bisect_left(self.offsets, self.offsets[first] + columns)
        return dense.Blocks(self._table[first:stop], self.dtype, self._reals * columns)

    def _run(self, stages: list[Stage], W: np.ndarray, parts: int) -> None:
        run(Job(len(W), stages, parts, dense.chunk_rows(self._reals * W.shape[1])))

    def _parts(self, W: np.ndarray, depth: int) -> int:
        return parts_for(len(W) * (W.shape[1] + depth))

    def _operand(self, W: np.ndarray) -> np.ndarray:
        self._check_rows(W)
        return W if W is self._scratch else np.require(W, self.dtype, ["C", "A"])

    def inner(self, W: np.ndarray, block: int | slice | None = None, gram: bool = False) -> np.ndarray:
        Q = self._span(*self._read_by_inner(block, self.scratch(W.shape[1]).shape[1] if gram else 0))
        W, parts = self._operand(W), self._parts(W, Q.size)
        stage, result = dense.inner(Q, W, parts)
        self._run([stage], W, parts)
        return self.rows.sum(result())

    def _coefficients(self, C: np.ndarray, first: int, width: int) -> dense.Blocks:
        if C.shape[1] != width or self.offsets[first] + len(C) not in self.offsets:
            raise ValueError(f"coefficients of shape {C.shape} do not fit {width} columns and blocks at {self.offsets}")
        return self._span(first, len(C))

    def subtract(self, W: np.ndarray, C: np.ndarray, block: int = 0) -> None:
        target = self._operand(W)
        stage = dense.update(target, target, self._coefficients(C, block, W.shape[1]), C)
        self._run([stage], W, self._parts(W, len(C)))
        if target is not W:
            W[...] = target

    def append(
        self, W: np.ndarray, C: np.ndarray | None = None, R: np.ndarray | None = None, sketch: Sketch | None = None
    ) -> np.ndarray | None:
        width = W.shape[1]
        self._check_factor(R, width)
        self._check_sketch(sketch)
        block = self.scratch(width)
        if W is not block:
            copy_block(W.copy() if np.may_share_memory(W, block) else W, block)
        stages, parts = [], self._parts(W, 0 if C is None else len(C))
        if C is not None or R is not None:
            C = np.empty((0, width)) if C is None else C
            Q = self._coefficients(C, bisect_left(self.offsets, self.size - len(C)), width)
            stages.append(dense.update(block, block, Q, C, R))
        fused = None if sketch is None else sketch._stage(block, self.rows.start, parts)
        if stages or fused:
            self._run(stages + ([fused[0]] if fused else []), block, parts)
        self.keep_scratch()
        return None if sketch is None else fused[1]() if fused else sketch.apply(block, self.rows.start)

    def inner_last(self, W: np.ndarray | None = None, block: int = 0) -> np.ndarray:
        blocks = [self.blocks[-1]] if W is None else [self.blocks[-1], self._operand(W)]
        Q = self._span(block, self.size - self.offsets[block] + (0 if W is None else self.scratch(W.shape[1]).shape[1]))
        parts = self._parts(blocks[0], Q.size)
        stages, results = zip(*(dense.inner(Q, X, parts) for X in blocks), strict=True)
        self._run(list(stages), blocks[0], parts)
        return self.rows.sum(np.hstack([result() for result in results]))

    def replace_last(self, C: np.ndarray, R: np.ndarray, W: np.ndarray | None = None) -> None:
        U = self.blocks[-1]
        W = None if W is None else self._operand(W)
        width = U.shape[1]
        self._check_factor(R, width + (0 if W is None else W.shape[1]))
        if C.shape != (self.size - width, len(R)):
            raise ValueError(f"C must have shape {(self.size - width, len(R))}, got {C.shape}")
        both = np.vstack([C, R])
        parts = self._parts(U, self.size)
        stages = [dense.update(U, U, self._span(0, len(C)), C[:, :width], R[:width, :width])]
        if W is not None:
            stages.append(dense.update(W, W, self._span(0, self.size), both[: self.size, width:], R[width:, width:]))
        self._run(stages, U, parts)
        if W is not None:
            self.append(W)

    def combine(self, Y: np.ndarray, out: np.ndarray, add: bool = False) -> None:
        self._check_out(out)
        whole_blocks = np.zeros((self.offsets[bisect_left(self.offsets, len(Y))], Y.shape[1]), Y.dtype)
        whole_blocks[: len(Y)] = -Y
        target = out if out.flags.c_contiguous else aligned(out.shape, out.dtype)
        if add and target is not out:
            copy_block(out, target)
        Q = self._coefficients(whole_blocks, 0, out.shape[1])
        stage = dense.update(target, target if add else None, Q, whole_blocks)
        self._run([stage], out, self._parts(out, len(Y)))
        if target is not out:
            copy_block(target, out)
