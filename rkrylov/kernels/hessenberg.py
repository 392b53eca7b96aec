"""The residual estimate of one-column GMRES. `ColumnLeastSquares` has its NumPy equivalent."""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.native import dot, pointer


@kernel
def halt_at_norm(scalar: Any) -> Any:
    """Extend H's left null vector u for the column h of n + 1 entries. Halt once ||u|| reaches ``enough[n]``."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        n, h, u = args[0], pointer(args[1], scalar), pointer(args[2], scalar)
        norms, enough, halt = pointer(args[3], np.float64), pointer(args[4], np.float64), pointer(args[5], np.int64)
        u[n] = dot(h, u, n) * (-1 / h[n].real)
        norms[n] = np.hypot(norms[n - 1], abs(u[n]))
        halt[0] = not norms[n] < enough[n]

    return run
