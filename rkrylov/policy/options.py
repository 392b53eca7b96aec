"""What the user has fixed, and what is left to the rules."""

from typing import Any, NamedTuple

import numpy as np


class Options(NamedTuple):
    """Holds the options of a solve. None leaves the choice to the policy."""

    method: str | None = None
    rtol: float = 1e-8
    atol: float = 0.0
    restart: int | None = None
    maxiter: int | None = None
    orthogonalizer: Any = None
    block_size: int | None = None
    basis_dtype: np.dtype | None = None
    sketch: Any = None
    sketch_size: int | None = None
    flexible: bool = False
    side: str = "right"
    memory_limit: int | None = None
    rng: Any = 0
    recycle: int | None = None
    max_cycles: int | None = None  # SciPy's maxiter
    compiled: bool = False  # one column runs on kernels whatever its size
    by_address: bool = True  # programs may call the C functions of PETSc and MPI
    is_in_sequence: bool = False  # other solves may follow, so a whole program is worth building
    carries_over: bool = False  # the recycled subspace will serve another solve
    is_short: bool = False  # the last solve took so few steps that a sketch would not pay
    has_recycled: bool = False  # the last solve chose to, so there is room for it from the start
    needs_orthonormal: bool = False  # the basis is for another method than GMRES
    whole_cycles: bool = False  # go on past the rounding floor of the basis, as the paper does

    def most_steps(self, rows: int) -> int:
        return max(10 * rows, 10_000) if self.maxiter is None else self.maxiter

    def after(self, rows: int, steps: int, cycles: int) -> "Options":
        """Return the options with so many steps and cycles taken off their limits."""
        cycles_left = None if self.max_cycles is None else self.max_cycles - cycles
        steps_left = 0 if cycles_left is not None and cycles_left <= 0 else max(self.most_steps(rows) - steps, 0)
        return self._replace(maxiter=steps_left, max_cycles=cycles_left)
