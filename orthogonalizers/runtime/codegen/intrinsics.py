"""Raw pointers, atomics and calls through an address, for use inside kernels."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

I32, I64 = ir.IntType(32), ir.IntType(64)


@intrinsic
def pointer(_: Any, address: Any, scalar: Any) -> Any:
    """The integer `address` as a pointer to `scalar`s."""
    result = types.CPointer(scalar.dtype)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(result))

    return result(types.int64, scalar), emit


@intrinsic
def address_of(_: Any, data: Any) -> Any:
    """The integer that a pointer is."""
    return types.int64(data), lambda _, builder, __, args: builder.ptrtoint(args[0], I64)


@intrinsic
def is_given(_: Any, data: Any) -> Any:
    """Whether an optional pointer is not null."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return cgutils.is_not_null(builder, args[0])

    return types.boolean(data), emit


@intrinsic
def as_float(_: Any, word: Any) -> Any:
    """The double-precision number with these bits."""
    return types.float64(types.int64), lambda _, builder, __, args: builder.bitcast(args[0], ir.DoubleType())


@intrinsic
def record(_: Any, address: Any, index: Any, layout: Any) -> Any:
    """Item `index` of the array at `address`, whose structured dtype is `layout`. Its fields can be written."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        place = builder.add(args[0], builder.mul(args[1], I64(layout.dtype.size)))
        return builder.inttoptr(place, context.get_value_type(layout.dtype))

    return layout.dtype(types.int64, types.int64, layout), emit


@intrinsic
def advance(_: Any, data: Any, offset: Any) -> Any:
    """A pointer to ``data[offset]``."""
    return data(data, types.int64), lambda _, builder, __, args: builder.gep(args[0], [args[1]])


def emit_prefetch(builder: Any, address: Any, to_write: bool = False) -> None:
    byte_pointer = ir.IntType(8).as_pointer()
    signature = ir.FunctionType(ir.VoidType(), [byte_pointer, I32, I32, I32])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    builder.call(function, [builder.bitcast(address, byte_pointer), I32(int(to_write)), I32(3), I32(1)])


@intrinsic
def prefetch(_: Any, data: Any, offset: Any) -> Any:
    """Ask for the cache line of ``data[offset]``. Any address is allowed."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> None:
        emit_prefetch(builder, builder.gep(args[0], [args[1]]))

    return types.void(data, types.int64), emit


@intrinsic
def prefetch_to_write(_: Any, data: Any, offset: Any) -> Any:
    """The same for a line that will be written, which other cores must give up first."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> None:
        emit_prefetch(builder, builder.gep(args[0], [args[1]]), to_write=True)

    return types.void(data, types.int64), emit


@intrinsic
def atomic_store(_: Any, data: Any, index: Any, value: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, args: Any) -> None:
        builder.store_atomic(args[2], builder.gep(args[0], [args[1]]), "release", 8)

    return types.void(data, types.int64, types.int64), emit


@intrinsic
def atomic_read(_: Any, data: Any, index: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.load_atomic(builder.gep(args[0], [args[1]]), "acquire", 8)

    return types.int64(data, types.int64), emit


@intrinsic
def atomic_add(_: Any, data: Any, index: Any, value: Any) -> Any:
    """Add to ``data[index]`` and return what it held before."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", builder.gep(args[0], [args[1]]), args[2], "acq_rel")

    return types.int64(data, types.int64, types.int64), emit


@intrinsic
def atomic_replace(_: Any, data: Any, index: Any, old: Any, new: Any) -> Any:
    """Put `new` in ``data[index]`` if that still holds `old`, and say whether it did."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        outcome = builder.cmpxchg(builder.gep(args[0], [args[1]]), args[2], args[3], "acq_rel", "monotonic")
        return builder.extract_value(outcome, 1)

    return types.boolean(data, types.int64, types.int64, types.int64), emit


def _emit_call(builder: Any, args: Any, result: Any) -> Any:
    values = cgutils.unpack_tuple(builder, args[1])
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(builder.inttoptr(args[0], signature.as_pointer()), values)


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address` with a tuple of integers or pointers."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> None:
        _emit_call(builder, args, ir.VoidType())

    return types.void(types.int64, arguments), emit


@intrinsic
def call_for_int(_: Any, address: Any, arguments: Any) -> Any:
    """The same for a function that returns an ``int``."""
    return types.int32(types.int64, arguments), lambda _, builder, __, args: _emit_call(builder, args, I32)
