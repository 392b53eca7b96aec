"""Kernels for sparse rows times a row-major block. SciPy's ``@`` and ``spsolve_triangular`` are their equivalents.

A complex block is a real one of twice the width. A complex matrix entry multiplies it as two real numbers.
"""

from typing import Any

import numpy as np

from orthogonalizers.runtime import simd
from orthogonalizers.runtime.compiler import device, kernel
from orthogonalizers.runtime.native import advance, pointer
from orthogonalizers.runtime.simd import ALL


def panel_for(width: int, scalar: Any) -> int:
    """How many real columns a kernel takes at once. Each choice costs a compilation, so there are few."""
    lanes = simd.lanes_of(scalar)
    return width if width <= 2 else lanes if width <= lanes else 2 * lanes if width <= 2 * lanes else 4 * lanes


def _tile_shape(panel: int, scalar: Any) -> tuple[int, int]:
    lanes = min(panel, simd.lanes_of(scalar))
    return panel // lanes, lanes


@device
def _real_row(
    first: Any, second: Any, values: Any, indices: Any, k: int, end: int, X: Any, stride: int, width: int
) -> Any:
    """Add the entries ``k:end`` times their rows of X to two sums, which halves the chain of dependent additions."""
    while k + 1 < end:
        first = simd.add_outer(first, values, k, 0, 1, simd.load(first, X, indices[k] * stride, 0, 1, width))
        second = simd.add_outer(second, values, k + 1, 0, 1, simd.load(first, X, indices[k + 1] * stride, 0, 1, width))
        k += 2
    if k < end:
        first = simd.add_outer(first, values, k, 0, 1, simd.load(first, X, indices[k] * stride, 0, 1, width))
    return simd.add_scaled(first, 1, second)


@device
def _complex_row(re: Any, im: Any, values: Any, indices: Any, k: int, end: int, X: Any, stride: int, width: int) -> Any:
    while k < end:
        x = simd.load(re, X, indices[k] * stride, 0, 1, width)
        re, im = simd.add_outer(re, values, 2 * k, 0, 1, x), simd.add_outer(im, values, 2 * k + 1, 0, 1, x)
        k += 1
    return simd.add_scaled(re, 1, simd.times_i(im))


@kernel
def multiply(index: Any, entry: Any, is_complex: bool, source: Any, target: Any, scalar: Any, panel: int) -> Any:
    """``out = A X`` for a CSR matrix, computed in `scalar`."""
    vectors, lanes = _tile_shape(panel, scalar)
    narrow = panel <= 2  # then the block is contiguous and as wide as the panel

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        starts, indices, values = pointer(args[0], index), pointer(args[1], index), pointer(args[2], entry)
        out, width = pointer(args[4], target), panel if narrow else args[5]
        zero = simd.zeros(scalar, 1, vectors, lanes)
        for first in range(0, width, panel):
            X, columns = advance(pointer(args[3], source), first), ALL if narrow else width - first
            for i in range(lo, hi):
                if is_complex:
                    tile = _complex_row(zero, zero, values, indices, starts[i], starts[i + 1], X, width, columns)
                else:
                    tile = _real_row(zero, zero, values, indices, starts[i], starts[i + 1], X, width, columns)
                simd.store(tile, out, i * width + first, 0, 1, columns)

    return run


@kernel
def substitute(index: Any, entry: Any, is_complex: bool, source: Any, target: Any, scalar: Any, panel: int) -> Any:
    """One sweep ``y[i] = d[i] x[i] + sum(e[i, j] y[j])`` over rows ``lo:hi`` of a panel of columns, whose rows are
    numbered on from those of the panel before. The factor is stored in the order of the sweep.

    The lower sweep runs down and takes x from the rows ``order`` of X. The upper one runs up, in place, and also writes
    y to the rows ``order`` of `out`. Each part has a y of its own, so that panels do not share cache lines.
    """
    vectors, lanes = _tile_shape(panel, scalar)
    reals = 2 if is_complex else 1

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        X, out, width, m = pointer(args[0], source), pointer(args[1], target), args[2], args[3]
        Y, order, upper = advance(pointer(args[4], scalar), part * m * panel), pointer(args[5], index), args[6]
        starts, indices = pointer(args[7], index), pointer(args[8], index)
        values, diagonal = pointer(args[9], entry), pointer(args[10], entry)
        zero, first = simd.zeros(scalar, 1, vectors, lanes), lo // m * panel
        columns = ALL if panel <= 2 else width - first
        for k in range(lo % m, lo % m + hi - lo):
            i = m - 1 - k if upper else k
            if upper:
                x = simd.load(zero, Y, i * panel, 0, 1, ALL)
            else:
                x = simd.load(zero, X, order[i] * width + first, 0, 1, columns)
            y = simd.add_outer(zero, diagonal, reals * k, 0, 1, x)
            if is_complex:
                im = simd.add_outer(zero, diagonal, 2 * k + 1, 0, 1, x)
                y = _complex_row(y, im, values, indices, starts[k], starts[k + 1], Y, panel, ALL)
            else:
                y = _real_row(y, zero, values, indices, starts[k], starts[k + 1], Y, panel, ALL)
            simd.store(y, Y, i * panel, 0, 1, ALL)
            if upper:
                simd.store(y, out, order[i] * width + first, 0, 1, columns)

    return run


@kernel
def factor_rows(index: Any, entry: Any) -> Any:
    """Gaussian elimination of the rows ``state[0]:state[1]`` of a sorted CSR matrix, in place and within its pattern.

    ``state[0]`` moves on with each row, and stops at one whose pivot is lost.
    """
    tiny = float(np.finfo(entry).eps)

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        starts, indices, values = pointer(args[0], index), pointer(args[1], index), pointer(args[2], entry)
        diagonal, place, state = pointer(args[3], np.int64), pointer(args[4], np.int64), pointer(args[5], np.int64)
        for i in range(state[0], state[1]):
            for k in range(starts[i], starts[i + 1]):
                place[indices[k]] = k
            before = abs(values[diagonal[i]])
            for k in range(starts[i], diagonal[i]):
                j = indices[k]
                values[k] /= values[diagonal[j]]
                for u in range(diagonal[j] + 1, starts[j + 1]):
                    if place[indices[u]] >= starts[i]:  # places left by earlier rows are smaller
                        values[place[indices[u]]] -= values[k] * values[u]
            if not tiny * before < abs(values[diagonal[i]]) < np.inf:
                return
            state[0] = i + 1

    return run
