"""The type of a tile, and the LLVM vector instructions that `tiles` builds its operations from.

Only AVX-512's full registers mask lanes for free: AMD's shorter ones are slow with a mask, and ARM branches for each
lane. Elsewhere, a tile that is full therefore takes a path without masks, and so do the full vectors of any other.
"""

import itertools
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from orthogonalizers.runtime.codegen.intrinsics import I32, I64
from orthogonalizers.runtime.target import FEATURES

_MASKS_ARE_FREE = "+avx512f" in FEATURES

Grid = list[list[Any]]


class Tile(types.Type):
    def __init__(self, scalar: Any, rows: int, vectors: int, lanes: int) -> None:
        self.scalar, self.rows, self.vectors, self.lanes = scalar, rows, vectors, lanes
        super().__init__(f"Tile({scalar}, {rows}, {vectors}, {lanes})")

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.DoubleType() if self.scalar == types.float64 else ir.FloatType(), self.lanes)

    @property
    def storage(self) -> Any:
        return ir.ArrayType(self.vector, self.rows * self.vectors)


@register_model(Tile)
class _TileModel(models.PrimitiveModel):
    def __init__(self, manager: Any, tile: Tile) -> None:
        super().__init__(manager, tile, tile.storage)


class Emitter:
    """Vector instructions for one type of tile."""

    def __init__(self, builder: Any, tile: Tile) -> None:
        self.builder, self.tile = builder, tile
        self.cells = [(r, v) for r in range(tile.rows) for v in range(tile.vectors)]

    def unpack(self, value: Any) -> Grid:
        n = self.tile.vectors
        return [[self.builder.extract_value(value, r * n + v) for v in range(n)] for r in range(value.type.count // n)]

    def pack(self, cell: Callable[[int, int], Any]) -> Any:
        return cgutils.pack_array(self.builder, [cell(r, v) for r, v in self.cells])

    def shuffle(self, vector: Any, order: list[int]) -> Any:
        return self.builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(I32, len(order)), order))

    def splat(self, value: Any) -> Any:
        blank = ir.Constant(ir.VectorType(value.type, self.tile.lanes), None)
        return self.shuffle(self.builder.insert_element(blank, value, I32(0)), [0] * self.tile.lanes)

    def convert(self, value: Any, element: Any) -> Any:
        is_vector = isinstance(value.type, ir.VectorType)
        wanted = ir.VectorType(element, self.tile.lanes) if is_vector else element
        if value.type == wanted:
            return value
        return (self.builder.fpext if element == ir.DoubleType() else self.builder.fptrunc)(value, wanted)

    def llvm(self, name: str, vector: Any, result: Any, args: list[Any], suffix: str = "") -> Any:
        full_name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}{suffix}"
        signature = ir.FunctionType(result, [arg.type for arg in args])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, signature, full_name), args)

    def fma(self, a: Any, b: Any, c: Any) -> Any:
        return self.llvm("fmuladd", a.type, a.type, [a, b, c])

    def times_i(self, vector: Any) -> Any:
        if self.tile.lanes == 1:  # a real kernel compiles the complex branch too, and never takes it
            return vector
        signs = ir.Constant(vector.type, [-1.0, 1.0] * (self.tile.lanes // 2))
        return self.builder.fmul(self.shuffle(vector, [j ^ 1 for j in range(self.tile.lanes)]), signs)

    def row_start(self, data: Any, offset: Any, stride: Any, rows: Any, r: int) -> Any:
        b = self.builder
        row = b.select(b.icmp_signed(">", rows, I64(r)), I64(r), b.sub(rows, I64(1))) if r else I64(0)
        return b.gep(b.gep(data, [offset]), [b.mul(row, stride)])

    def _if_at_least(self, width: Any, count: int, then: Callable[[], Grid], otherwise: Callable[[], Grid]) -> Grid:
        b, ends = self.builder, []
        with b.if_else(b.icmp_signed(">=", width, I64(count)), likely=True) as branches:
            for branch, emit in zip(branches, (then, otherwise), strict=True):
                with branch:
                    ends.append((emit(), b.block))
        merged = [[b.phi(value.type) for value in values] for values in ends[0][0]]
        for grid, block in ends:
            for phi, value in zip(itertools.chain(*merged), itertools.chain(*grid), strict=True):
                phi.add_incoming(value, block)
        return merged

    def each_vector(self, width: Any, emit: Callable[[int, Any], list[Any]]) -> Grid:
        """The values of ``emit(v, mask)`` for each vector v of a row. The mask is None where `width` fills it."""
        b, lanes, vectors = self.builder, self.tile.lanes, range(self.tile.vectors)

        def masked(v: int) -> list[Any]:
            columns = ir.Constant(ir.VectorType(I32, lanes), list(range(v * lanes, (v + 1) * lanes)))
            return emit(v, b.icmp_signed("<", columns, self.splat(b.trunc(width, I32))))

        def either(v: int) -> list[Any]:
            if v == vectors[-1]:
                return masked(v)
            return self._if_at_least(width, (v + 1) * lanes, lambda: [emit(v, None)], lambda: [masked(v)])[0]

        if lanes * len(vectors) == 1:
            return [emit(0, None)]
        if _MASKS_ARE_FREE and lanes * self.tile.scalar.bitwidth == 512:
            return [masked(v) for v in vectors]
        return self._if_at_least(
            width, lanes * len(vectors), lambda: [emit(v, None) for v in vectors], lambda: [either(v) for v in vectors]
        )

    def _place(self, start: Any, v: int) -> tuple[Any, Any]:
        vector = ir.VectorType(start.type.pointee, self.tile.lanes)
        return vector, self.builder.bitcast(self.builder.gep(start, [I64(v * self.tile.lanes)]), vector.as_pointer())

    def read(self, start: Any, v: int, mask: Any = None) -> Any:
        vector, address = self._place(start, v)
        if mask is None:
            return self.builder.load(address, align=1)
        return self.llvm("masked.load", vector, vector, [address, I32(1), mask, ir.Constant(vector, None)], ".p0")

    def write(self, value: Any, start: Any, v: int, mask: Any = None) -> None:
        vector, address = self._place(start, v)
        value = self.convert(value, vector.element)
        if mask is None:
            self.builder.store(value, address, align=1)
        else:
            self.llvm("masked.store", vector, ir.VoidType(), [value, address, I32(1), mask], ".p0")
