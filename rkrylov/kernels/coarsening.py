"""The passes of multigrid's set-up, on matrices whose entries are dense blocks. A CSR matrix has blocks of 1 x 1.

`rkrylov.preconditioners.aggregation` states what each computes in SciPy's terms.

A kernel that builds rows of unknown length adds up each in a sparse accumulator: `sums` is dense and zero between rows,
`seen` marks the columns that have been met, and `listed` lists them. Each part has its own, and writes its rows to its
own `region` of the result: where it starts, where it must end, and then the rows that it has written.
"""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import device, kernel
from orthogonalizers.runtime.native import advance, is_given
from orthogonalizers.runtime.signature import OptionalPointer, Pointer

INDEX = np.int32
REGION_WORDS = 4
_LONGEST_SORTED = 200
_KEPT_DIAGONAL = 0.01  # the share of it that lumping must leave


@device
def _square(z: Any) -> Any:
    return z.real * z.real + z.imag * z.imag


@device
def _meet(j: int, seen: Any, listed: Any, count: int) -> int:
    if not seen[j]:
        listed[count] = j
        seen[j] = 1
        count += 1
    return count


@device
def _sort_if_short(listed: Any, count: int) -> None:
    for place in range(1, count if count <= _LONGEST_SORTED else 0):
        j = listed[place]
        at = place
        while at > 0 and listed[at - 1] > j:
            listed[at] = listed[at - 1]
            at -= 1
        listed[at] = j


@device
def _move_row(count: int, size: int, sums: Any, seen: Any, listed: Any, indices: Any, values: Any) -> None:
    """Empty the accumulator, whose blocks have `size` numbers, into a row of the result."""
    for place in range(count):
        j = listed[place]
        indices[place] = j
        seen[j] = 0
        for q in range(size):
            values[place * size + q] = sums[j * size + q]
            sums[j * size + q] = 0


