"""The Hessenberg matrix of one-column GMRES. `Arnoldi` and `ColumnLeastSquares` have the NumPy equivalents.

H is column-major with `capacity` rows, and step n writes its column n - 1, of n + 1 entries.
"""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import device, kernel
from orthogonalizers.runtime.layout import STOP
from orthogonalizers.runtime.native import advance, dot
from orthogonalizers.runtime.signature import Pointer


@kernel
def extend_null_vector(scalar: Any) -> Any:
    """After step n. The residual lies along H's left null vector u, and its relative norm is 1 / ||u||."""

    def run(n: int, H: Pointer[scalar], capacity: int, u: Pointer[scalar], norms: Pointer[np.float64]) -> None:
        h = advance(H, (n - 1) * capacity)
        u[n] = dot(h, u, n) * (-1 / h[n].real)
        norms[n] = np.hypot(norms[n - 1], abs(u[n])) if h[n] != 0 else np.inf

    return run


@kernel
def halt_at_norm() -> Any:
    """Halt once ||u|| reaches ``enough[n]``, or the cycle `must_end`."""

    def run(
        n: int,
        norms: Pointer[np.float64],
        enough: Pointer[np.float64],
        must_end: Pointer[np.int64],
        halt: Pointer[np.int64],
    ) -> None:
        halt[STOP] = must_end[0] or not norms[n] < enough[n]

    return run


@kernel
def take_revision(scalar: Any) -> Any:
    """Step n has replaced column n - 1 of the basis, which was ``Q @ revision``. Bring H and F up to date."""

    def run(n: int, revision: Pointer[scalar], H: Pointer[scalar], F: Pointer[scalar], capacity: int) -> None:
        last = n - 1
        for j in range(last):
            h = advance(H, j * capacity)
            along_last = h[last]
            if along_last != 0:
                h[last] = 0
                for i in range(n):
                    h[i] += along_last * revision[i]
        for i in range(n):
            F[last * capacity + i] = revision[i]

    return run


@device
def solve_least_squares(n: int, H: Any, capacity: int, y: Any, cosines: Any, sines: Any, noise: float) -> bool:
    """Minimise ||y[0] e_1 - H y|| over n columns by Givens rotations, which overwrite H.

    False if H is singular to the relative accuracy `noise`.
    """
    for j in range(n):
        h = advance(H, j * capacity)
        size = np.sqrt(dot(h, h, j + 2).real)
        for i in range(j):
            upper = cosines[i].conjugate() * h[i] + sines[i] * h[i + 1]
            h[i + 1] = cosines[i] * h[i + 1] - sines[i] * h[i]
            h[i] = upper
        pivot = np.hypot(abs(h[j]), h[j + 1].real)
        if not pivot > noise * size:
            return False
        cosines[j] = h[j] * (1 / pivot)
        sines[j] = h[j + 1].real / pivot
        h[j] = pivot
        y[j + 1] = -sines[j] * y[j]
        y[j] *= cosines[j].conjugate()

    for j in range(n - 1, -1, -1):
        h = advance(H, j * capacity)
        y[j] *= 1 / h[j].real
        for i in range(j):
            y[i] -= h[i] * y[j]
    return True


@kernel
def multiply_by_factor(scalar: Any) -> Any:
    """Step n's column of R H, and the size of H's. Count the columns that are `done`, and the `reads` so far."""

    def run(
        n: int,
        R: Pointer[scalar],
        H: Pointer[scalar],
        RH: Pointer[scalar],
        capacity: int,
        sizes: Pointer[np.float64],
        reads: Pointer[np.int64],
        done: Pointer[np.int64],
    ) -> None:
        h = advance(H, (n - 1) * capacity)
        out = advance(RH, (n - 1) * capacity)
        for i in range(n + 1):
            out[i] = 0
        reads[n] = reads[n - 1]
        for j in range(n + 1):
            entry = h[j]
            if entry != 0:
                reads[n] += j < n
                column = advance(R, j * capacity)
                for i in range(j + 1):
                    out[i] += entry * column[i]
        sizes[n - 1] = np.sqrt(dot(h, h, n + 1).real)
        done[0] = n

    return run


@kernel
def check_errors(scalar: Any) -> Any:
    """Whether the cycle `must_end`, for the size of its solution y over that of its residual.

    Below the first row, H y is minus the residual, which lies along u. So y comes from one substitution.
    """

    def run(
        n: int,
        H: Pointer[scalar],
        capacity: int,
        u: Pointer[scalar],
        norms: Pointer[np.float64],
        sizes: Pointer[np.float64],
        y: Pointer[scalar],
        largest_error: float,
        must_end: Pointer[np.int64],
    ) -> None:
        for i in range(n):
            y[i] = u[i + 1] * (1 / norms[n])
        squares = 0.0
        for j in range(n - 1, -1, -1):
            h = advance(H, j * capacity + 1)
            entry = y[j] * (1 / h[j].real)
            squares += (abs(entry) * sizes[j]) ** 2
            for i in range(j):
                y[i] -= entry * h[i]
        must_end[0] = not squares <= largest_error**2

    return run


def reads_too_much(
    n: int, norms: Any, reads: Any, step_work: float, most: float, restart_loss: float, least_reduction: float
) -> bool:
    """Whether a cycle should end after n steps, by the policy's `ReadRules`.

    `norms` are its inverse residual reductions, and `reads` the blocks read so far, after each step. A residual that
    falls evenly loses little by a restart, and the first steps of the new cycle read little.
    """
    if reads[n] > most * n:
        return True
    quarter = n // 4
    if not (quarter and norms[n] > least_reduction * norms[n - 3 * quarter]):
        return False
    fastest = 0.0
    slowest = np.inf
    for end in range(n - 2 * quarter, n + 1, quarter):
        rate = np.log(norms[end] / norms[end - quarter])
        fastest = max(fastest, rate)
        slowest = min(slowest, rate)
    work_now = step_work + (reads[n] - reads[n - quarter]) / quarter
    work_anew = step_work + reads[2 * quarter] / (2 * quarter)
    return restart_loss * fastest * work_anew < slowest * work_now


_reads_too_much = device(reads_too_much)


@kernel
def check_reads() -> Any:
    def run(
        n: int,
        norms: Pointer[np.float64],
        reads: Pointer[np.int64],
        step_work: float,
        most: float,
        restart_loss: float,
        least_reduction: float,
        must_end: Pointer[np.int64],
    ) -> None:
        if _reads_too_much(n, norms, reads, step_work, most, restart_loss, least_reduction):
            must_end[0] = 1

    return run
