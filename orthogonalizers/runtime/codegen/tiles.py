"""Tiles: small matrices that live in vector registers.

A tile has `rows` rows of `vectors` vectors of `lanes` numbers, all fixed at compile time. The operations here expand
to straight-line LLVM vector code, so kernels vectorise whatever the optimiser thinks of their loops.

Memory operands are ``data, offset, stride, rows, width``: row r starts at ``data[offset + r * stride]``. Lanes past
`width` are masked. Tile rows past `rows` repeat the last real row, so the edge of a matrix needs no code of its own.
Numbers are converted between the memory's type and the tile's on the way.
"""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from orthogonalizers.runtime.codegen.emitter import Emitter, Grid, Tile
from orthogonalizers.runtime.codegen.intrinsics import I32, I64, emit_prefetch

_INDEX = types.int64
_EVERY_ROW = I64(1 << 20)


def _operation(result: Any, tile: Tile, others: tuple[Any, ...], body: Callable[..., Any]) -> Any:
    """The signature and code of an intrinsic whose first argument is a tile."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        emitter = Emitter(builder, tile)
        return body(emitter, emitter.unpack(args[0]), *args[1:])

    return result(tile, *others), emit


@intrinsic(prefer_literal=True)
def zeros(_: Any, scalar: Any, rows: Any, vectors: Any, lanes: Any) -> Any:
    """A tile of zeros, which also serves as the pattern for `load`."""
    tile = Tile(scalar.dtype, rows.literal_value, vectors.literal_value, lanes.literal_value)
    return tile(scalar, rows, vectors, lanes), lambda *_: ir.Constant(tile.storage, None)


@intrinsic
def load(_: Any, like: Any, data: Any, offset: Any, stride: Any, rows: Any, width: Any) -> Any:
    def body(e: Emitter, _: Grid, data: Any, offset: Any, stride: Any, rows: Any, width: Any) -> Any:
        starts = [e.row_start(data, offset, stride, rows, r) for r in range(like.rows)]

        def read(v: int, mask: Any) -> list[Any]:
            return [e.read(start, v, mask) for start in starts]

        columns = e.each_vector(width, read)
        return e.pack(lambda r, v: e.convert(columns[v][r], like.vector.element))

    return _operation(like, like, (data, *[_INDEX] * 4), body)


@intrinsic
def gather(_: Any, like: Any, data: Any, indices: Any, k: Any) -> Any:
    """A tile of one vector, whose lane j is ``data[indices[k + j]]``. Scalar loads beat the gather instructions."""

    def body(e: Emitter, _: Grid, data: Any, indices: Any, k: Any) -> Any:
        b, vector = e.builder, ir.Constant(ir.VectorType(data.type.pointee, like.lanes), ir.Undefined)
        for j in range(like.lanes):
            index = b.sext(b.load(b.gep(indices, [b.add(k, I64(j))])), I64)
            vector = b.insert_element(vector, b.load(b.gep(data, [index])), I32(j))
        return e.pack(lambda r, v: e.convert(vector, like.vector.element))

    return _operation(like, like, (data, indices, _INDEX), body)


@intrinsic
def add_lanes(_: Any, tile: Any, pair: Any) -> Any:
    """A tile of one number, plus both lanes of a tile of two."""

    def body(e: Emitter, t: Grid, pair: Any) -> Any:
        both = e.unpack(pair)[0][0]
        return e.pack(lambda r, v: e.builder.fadd(t[0][0], e.builder.fadd(e.shuffle(both, [0]), e.shuffle(both, [1]))))

    return _operation(tile, tile, (pair,), body)


@intrinsic
def store(_: Any, tile: Any, data: Any, offset: Any, stride: Any, rows: Any, width: Any) -> Any:
    def body(e: Emitter, t: Grid, data: Any, offset: Any, stride: Any, rows: Any, width: Any) -> None:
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

    def body(e: Emitter, t: Grid, data: Any, offset: Any, stride: Any, rows: Any, width: Any) -> None:
        def add(v: int, mask: Any) -> list[Any]:
            for r in range(tile.rows):
                with e.builder.if_then(e.builder.icmp_signed(">", rows, I64(r)), likely=True):
                    start = e.row_start(data, offset, stride, _EVERY_ROW, r)
                    old = e.read(start, v, mask)
                    e.write(e.builder.fadd(old, e.convert(t[r][v], old.type.element)), start, v, mask)
            return []

        e.each_vector(width, add)

    return _operation(types.void, tile, (data, *[_INDEX] * 4), body)


@intrinsic
def prefetch_tile(_: Any, like: Any, data: Any, offset: Any, stride: Any) -> Any:
    def body(e: Emitter, _: Grid, data: Any, offset: Any, stride: Any) -> None:
        for r, v in e.cells:
            emit_prefetch(
                e.builder, e.builder.gep(e.row_start(data, offset, stride, _EVERY_ROW, r), [I64(v * like.lanes)])
            )

    return _operation(types.void, like, (data, _INDEX, _INDEX), body)


@intrinsic
def add_outer(_: Any, tile: Any, data: Any, offset: Any, stride: Any, rows: Any, row: Any) -> Any:
    """``tile + column * row``, for a column in memory and a one-row tile."""

    def body(e: Emitter, t: Grid, data: Any, offset: Any, stride: Any, rows: Any, row: Any) -> Any:
        numbers = [e.builder.load(e.row_start(data, offset, stride, rows, r)) for r in range(tile.rows)]
        column = [e.splat(e.convert(number, tile.vector.element)) for number in numbers]
        x = e.unpack(row)[0]
        return e.pack(lambda r, v: e.fma(column[r], x[v], t[r][v]))

    return _operation(tile, tile, (data, _INDEX, _INDEX, _INDEX, row), body)


@intrinsic
def add_inner(_: Any, row: Any, data: Any, offset: Any, stride: Any, tile: Any) -> Any:
    """``row + numbers @ tile``, for a one-row tile and as many numbers in memory as the other has rows."""

    def body(e: Emitter, t: Grid, data: Any, offset: Any, stride: Any, other: Any) -> Any:
        x, total = Emitter(e.builder, tile).unpack(other), t[0]
        for r in range(tile.rows):
            number = e.splat(e.builder.load(e.row_start(data, offset, stride, _EVERY_ROW, r)))
            total = [e.fma(number, vector, old) for vector, old in zip(x[r], total, strict=True)]
        return e.pack(lambda r, v: total[v])

    return _operation(row, row, (data, _INDEX, _INDEX, tile), body)


@intrinsic
def add_scaled(_: Any, tile: Any, factor: Any, other: Any) -> Any:
    """``tile + factor * other``."""

    def body(e: Emitter, t: Grid, factor: Any, other: Any) -> Any:
        a, x = e.splat(factor), e.unpack(other)
        return e.pack(lambda r, v: e.fma(a, x[r][v], t[r][v]))

    return _operation(tile, tile, (tile.scalar, other), body)


@intrinsic
def add_product(_: Any, tile: Any, left: Any, row: Any) -> Any:
    """``tile + left * row``, entry by entry, with the one-row tile `row` repeated."""

    def body(e: Emitter, t: Grid, left: Any, row: Any) -> Any:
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

    def body(e: Emitter, t: Grid, data: Any, offset: Any, stride: Any) -> None:
        b = e.builder
        for r, row in enumerate(t):
            vector, place = functools.reduce(b.fadd, row), e.row_start(data, offset, stride, _EVERY_ROW, r)
            while (half := vector.type.count // 2) > 0:
                vector = b.fadd(e.shuffle(vector, [*range(half)]), e.shuffle(vector, [*range(half, 2 * half)]))
            b.store(b.fadd(b.load(place), e.convert(b.extract_element(vector, I32(0)), place.type.pointee)), place)

    return _operation(types.void, tile, (data, _INDEX, _INDEX), body)


@intrinsic
def flip_signs(_: Any, row: Any, flags: Any, offset: Any, bit: Any) -> Any:
    """Negate lane j of a one-row float64 tile where bit number `bit` is set in the byte ``flags[offset + j]``."""

    def body(e: Emitter, t: Grid, flags: Any, offset: Any, bit: Any) -> Any:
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

    def body(e: Emitter, t: Grid, data: Any, offset: Any, width: Any) -> Any:
        b, columns = e.builder, tile.vectors * tile.lanes
        slots = {(r, v): cgutils.alloca_once_value(b, t[r][v]) for r, v in e.cells}
        for group in range(0, columns - 1, 4):
            with b.if_then(b.icmp_signed(">", width, I64(group + 1)), likely=True):
                for j in range(group, min(group + 4, columns - 1)):
                    start = e.row_start(data, offset, I64(columns), _EVERY_ROW, j)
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

    def body(e: Emitter, t: Grid, data: Any, stride: Any, scales: Any, _: Any) -> Any:
        b = e.builder
        for i in range(tile.rows):
            scale = e.splat(b.load(b.gep(scales, [I64(i)])))
            t[i] = [b.fmul(vector, scale) for vector in t[i]]
            for part in range(reals.literal_value):
                solved = [e.times_i(vector) for vector in t[i]] if part else t[i]
                for r in range(i + 1, tile.rows):
                    n = e.splat(b.load(e.row_start(data, I64(r * reals.literal_value + part), stride, _EVERY_ROW, i)))
                    t[r] = [e.fma(n, x, y) for x, y in zip(solved, t[r], strict=True)]
        return e.pack(lambda r, v: t[r][v])

    return _operation(tile, tile, (data, _INDEX, scales, reals), body)
