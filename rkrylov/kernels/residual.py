"""The residual of a CSR matrix, with each row's backward error. `direct/refinement.py` has the NumPy equivalent."""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import device, kernel
from orthogonalizers.runtime.native import advance
from orthogonalizers.runtime.signature import Pointer


@device
def _size(z: Any) -> float:
    """Return LAPACK's measure of z, which is within a factor of 1.42 of the magnitude, and far cheaper."""
    return abs(z.real) + abs(z.imag)


@kernel
def backward_errors(index: Any, entry: Any, scalar: Any) -> Any:
    """R = B - A X in the rows whose error exceeds their `rounding`, else 0. Each part has its own worst error for each
    column, which is inf if anything has overflowed."""

    def run(
        lo: int,
        hi: int,
        part: int,
        starts: Pointer[index],
        indices: Pointer[index],
        values: Pointer[entry],
        B: Pointer[scalar],
        X: Pointer[scalar],
        R: Pointer[scalar],
        width: int,
        rounding: Pointer[np.float64],
        underflow: float,
        all_worst: Pointer[np.float64],
        stride: int,
    ) -> None:
        worst = advance(all_worst, part * stride)
        for i in range(lo, hi):
            for c in range(width):
                r = B[i * width + c]
                size = _size(r) + underflow
                for k in range(starts[i], starts[i + 1]):
                    x = X[np.int64(indices[k]) * width + c]
                    r -= values[k] * x
                    size += _size(values[k]) * max(_size(x), underflow)
                error = _size(r) / size / rounding[i] if size < np.inf else np.inf
                R[i * width + c] = r if error > 1 else 0
                if not error <= worst[c]:
                    worst[c] = error if error < np.inf else np.inf

    return run
