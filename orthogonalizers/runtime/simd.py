"""Tiles: small matrices that live in vector registers.

A tile has `rows` rows of `vectors` vectors of `lanes` numbers, all fixed at compile time. The operations here expand
to straight-line LLVM vector code, so kernels vectorise whatever the optimiser thinks of their loops.

Memory operands are ``data, offset, stride, rows, width``: row r starts at ``data[offset + r * stride]``. Lanes past
`width` are masked. Only AVX-512 masks for free: AMD's AVX2 stores are slow with one, and ARM branches for each lane.
Elsewhere, a tile that `width` fills therefore takes a path without masks, and so do the full vectors of any other.

Tile rows past `rows` repeat the last real row, so the edge of a matrix needs no code of its own. Numbers are
converted between the memory's type and the tile's on the way.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, models, register_model

from orthogonalizers.runtime.native import I32, I64, emit_prefetch

_FEATURES = (codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES).split(",")
VECTOR_BYTES = 64 if "+avx512f" in _FEATURES else 32 if "+avx" in _FEATURES else 16
# Rows of three vectors that fit in the register file together with their operands.
TILE_ROWS = 4 if "+sse2" in _FEATURES and "+avx512f" not in _FEATURES else 8
_MASKS_ARE_FREE = "+avx512f" in _FEATURES
ALL = 1 << 20  # a width or row count that masks nothing

_INDEX = types.int64
Grid = list[list[Any]]


def lanes_of(dtype: Any) -> int:
    return VECTOR_BYTES // np.dtype(dtype).itemsize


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


class _Emitter:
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
        if _MASKS_ARE_FREE:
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


def _operation(result: Any, tile: Tile, others: tuple[Any, ...], body: Callable[..., Any]) -> Any:
    """The signature and code of an intrinsic whose first argument is a tile."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        emitter = _Emitter(builder, tile)
        return body(emitter, emitter.unpack(args[0]), *args[1:])

    return result(tile, *others), emit


@intrinsic(prefer_literal=True)
def zeros(_: Any, scalar: Any, rows: Any, vectors: Any, lanes: Any) -> Any:
    """A tile of zeros, which also serves as the pattern for `load`."""
    tile = Tile(scalar.dtype, rows.literal_value, vectors.literal_value, lanes.literal_value)
    return tile(scalar, rows, vectors, lanes), lambda *_: ir.Constant(tile.storage, None)


@intrinsic
def load(_: Any, like: Any, data: Any, offset: Any, stride: Any, rows: Any, width: Any) -> Any:
    def body(e: _Emitter, _: Grid, data: Any, offset: Any, stride: Any, rows: Any, width: Any) -> Any:
        starts = [e.row_start(data, offset, stride, rows, r) for r in range(like.rows)]

        def read(v: int, mask: Any) -> list[Any]:
            return [e.read(start, v, mask) for start in starts]

        columns = e.each_vector(width, read)
        return e.pack(lambda r, v: e.convert(columns[v][r], like.vector.element))

    return _operation(like, like, (data, *[_INDEX] * 4), body)


@intrinsic
def gather(_: Any, like: Any, data: Any, indices: Any, k: Any) -> Any:
    """A tile of one vector, whose lane j is ``data[indices[k + j]]``. Scalar loads beat the gather instructions."""

    def body(e: _Emitter, _: Grid, data: Any, indices: Any, k: Any) -> Any:
        b, vector = e.builder, ir.Constant(ir.VectorType(data.type.pointee, like.lanes), ir.Undefined)
        for j in range(like.lanes):
            index = b.sext(b.load(b.gep(indices, [b.add(k, I64(j))])), I64)
            vector = b.insert_element(vector, b.load(b.gep(data, [index])), I32(j))
        return e.pack(lambda r, v: e.convert(vector, like.vector.element))

    return _operation(like, like, (data, indices, _INDEX), body)


@intrinsic
def add_lanes(_: Any, tile: Any, pair: Any) -> Any:
    """A tile of one number, plus both lanes of a tile of two."""

    def body(e: _Emitter, t: Grid, pair: Any) -> Any:
        both = e.unpack(pair)[0][0]
        return e.pack(lambda r, v: e.builder.fadd(t[0][0], e.builder.fadd(e.shuffle(both, [0]), e.shuffle(both, [1]))))

    return _operation(tile, tile, (pair,), body)


