"""Products with the adjoint of a CSR matrix, in passes over its rows. SciPy's ``B.conj().T @ u`` is the equivalent.

What these kernels count are parts, whose rows begin at the `edges`. Each part has a sum of its own.
"""

from typing import Any

import numpy as np

from orthogonalizers.runtime import simd
from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.layout import SUMS
from orthogonalizers.runtime.native import advance, is_given
from orthogonalizers.runtime.signature import OptionalPointer, Pointer


@kernel
def product_then_adjoint(index: Any, entry: Any, scalar: Any) -> Any:
    """``t = B x + a u``, and ``B^H t`` while each row is at hand. Either x or u may be missing.

    With both, t replaces u, and its squared norm goes to the part's place in `all_squares`.
    """
    zero = scalar(0)

    def run(
        lo: int,
        hi: int,
        starts: Pointer[index],
        indices: Pointer[index],
        values: Pointer[entry],
        edges: Pointer[np.int64],
        all_sums: Pointer[scalar],
        n: int,
        x: OptionalPointer[scalar],
        u: OptionalPointer[scalar],
        factor: Pointer[np.float64],
        all_squares: OptionalPointer[np.float64],
    ) -> None:
        sums = advance(all_sums, lo * n)
        a = factor[0]
        has_x = is_given(x)
        has_u = is_given(u)
        for j in range(n):
            sums[j] = zero
        squares = 0.0
        for i in range(edges[lo], edges[hi]):
            first = np.int64(starts[i])
            end = np.int64(starts[i + 1])
            t = a * u[i] if has_u else zero
            if has_x:
                for k in range(first, end):
                    t += values[k] * x[indices[k]]
                if has_u:
                    u[i] = t
                    squares += (t * t.conjugate()).real
            for k in range(first, end):
                sums[indices[k]] += values[k].conjugate() * t
        if is_given(all_squares):
            all_squares[lo * SUMS] = squares

    return run


@kernel
def scatter_rows(index: Any, entry: Any) -> Any:
    """``B.T @ X`` for a real B, where X is a real block of some `width` and the sums start at zero."""
    lanes = simd.lanes_of(np.float64)

    def run(
        lo: int,
        hi: int,
        starts: Pointer[index],
        indices: Pointer[index],
        values: Pointer[entry],
        edges: Pointer[np.int64],
        all_sums: Pointer[np.float64],
        n: int,
        X: Pointer[np.float64],
        width: int,
    ) -> None:
        sums = advance(all_sums, lo * n * width)
        zero = simd.zeros(np.float64, 1, 1, lanes)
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

    def run(
        lo: int,
        hi: int,
        sums: Pointer[np.float64],
        parts: int,
        n: int,
        x: OptionalPointer[np.float64],
        out: Pointer[np.float64],
        base: OptionalPointer[np.float64],
        sign: int,
        shift: float,
        scale: float,
    ) -> None:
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

    def run(
        lo: int,
        hi: int,
        starts: Pointer[index],
        indices: Pointer[index],
        values: Pointer[entry],
        m: int,
        n: int,
        bands: int,
        targets: Pointer[np.int64],
        signs: Pointer[np.float64],
        out: Pointer[scalar],
    ) -> None:
        for band in range(lo, hi):
            for i in range(m):
                row = advance(out, targets[i * bands + band] * n)
                sign = signs[i * bands + band]
                for k in range(starts[i], starts[i + 1]):
                    row[indices[k]] += sign * values[k]

    return run
