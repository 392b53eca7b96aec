"""Products with the adjoint of a CSR matrix, in passes over its rows. SciPy's ``B.conj().T @ u`` is the equivalent.

What these kernels count are parts, whose rows begin at the `edges`. Each part has a sum of its own.
"""

from typing import Any

import numpy as np

from orthogonalizers.runtime import simd
from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.layout import SUMS
from orthogonalizers.runtime.native import advance, pointer


@kernel
def there_and_back(index: Any, entry: Any, scalar: Any) -> Any:
    """``t = B x + a u``, and ``B^H t`` while each row is at hand. Either x or u may be missing.

    With both, t replaces u, and its squared norm is added to the part's `squares`.
    """
    zero = scalar(0)

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        starts, indices, values = pointer(args[0], index), pointer(args[1], index), pointer(args[2], entry)
        edges, n = pointer(args[3], np.int64), args[5]
        sums = advance(pointer(args[4], scalar), lo * n)
        x, u, a = pointer(args[6], scalar), pointer(args[7], scalar), pointer(args[8], np.float64)[0]
        has_x, has_u = args[6] != 0, args[7] != 0
        for j in range(n):
            sums[j] = zero
        squares = 0.0
        for i in range(edges[lo], edges[hi]):
            first, end = np.int64(starts[i]), np.int64(starts[i + 1])
            t = a * u[i] if has_u else zero
            if has_x:
                for k in range(first, end):
                    t += values[k] * x[indices[k]]
                if has_u:
                    u[i] = t
                    squares += (t * t.conjugate()).real
            for k in range(first, end):
                sums[indices[k]] += values[k].conjugate() * t
        if args[9]:
            pointer(args[9], np.float64)[lo * SUMS] = squares

    return run


@kernel
def scatter_rows(index: Any, entry: Any) -> Any:
    """``B.T @ X`` for a real B, where X is a real block of some `width` and the sums start at zero."""
    lanes = simd.lanes_of(np.float64)

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        starts, indices, values = pointer(args[0], index), pointer(args[1], index), pointer(args[2], entry)
        edges, X, width = pointer(args[3], np.int64), pointer(args[6], np.float64), args[7]
        sums, zero = advance(pointer(args[4], np.float64), lo * args[5] * width), simd.zeros(np.float64, 1, 1, lanes)
        for i in range(edges[lo], edges[hi]):
            for first in range(0, width, lanes):
                x = simd.load(zero, X, i * width + first, 0, 1, width - first)
                for k in range(starts[i], starts[i + 1]):
                    at = indices[k] * width + first
                    total = simd.add_scaled(simd.load(zero, sums, at, 0, 1, width - first), values[k], x)
                    simd.store(total, sums, at, 0, 1, width - first)

    return run


@kernel
def add_parts() -> Any:
    """``out = scale * (sums.sum(axis=0) - shift * x) + sign * base``, in real numbers. It counts their entries."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        sums, parts, n = pointer(args[0], np.float64), args[1], args[2]
        x, out, base = pointer(args[3], np.float64), pointer(args[4], np.float64), pointer(args[5], np.float64)
        sign, shift, scale = args[6], pointer(args[7], np.float64)[0], pointer(args[7], np.float64)[1]
        for j in range(lo, hi):
            total = -shift * x[j] if shift else 0.0
            for p in range(parts):
                total += sums[p * n + j]
            out[j] = scale * total + (sign * base[j] if sign else 0.0)

    return run


@kernel
def sketch_rows(index: Any, entry: Any, scalar: Any) -> Any:
    """``out += Theta B``, for a CSC matrix Theta with one entry of each column in each of some bands of rows.

    It counts the bands. Each takes a pass over B, so that its rows of `out` stay in cache.
    """

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        starts, indices, values = pointer(args[0], index), pointer(args[1], index), pointer(args[2], entry)
        m, n, bands = args[3], args[4], args[5]
        targets, signs, out = pointer(args[6], np.int64), pointer(args[7], np.float64), pointer(args[8], scalar)
        for band in range(lo, hi):
            for i in range(m):
                row, sign = advance(out, targets[i * bands + band] * n), signs[i * bands + band]
                for k in range(starts[i], starts[i + 1]):
                    row[indices[k]] += sign * values[k]

    return run
