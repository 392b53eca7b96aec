"""Pointers, atomics and the other functions of `codegen.intrinsics`, as kernels import them without importing Numba."""

from typing import Any

from orthogonalizers.runtime.compiler import Helper, device_sum


def _intrinsic(name: str) -> Any:
    def build() -> Any:
        from orthogonalizers.runtime.codegen import intrinsics

        return getattr(intrinsics, name)

    return Helper(build)


pointer = _intrinsic("pointer")
address_of = _intrinsic("address_of")
is_given = _intrinsic("is_given")
record = _intrinsic("record")
advance = _intrinsic("advance")
prefetch = _intrinsic("prefetch")
prefetch_to_write = _intrinsic("prefetch_to_write")
atomic_store = _intrinsic("atomic_store")
atomic_read = _intrinsic("atomic_read")
atomic_add = _intrinsic("atomic_add")
atomic_replace = _intrinsic("atomic_replace")
call = _intrinsic("call")
call_for_int = _intrinsic("call_for_int")


@device_sum
def dot(x: Any, y: Any, count: int) -> Any:
    """x^H y."""
    total = x[0] - x[0]
    for i in range(count):
        total += x[i].conjugate() * y[i]
    return total
