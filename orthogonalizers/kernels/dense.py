"""Stages for dense block operations. `PlainBasis` is their NumPy equivalent."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from orthogonalizers.arrays import as_real, double, unit_scales
from orthogonalizers.kernels import coefficients, products
from orthogonalizers.runtime import memory, simd
from orthogonalizers.runtime.memory import aligned
from orthogonalizers.runtime.program import run, serial
from orthogonalizers.runtime.signature import Stage


class Blocks(NamedTuple):
    """Row-major blocks side by side, as kernels see them. The caller keeps their memory alive."""

    table: np.ndarray
    dtype: np.dtype
    size: int  # real columns in all


def describe(X: np.ndarray) -> tuple[int, int, int]:
    """A block's address, width and row stride, in real numbers."""
    X = as_real(X)
    return memory.address(X), X.shape[1], X.shape[1] if X.flags.c_contiguous else X.strides[0] // X.itemsize


def blocks_of(blocks: Sequence[np.ndarray], dtype: np.dtype) -> Blocks:
    table = np.array([describe(X) for X in blocks], np.int64).reshape(-1, 3)
    return Blocks(table, dtype, int(table[:, 1].sum()))


def chunk_rows(width: int) -> int:
    """Rows to take through fused stages at a time, for blocks of `width` real columns."""
    return 1024 if width <= 4 else 256 if width <= 32 else 128


@functools.cache
def real_type(dtype: np.dtype) -> type:
    return np.finfo(dtype).dtype.type


@functools.cache
def tile_vectors(width: int, scalar: type) -> int:
    """Vectors in a tile's row: the most that leave few lanes idle."""
    needed = -(-width // simd.lanes_of(scalar))
    return needed if needed <= 3 else 3 if needed % 3 == 0 or needed > 10 else 2


def room_to_pack(depth: int, width: int, scalar: type) -> np.ndarray:
    """For `coefficients.pack`, with a triangle and up to `depth` real rows of C."""
    panel = tile_vectors(width, scalar) * simd.lanes_of(scalar)
    return aligned((-(-width // panel), 2 + depth + width + panel, panel), scalar, zeroed=True)


def _pack(C: np.ndarray, R: np.ndarray | None, dtype: np.dtype) -> np.ndarray:
    reals = 2 if dtype.kind == "c" else 1
    C = np.asfortranarray(C, double(dtype))
    depth, width = reals * len(C), reals * C.shape[1]
    scales = None
    if R is not None:  # with columns near 1, neither 1 / diag(R) nor a ratio within a row of R can overflow
        R = np.asfortranarray(R, double(dtype))
        scales = unit_scales(abs(R).max(axis=0), dtype)
    packed = room_to_pack(depth, width, real_type(dtype))
    pack = coefficients.pack(real_type(dtype), reals)
    run(serial(pack(C, len(C), depth, width, R, scales, packed, packed.shape[2], packed[0].size)))
    return packed


def update(out: np.ndarray, X: np.ndarray | None, Q: Blocks, C: np.ndarray, R: np.ndarray | None = None) -> Stage:
    """``out = (X - Q C) R^-1`` in the precision of `out`, which X shares. X may be `out` itself.

    R is upper triangular with a real diagonal, and is applied by forward substitution. None stands for X = 0 or R = I.
    """
    stored, scalar = real_type(Q.dtype), real_type(out.dtype)
    _, width, stride = describe(out)
    source_stride = stride if X is out or X is None else describe(X)[2]
    packed = _pack(C, R, out.dtype)
    update_block = products.update_block(stored, scalar, tile_vectors(width, scalar))
    return update_block(
        out, stride, width, X, source_stride, Q.table, len(Q.table), packed, packed[0].size, R is not None
    )


def inner(Q: Blocks, W: np.ndarray, parts: int, hermitian: bool = False) -> tuple[Stage, Callable[[], np.ndarray]]:
    """The stage that sums Q^H W, and a function that returns it afterwards. If Q is W, say `hermitian`."""
    scalar = real_type(W.dtype)
    _, width, stride = describe(W)
    partial = aligned((parts, Q.size, width), np.float64, zeroed=True)

    def result() -> np.ndarray:
        G = partial.sum(axis=0)
        if hermitian:
            G = np.triu(G) + np.triu(G, 1).T
        return G.view(complex)[0::2] - 1j * G.view(complex)[1::2] if W.dtype.kind == "c" else G

    inner_block = products.inner_block(scalar, tile_vectors(width, scalar))
    return inner_block(W, stride, width, Q.table, len(Q.table), partial, Q.size, hermitian), result


def _column_addresses(X: np.ndarray, columns: Iterable[int]) -> list[int]:
    address, parts = memory.address(X), (0, X.itemsize // 2) if X.dtype.kind == "c" else (0,)
    return [address + j * X.strides[1] + part for j in columns for part in parts]


def gather(X: np.ndarray, out: np.ndarray, columns: np.ndarray | None = None) -> Stage:
    """``out = X[:, columns]``, between any layouts and precisions."""
    every = range(out.shape[1])
    starts = np.array(
        _column_addresses(X, every if columns is None else columns.tolist()) + _column_addresses(out, every), np.int64
    )
    copy = products.gather(real_type(X.dtype), real_type(out.dtype))
    return copy(starts, len(starts) // 2, X.strides[0], out.strides[0])