@intrinsic
def store(_: Any, tile: Any, data: Any, offset: Any, stride: Any, rows: Any, width: Any) -> Any:
    def body(e: _Emitter, t: Grid, data: Any, offset: Any, stride: Any, rows: Any, width: Any) -> None:
        starts = [e.row_start(data, offset, stride, rows, r) for r in range(tile.rows)]

        def write(v: int, mask: Any) -> list[Any]:
            for row, start in zip(t, starts, strict=True):
                e.write(row[v], start, v, mask)
            return []

        e.each_vector(width, write)

    return _operation(types.void, tile, (data, *[_INDEX] * 4), body)


@intrinsic
def accumulate(_: Any, tile: Any, data: Any, offset: Any, stride: Any, rows: Any, width: Any) -> Any:
    """Add the tile to memory, in the memory's precision."""

    def body(e: _Emitter, t: Grid, data: Any, offset: Any, stride: Any, rows: Any, width: Any) -> None:
        def add(v: int, mask: Any) -> list[Any]:
            for r in range(tile.rows):
                with e.builder.if_then(e.builder.icmp_signed(">", rows, I64(r)), likely=True):
                    start = e.row_start(data, offset, stride, I64(ALL), r)
                    old = e.read(start, v, mask)
                    e.write(e.builder.fadd(old, e.convert(t[r][v], old.type.element)), start, v, mask)
            return []

        e.each_vector(width, add)

    return _operation(types.void, tile, (data, *[_INDEX] * 4), body)


@intrinsic
def prefetch_tile(_: Any, like: Any, data: Any, offset: Any, stride: Any) -> Any:
    def body(e: _Emitter, _: Grid, data: Any, offset: Any, stride: Any) -> None:
        for r, v in e.cells:
            emit_prefetch(
                e.builder, e.builder.gep(e.row_start(data, offset, stride, I64(ALL), r), [I64(v * like.lanes)])
            )

    return _operation(types.void, like, (data, _INDEX, _INDEX), body)


@intrinsic
def add_outer(_: Any, tile: Any, data: Any, offset: Any, stride: Any, rows: Any, row: Any) -> Any:
    """``tile + column * row``, for a column in memory and a one-row tile."""

    def body(e: _Emitter, t: Grid, data: Any, offset: Any, stride: Any, rows: Any, row: Any) -> Any:
        numbers = [e.builder.load(e.row_start(data, offset, stride, rows, r)) for r in range(tile.rows)]
        column = [e.splat(e.convert(number, tile.vector.element)) for number in numbers]
        x = e.unpack(row)[0]
        return e.pack(lambda r, v: e.fma(column[r], x[v], t[r][v]))

    return _operation(tile, tile, (data, _INDEX, _INDEX, _INDEX, row), body)


@intrinsic
def add_scaled(_: Any, tile: Any, factor: Any, other: Any) -> Any:
    """``tile + factor * other``."""

    def body(e: _Emitter, t: Grid, factor: Any, other: Any) -> Any:
        a, x = e.splat(factor), e.unpack(other)
        return e.pack(lambda r, v: e.fma(a, x[r][v], t[r][v]))

    return _operation(tile, tile, (tile.scalar, other), body)


@intrinsic
def add_product(_: Any, tile: Any, left: Any, row: Any) -> Any:
    """``tile + left * row``, entry by entry, with the one-row tile `row` repeated."""

    def body(e: _Emitter, t: Grid, left: Any, row: Any) -> Any:
        a, x = e.unpack(left), e.unpack(row)[0]
        return e.pack(lambda r, v: e.fma(a[r][v], x[v], t[r][v]))

    return _operation(tile, tile, (left, row), body)


@intrinsic
def times_i(_: Any, tile: Any) -> Any:
    """Multiply by the imaginary unit, taking each pair of lanes as a complex number."""

    return _operation(tile, tile, (), lambda e, t: e.pack(lambda r, v: e.times_i(t[r][v])))


