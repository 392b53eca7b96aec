"""Running the kernels of `coarsening` on CSR and BSR matrices, and collecting the rows that they build."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from orthogonalizers.runtime.program import Job, parts_for, run
from orthogonalizers.runtime.signature import Kernel, Stage

_MOST_BLOCKS = 2**31 - 1


def block_shape(A: Any) -> tuple[int, int]:
    return getattr(A, "blocksize", (1, 1))


def arrays_of(A: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return A.indptr, A.indices, A.data


def compressed(starts: np.ndarray, indices: np.ndarray, blocks: np.ndarray, columns: int) -> Any:
    """A BSR matrix of so many `columns` of `blocks`, or a CSR one if they are single numbers. Nothing is checked."""
    _, height, width = blocks.shape
    shape, is_scalar = (height * (len(starts) - 1), width * columns), height == width == 1
    matrix = scipy.sparse.csr_array((1, 1)) if is_scalar else scipy.sparse.bsr_array((1, 1))
    matrix._shape, matrix.indptr, matrix.indices = shape, starts, indices
    matrix.data = blocks.reshape(-1) if is_scalar else blocks
    return matrix


def parts_of(A: Any) -> int:
    return parts_for(A.data.size)


def over_rows(A: Any, stage: Stage) -> None:
    run(Job(len(A.indptr) - 1, [stage], parts_of(A)))


def accumulator(parts: int, columns: int, area: int, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Allocate each part's sums, marks and list. The pages that a part never reaches take no memory."""
    sums = np.zeros((parts, columns, area), dtype)
    seen = np.zeros((parts, columns), np.uint8)
    return sums, seen, np.empty((parts, columns + 1), np.int32)


def build_rows(
    kernel: Kernel,
    operands: Callable[[int], tuple[Any, ...]],
    shape: tuple[int, int],
    block: tuple[int, int],
    dtype: np.dtype,
    parts: int,
    guess: int,
    like: Any = None,
) -> Any:
    """The matrix of this `shape` in blocks that a kernel builds, given ``operands(parts)``.

    Each part writes to a region of its own, and these are then moved together. If one proves too small for the `guess`
    of all blocks, the kernel runs again with more room. The pattern of a matrix that is `like` the result spares that.
    """
    rows, columns = shape
    regions = np.zeros((parts, 4), np.int64)
    if like is not None:
        starts = like.indptr.copy()
        indices = like.indices
        blocks = np.empty((len(like.indices), *block), dtype)
        regions[:, :2] = -1, len(indices)
        run(Job(rows, [kernel(regions, starts[1:], indices, blocks, columns, *operands(parts))], parts))
        if _rows_written(regions) == rows and np.array_equal(starts, like.indptr):
            return compressed(starts, indices, blocks, columns)
        regions[:] = 0  # the caller has changed the pattern in place

    starts = np.zeros(rows + 1, np.int32)
    room = guess // parts + columns
    while _rows_written(regions) < rows:
        if parts * room > _MOST_BLOCKS:
            raise MemoryError("a multigrid level has too many entries")
        indices = np.empty(parts * room, np.int32)
        blocks = np.empty((parts * room, *block), dtype)
        regions[:, 0] = room * np.arange(parts)
        regions[:, 1] = room * np.arange(1, parts + 1)
        regions[:, 2:] = 0
        run(Job(rows, [kernel(regions, starts[1:], indices, blocks, columns, *operands(parts))], parts))
        room *= 3
    _close_gaps(regions, starts, indices, blocks)
    indices.resize(starts[-1], refcheck=False)
    blocks.resize((starts[-1], *block), refcheck=False)
    return compressed(starts, indices, blocks, columns)


def in_blocks(A: Any, size: int) -> Any:
    """``A.tobsr((size, size))``."""
    from rkrylov.kernels import coarsening

    gather = coarsening.gather_blocks(A.dtype.type, size)
    nodes = A.shape[0] // size

    def operands(parts: int) -> tuple[Any, ...]:
        return *arrays_of(A), *accumulator(parts, nodes, size * size, A.dtype)

    return build_rows(gather, operands, (nodes, nodes), (size, size), A.dtype, parts_of(A), 2 * A.nnz // size**2)


def _rows_written(regions: np.ndarray) -> int:
    return int((regions[:, 3] - regions[:, 2]).sum())


def _close_gaps(regions: np.ndarray, starts: np.ndarray, indices: np.ndarray, blocks: np.ndarray) -> None:
    for first, _, lo, hi in regions.tolist():
        if hi > lo and first > starts[lo]:
            target, end = int(starts[lo]), int(starts[hi])
            for array in indices, blocks:
                flat, area = array.reshape(-1), array[0].size  # NumPy moves overlapping vectors without a copy
                flat[target * area : (target + end - first) * area] = flat[first * area : end * area]
            starts[lo + 1 : hi + 1] -= first - target
