"""A real matrix of small dense blocks times one real column. SciPy's ``@`` is the equivalent."""

from typing import Any

import numpy as np

from orthogonalizers.runtime import simd
from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.native import advance, is_given
from orthogonalizers.runtime.program import Job, parts_for
from orthogonalizers.runtime.signature import OptionalPointer, Pointer
from orthogonalizers.runtime.simd import ALL

_SUMS_WORDS = 32  # for each part, so that no two share a cache line


@kernel
def multiply_blocks(entry: Any, source: Any, target: Any, height: int, width: int) -> Any:
    """Multiply as `csr.multiply` does. The rows that it counts are those of blocks."""
    lanes = min(2 if width <= 2 else 4, simd.lanes_of(np.float64))
    vectors = -(-width // lanes)
    area = height * width

    def run(
        lo: int,
        hi: int,
        part: int,
        starts: Pointer[np.int32],
        indices: Pointer[np.int32],
        values: Pointer[entry],
        x: Pointer[source],
        out: Pointer[target],
        base: OptionalPointer[target],
        sign: int,
        weights: OptionalPointer[entry],
        all_sums: Pointer[np.float64],
        blocks: int,
    ) -> None:
        sums = advance(all_sums, part * _SUMS_WORDS)
        last = blocks - 3
        zero = simd.zeros(np.float64, height, vectors, lanes)
        line = simd.zeros(np.float64, 1, vectors, lanes)
        for node in range(lo, hi):
            tile = zero
            first = node * height
            for k in range(np.int64(starts[node]), np.int64(starts[node + 1])):
                # Whole registers are loaded where the array goes on. What they take too much meets zeros of x.
                block = simd.load(zero, values, k * area, width, height, ALL if k < last else width)
                tile = simd.add_product(tile, block, simd.load(line, x, indices[k] * width, 0, 1, width))
            for r in range(height):
                sums[r] = sign * base[first + r] if sign else 0.0
            simd.accumulate_sums(tile, sums, 0, 1)
            for r in range(height):
                out[first + r] = x[first + r] + weights[first + r] * sums[r] if is_given(weights) else sums[r]

    return run


def product_job(A: Any, x: np.ndarray, out: np.ndarray, base: Any, sign: int, weights: Any) -> Job:
    multiply = multiply_blocks(A.dtype.type, x.dtype.type, out.dtype.type, *A.blocksize)
    parts = parts_for(A.data.size)
    sums = np.empty((parts, _SUMS_WORDS))
    stage = multiply(A.indptr, A.indices, A.data, x, out, base, sign, weights, sums, len(A.indices))
    return Job(len(A.indptr) - 1, [stage], parts, grain=8)