@intrinsic
def accumulate_sums(_: Any, tile: Any, data: Any, offset: Any, stride: Any) -> Any:
    """Add the sum of row r to ``data[offset + r * stride]``."""

    def body(e: _Emitter, t: Grid, data: Any, offset: Any, stride: Any) -> None:
        b = e.builder
        for r, row in enumerate(t):
            vector, place = functools.reduce(b.fadd, row), e.row_start(data, offset, stride, I64(ALL), r)
            while (half := vector.type.count // 2) > 0:
                vector = b.fadd(e.shuffle(vector, [*range(half)]), e.shuffle(vector, [*range(half, 2 * half)]))
            b.store(b.fadd(b.load(place), e.convert(b.extract_element(vector, I32(0)), place.type.pointee)), place)

    return _operation(types.void, tile, (data, _INDEX, _INDEX), body)


@intrinsic
def flip_signs(_: Any, row: Any, flags: Any, offset: Any, bit: Any) -> Any:
    """Negate lane j of a one-row float64 tile where bit number `bit` is set in the byte ``flags[offset + j]``."""

    def body(e: _Emitter, t: Grid, flags: Any, offset: Any, bit: Any) -> Any:
        b = e.builder
        words = ir.VectorType(I64, row.lanes)
        to_sign, sign = e.splat(b.sub(I64(63), bit)), ir.Constant(words, [1 << 63] * row.lanes)

        def cell(_: int, v: int) -> Any:
            flips = b.and_(b.shl(b.zext(e.read(b.gep(flags, [offset]), v), words), to_sign), sign)
            return b.bitcast(b.xor(b.bitcast(t[0][v], words), flips), row.vector)

        return e.pack(cell)

    return _operation(row, row, (flags, _INDEX, _INDEX), body)


@intrinsic
def substitute(_: Any, tile: Any, data: Any, offset: Any, width: Any) -> Any:
    """``tile (I - N)^-1`` by forward substitution, for a strictly upper triangular N whose rows are as long as the
    tile's and start at ``data[offset]``. Only the first `width` columns are solved."""

    def body(e: _Emitter, t: Grid, data: Any, offset: Any, width: Any) -> Any:
        b, columns = e.builder, tile.vectors * tile.lanes
        slots = {(r, v): cgutils.alloca_once_value(b, t[r][v]) for r, v in e.cells}
        for group in range(0, columns - 1, 4):
            with b.if_then(b.icmp_signed(">", width, I64(group + 1)), likely=True):
                for j in range(group, min(group + 4, columns - 1)):
                    start = e.row_start(data, offset, I64(columns), I64(ALL), j)
                    later = {v: e.read(start, v) for v in range((j + 1) // tile.lanes, tile.vectors)}
                    for r in range(tile.rows):
                        solved = e.shuffle(b.load(slots[r, j // tile.lanes]), [j % tile.lanes] * tile.lanes)
                        for v, coefficients in later.items():
                            b.store(e.fma(solved, coefficients, b.load(slots[r, v])), slots[r, v])
        return e.pack(lambda r, v: b.load(slots[r, v]))

    return _operation(tile, tile, (data, _INDEX, _INDEX), body)


@intrinsic(prefer_literal=True)
def substitute_rows(_: Any, tile: Any, data: Any, stride: Any, scales: Any, reals: Any) -> Any:
    """``tile[r] = (tile[r] + sum(n[i, r] tile[i] for i < r)) scales[r]`` for each r in turn. Row i of n starts at
    ``data[i * stride]``, and each of its entries is `reals` numbers: 2 if it is complex."""

    def body(e: _Emitter, t: Grid, data: Any, stride: Any, scales: Any, _: Any) -> Any:
        b = e.builder
        for i in range(tile.rows):
            scale = e.splat(b.load(b.gep(scales, [I64(i)])))
            t[i] = [b.fmul(vector, scale) for vector in t[i]]
            for part in range(reals.literal_value):
                solved = [e.times_i(vector) for vector in t[i]] if part else t[i]
                for r in range(i + 1, tile.rows):
                    n = e.splat(b.load(e.row_start(data, I64(r * reals.literal_value + part), stride, I64(ALL), i)))
                    t[r] = [e.fma(n, x, y) for x, y in zip(solved, t[r], strict=True)]
        return e.pack(lambda r, v: t[r][v])

    return _operation(tile, tile, (data, _INDEX, scales, reals), body)