@kernel
def gather_blocks(entry: Any, size: int) -> Any:
    """A CSR matrix as BSR. The rows that it counts are those of blocks."""
    area = size * size

    def run(
        lo: int,
        hi: int,
        part: int,
        regions: Pointer[np.int64],
        row_ends: Pointer[INDEX],
        new_indices: Pointer[INDEX],
        new_values: Pointer[entry],
        columns: int,
        starts: Pointer[INDEX],
        indices: Pointer[INDEX],
        values: Pointer[entry],
        all_sums: Pointer[entry],
        all_seen: Pointer[np.uint8],
        all_listed: Pointer[INDEX],
    ) -> None:
        region = advance(regions, part * REGION_WORDS)
        sums = advance(all_sums, part * columns * area)
        seen = advance(all_seen, part * columns)
        listed = advance(all_listed, part * (columns + 1))
        at = region[0]
        for node in range(lo, hi):
            count = 0
            for r in range(size):
                for k in range(starts[node * size + r], starts[node * size + r + 1]):
                    J = np.int64(indices[k] // size)
                    c = indices[k] % size
                    count = _meet(J, seen, listed, count)
                    sums[J * area + r * size + c] += values[k]
            if at + count > region[1]:
                return
            _move_row(count, area, sums, seen, listed, advance(new_indices, at), advance(new_values, at * area))
            at += count
            row_ends[node] = at
        region[2] = lo
        region[3] = hi

    return run


@kernel
def measure_rows(entry: Any, rounded: Any, size: int) -> Any:
    """Write each row's diagonal entry d, and over |d| its sum of magnitudes, its sum of squares and its sum.

    It also writes -A in the type `rounded`.
    """

    def run(
        lo: int,
        hi: int,
        starts: Pointer[INDEX],
        indices: Pointer[INDEX],
        values: Pointer[entry],
        negated: Pointer[rounded],
        diagonal: Pointer[entry],
        magnitudes: Pointer[np.float32],
        squares: Pointer[np.float32],
        sums: Pointer[np.float32],
    ) -> None:
        for node in range(lo, hi):
            for r in range(size):
                d = total = entry(0)
                magnitude = square = 0.0
                for k in range(starts[node], starts[node + 1]):
                    at = (np.int64(k) * size + r) * size
                    d += values[at + r] * (indices[k] == node)
                    for c in range(size):
                        a = values[at + c]
                        negated[at + c] = -a
                        total += a
                        magnitude += abs(a)
                i = node * size + r
                scale = 1 / abs(d)
                for k in range(starts[node], starts[node + 1]):
                    for c in range(size):
                        square += _square(values[(np.int64(k) * size + r) * size + c] * scale)
                diagonal[i] = d
                magnitudes[i] = magnitude * scale
                squares[i] = square
                sums[i] = (total * scale * (d * scale).conjugate()).real

    return run


@kernel
def mark_strong(entry: Any) -> Any:
    """Mark the entries with ``|a_ij| scales[i] scales[j] > threshold``, and the diagonal. Count each row's."""

    def run(
        lo: int,
        hi: int,
        starts: Pointer[INDEX],
        indices: Pointer[INDEX],
        values: Pointer[entry],
        scales: Pointer[np.float64],
        threshold: float,
        is_strong: Pointer[np.uint8],
        counts: Pointer[INDEX],
    ) -> None:
        for i in range(lo, hi):
            least = threshold / scales[i]
            count = 0
            for k in range(starts[i], starts[i + 1]):
                strong = (abs(values[k]) * scales[indices[k]] > least) | (indices[k] == i)
                is_strong[k] = strong
                count += strong
            counts[i] = count

    return run


@kernel
def select_strong() -> Any:
    """The columns of the marked entries, row by row."""

    def run(
        lo: int,
        hi: int,
        starts: Pointer[INDEX],
        indices: Pointer[INDEX],
        is_strong: Pointer[np.uint8],
        new_starts: Pointer[INDEX],
        chosen: Pointer[INDEX],
    ) -> None:
        k = starts[lo]
        for at in range(new_starts[lo], new_starts[hi]):
            while not is_strong[k]:
                k += 1
            chosen[at] = indices[k]
            k += 1

    return run


@kernel
def smooth_prolongator(entry: Any, rounded: Any, size: int, width: int, has_modes: bool) -> Any:
    """P = (I - damping D^-1 S) T, where S is A with its weak entries added to its diagonal D.

    T has one block for each node, in the column of its aggregate, and none if that is -1. Without modes, it is 1.
    """
    area = size * width
    zero = entry(0)

    def run(
        lo: int,
        hi: int,
        part: int,
        regions: Pointer[np.int64],
        row_ends: Pointer[INDEX],
        new_indices: Pointer[INDEX],
        new_values: Pointer[rounded],
        columns: int,
        starts: Pointer[INDEX],
        indices: Pointer[INDEX],
        values: Pointer[entry],
        diagonal: Pointer[entry],
        is_strong: OptionalPointer[np.uint8],
        damping: float,
        aggregates: Pointer[INDEX],
        T: OptionalPointer[entry],
        all_sums: Pointer[entry],
        all_seen: Pointer[np.uint8],
        all_listed: Pointer[INDEX],
    ) -> None:
        region = advance(regions, part * REGION_WORDS)
        sums = advance(all_sums, part * columns * area)
        seen = advance(all_seen, part * columns)
        listed = advance(all_listed, part * (columns + 1))
        at = np.int64(row_ends[lo - 1]) if region[0] < 0 else region[0]
        for i in range(lo, hi):
            count = 0
            weak = zero
            for k in range(starts[i], starts[i + 1]):
                j = np.int64(indices[k])
                J = np.int64(aggregates[j])
                if is_given(is_strong) and not is_strong[k]:
                    weak += values[k]
                elif J >= 0:
                    count = _meet(J, seen, listed, count)
                    for r in range(size):
                        for c in range(size):
                            a = values[(np.int64(k) * size + r) * size + c]
                            for q in range(width):
                                sums[J * area + r * width + q] += a * T[j * area + c * width + q] if has_modes else a
            own = np.int64(aggregates[i])
            for r in range(size):
                d = diagonal[i * size + r]
                lumped = weak if abs(d + weak) > _KEPT_DIAGONAL * abs(d) else zero
                factor = -damping / (d + lumped)
                for place in range(count):
                    for q in range(width):
                        sums[listed[place] * area + r * width + q] *= factor
                if own >= 0:
                    for q in range(r * width, (r + 1) * width):
                        sums[own * area + q] += (1 + factor * lumped) * (T[i * area + q] if has_modes else 1.0)
            if at + count > region[1]:
                return
            _move_row(count, area, sums, seen, listed, advance(new_indices, at), advance(new_values, at * area))
            at += count
            row_ends[i] = at
        region[2] = lo
        region[3] = hi

    return run


@kernel
def count_columns() -> Any:
    """``all_counts[part, j]`` is the number of this part's entries in column j."""

    def run(
        lo: int,
        hi: int,
        part: int,
        starts: Pointer[INDEX],
        indices: Pointer[INDEX],
        all_counts: Pointer[INDEX],
        columns: int,
    ) -> None:
        counts = advance(all_counts, part * columns)
        for k in range(starts[lo], starts[hi]):
            counts[indices[k]] += 1

    return run


@kernel
def transpose(entry: Any, height: int, width: int) -> Any:
    """The conjugate transpose. ``all_places[part, j]`` is where this part's next entry of column j goes."""

    def run(
        lo: int,
        hi: int,
        part: int,
        starts: Pointer[INDEX],
        indices: Pointer[INDEX],
        values: Pointer[entry],
        all_places: Pointer[INDEX],
        columns: int,
        new_indices: Pointer[INDEX],
        new_values: Pointer[entry],
    ) -> None:
        places = advance(all_places, part * columns)
        for i in range(lo, hi):
            for k in range(starts[i], starts[i + 1]):
                at = np.int64(places[indices[k]])
                places[indices[k]] = at + 1
                new_indices[at] = i
                for r in range(height):
                    for c in range(width):
                        value = values[(np.int64(k) * height + r) * width + c]
                        new_values[(at * width + c) * height + r] = value.conjugate()

    return run


@kernel
def count_multiplications() -> Any:
    """``counts[part]`` is the sum of p_i p_j over the entries a_ij, where p are the lengths of P's rows."""

    def run(
        lo: int,
        hi: int,
        part: int,
        starts: Pointer[INDEX],
        indices: Pointer[INDEX],
        P_starts: Pointer[INDEX],
        counts: Pointer[np.int64],
    ) -> None:
        total = 0
        for i in range(lo, hi):
            row = 0
            for k in range(starts[i], starts[i + 1]):
                row += P_starts[indices[k] + 1] - P_starts[indices[k]]
            total += row * (P_starts[i + 1] - P_starts[i])
        counts[part] += total

    return run


@kernel
def galerkin(entry: Any, rounded: Any, size: int, width: int) -> Any:
    """R A P, a row at a time: first that of R A, which is never stored, and then its product with P.

    A zero on the diagonal becomes 1: there a mode has vanished on its aggregate.
    """
    area = size * width
    coarse_area = width * width

    def run(
        lo: int,
        hi: int,
        part: int,
        regions: Pointer[np.int64],
        row_ends: Pointer[INDEX],
        new_indices: Pointer[INDEX],
        new_values: Pointer[entry],
        columns: int,
        R_starts: Pointer[INDEX],
        R_indices: Pointer[INDEX],
        R: Pointer[rounded],
        A_starts: Pointer[INDEX],
        A_indices: Pointer[INDEX],
        A: Pointer[entry],
        P_starts: Pointer[INDEX],
        P_indices: Pointer[INDEX],
        P: Pointer[rounded],
        all_sums: Pointer[entry],
        all_seen: Pointer[np.uint8],
        all_listed: Pointer[INDEX],
        nodes: int,
        all_fine_sums: Pointer[entry],
        all_fine_seen: Pointer[np.uint8],
        all_fine_listed: Pointer[INDEX],
    ) -> None:
        region = advance(regions, part * REGION_WORDS)
        sums = advance(all_sums, part * columns * coarse_area)
        seen = advance(all_seen, part * columns)
        listed = advance(all_listed, part * (columns + 1))
        fine_sums = advance(all_fine_sums, part * nodes * area)
        fine_seen = advance(all_fine_seen, part * nodes)
        fine_listed = advance(all_fine_listed, part * (nodes + 1))
        at = np.int64(row_ends[lo - 1]) if region[0] < 0 else region[0]
        for I in range(lo, hi):
            fine_count = count = 0
            for k in range(R_starts[I], R_starts[I + 1]):
                i = R_indices[k]
                for l in range(A_starts[i], A_starts[i + 1]):
                    j = np.int64(A_indices[l])
                    fine_count = _meet(j, fine_seen, fine_listed, fine_count)
                    R_block = advance(R, k * area)
                    A_block = advance(A, l * size * size)
                    _add_product(advance(fine_sums, j * area), R_block, A_block, width, size, size)
            for place in range(fine_count):
                j = np.int64(fine_listed[place])
                for l in range(P_starts[j], P_starts[j + 1]):
                    J = np.int64(P_indices[l])
                    count = _meet(J, seen, listed, count)
                    RA_block = advance(fine_sums, j * area)
                    P_block = advance(P, l * area)
                    _add_product(advance(sums, J * coarse_area), RA_block, P_block, width, size, width)
                fine_seen[j] = 0
                for q in range(area):
                    fine_sums[j * area + q] = 0
            count = _meet(I, seen, listed, count)
            for q in range(width):
                if sums[I * coarse_area + q * width + q] == 0:
                    sums[I * coarse_area + q * width + q] = 1
            if at + count > region[1]:
                return
            _sort_if_short(listed, count)
            row_indices = advance(new_indices, at)
            row_values = advance(new_values, at * coarse_area)
            _move_row(count, coarse_area, sums, seen, listed, row_indices, row_values)
            at += count
            row_ends[I] = at
        region[2] = lo
        region[3] = hi

    return run


@device
def _add_product(out: Any, left: Any, right: Any, height: int, depth: int, width: int) -> None:
    """``out += left @ right`` for small row-major blocks."""
    for r in range(height):
        for c in range(width):
            total = out[r * width + c]
            for q in range(depth):
                total += left[r * depth + q] * np.float64(1) * right[q * width + c]
            out[r * width + c] = total
