"""The Hessenberg matrix of one-column GMRES. `Arnoldi` and `ColumnLeastSquares` have the NumPy equivalents.

H is column-major with `capacity` rows, and step n writes its column n - 1, of n + 1 entries.
"""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import device, kernel
from orthogonalizers.runtime.layout import STOP
from orthogonalizers.runtime.native import advance, dot
from orthogonalizers.runtime.signature import Pointer


@device
def extend_null_vector(n: int, h: Any, u: Any, norms: Any) -> None:
    """For the new column h. The residual lies along H's left null vector u, and its relative norm is 1 / ||u||."""
    u[n] = dot(h, u, n) * (-1 / h[n].real)
    norms[n] = np.hypot(norms[n - 1], abs(u[n]))


@kernel
def halt_at_norm(scalar: Any) -> Any:
    """Halt once ||u|| reaches ``enough[n]``."""

    def run(
        n: int,
        h: Pointer[scalar],
        u: Pointer[scalar],
        norms: Pointer[np.float64],
        enough: Pointer[np.float64],
        halt: Pointer[np.int64],
    ) -> None:
        extend_null_vector(n, h, u, norms)
        halt[STOP] = not norms[n] < enough[n]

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
