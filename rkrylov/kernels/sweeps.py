"""Forward and backward substitution on a row-major block. SciPy's ``spsolve_triangular`` is the equivalent."""

from typing import Any

import numpy as np

from orthogonalizers.runtime import simd
from orthogonalizers.runtime.compiler import device, kernel
from orthogonalizers.runtime.native import advance, call, is_given, prefetch, prefetch_to_write
from orthogonalizers.runtime.program import Job
from orthogonalizers.runtime.signature import OptionalPointer, Pointer, Stage, Words
from orthogonalizers.runtime.simd import ALL
from rkrylov.kernels.csr import column_row, complex_row, real_row, tile_shape

_AHEAD = 96  # rows


@device
def _add_complex(tile: Any, numbers: Any, k: int, x: Any) -> Any:
    """``tile + numbers[k] * x``."""
    return simd.add_outer(simd.add_outer(tile, numbers, 2 * k, 0, 1, x), numbers, 2 * k + 1, 0, 1, simd.times_i(x))


@kernel
def substitute(
    index: Any, entry: Any, is_complex: bool, source: Any, target: Any, scalar: Any, panel: int, in_place: bool
) -> Any:
    """The rows ``lo:hi`` of a `Sweep`, for a panel of columns whose rows are numbered on from those of the one before.

    The lower sweep takes x from X. The upper one, which has a `diagonal`, works on the lower one's y. If `in_place`, y
    is kept in `out`. Otherwise each part has a y of its own, so that panels do not share cache lines, and the rows of X
    and `out` may be in another `order`. The last y stays in a register, since a sweep would else wait for each store to
    be read back.
    """
    vectors, lanes = tile_shape(panel, scalar)
    reals = 2 if is_complex else 1

    def run(
        lo: int,
        hi: int,
        part: int,
        X: Pointer[source],
        out: Pointer[target],
        width: int,
        m: int,
        all_Y: Pointer[scalar],
        order: OptionalPointer[index],
        diagonal: OptionalPointer[entry],
        starts: Pointer[index],
        indices: Pointer[index],
        values: Pointer[entry],
        adjacent: Pointer[entry],
    ) -> None:
        Y = advance(all_Y, 0 if in_place else part * m * panel)
        permuted = is_given(order)
        upper = is_given(diagonal)
        zero = simd.zeros(scalar, 1, vectors, lanes)
        first = lo // m * panel
        top = lo % m
        columns = ALL if panel <= 2 else width - first
        step = -1 if upper else 1
        i = m - 1 - top if upper else top
        y = zero
        end = np.int64(starts[top])
        if adjacent[reals * top] != 0 or adjacent[reals * top + reals - 1] != 0:  # else that y may not be ready
            y = simd.load(zero, Y, (i - step) * panel, 0, 1, ALL)
        for k in range(top, top + hi - lo):
            place = i * panel if in_place else (order[i] if permuted else i) * width + first
            if panel <= 2:  # another core may hold these lines
                prefetch(X, (i + _AHEAD) * panel * (not upper))
                prefetch_to_write(Y, (i + step * _AHEAD) * panel)
            if not upper:
                x = simd.load(zero, X, place, 0, 1, columns)
            elif is_complex:
                x = _add_complex(zero, diagonal, k, simd.load(zero, Y, i * panel, 0, 1, ALL))
            else:
                x = simd.add_outer(zero, diagonal, k, 0, 1, simd.load(zero, Y, i * panel, 0, 1, ALL))
            begin = end
            end = np.int64(starts[k + 1])
            if is_complex:
                y = _add_complex(complex_row(x, zero, values, indices, begin, end, Y, panel, ALL), adjacent, k, y)
            elif panel == 1:
                x = column_row(x, simd.zeros(scalar, 1, 1, 2), values, indices, begin, end, Y)
                y = simd.add_outer(x, adjacent, k, 0, 1, y)
            else:
                y = simd.add_outer(real_row(x, zero, values, indices, begin, end, Y, panel, ALL), adjacent, k, 0, 1, y)
            simd.store(y, Y, i * panel, 0, 1, ALL)
            if upper and not in_place:
                simd.store(y, out, place, 0, 1, columns)
            i += step

    return run


@kernel
def over_ranges() -> Any:
    """Hand each of the ranges ``lo:hi``, which are pairs of a first row and an end, to the stage of a `sweep`."""

    def run(lo: int, hi: int, ranges: Pointer[np.int64], sweep: int, operands: Words) -> None:
        for number in range(lo, hi):
            rows = advance(ranges, 2 * number)
            if rows[0] < rows[1]:
                call(sweep, (operands, rows[0], rows[1], np.int64(0)))

    return run


def split_jobs(lower: Stage, upper: Stage, edges: np.ndarray, rows: int, threads: int) -> list[Job]:
    """The parts between the `edges` at the same time, with the rows after them between the two sweeps."""
    forwards = np.column_stack([edges, [*edges[1:], rows]]).astype(np.int64)
    backwards = np.ascontiguousarray(rows - forwards[:, ::-1])
    parts = len(edges) - 1
    over = over_ranges()
    return [
        Job(parts, [over(forwards, *lower)], min(threads, parts), grain=1),
        Job(1, [over(forwards[-1], *lower), over(backwards[-1], *upper)]),
        Job(parts, [over(backwards, *upper)], min(threads, parts), grain=1),
    ]
