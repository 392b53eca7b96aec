"""The solver's peak memory is the formula of docs/solver.md."""

import numpy as np
import pytest

import problems
import rkrylov
from problems.benchmark.timing import peak_bytes

pytestmark = pytest.mark.slow

PADDING = 4 * 2**21  # a large array starts on a huge page, and what lies before that is never touched


def formula(m, s, cycle, number, flexible, rounded_nonzeros):
    w, k = cycle.block_size, cycle.sketch_size or 0
    d, b = (cycle.restart + 1) * w + cycle.recycled, np.dtype(cycle.basis_dtype).itemsize
    return (
        m * ((d + 2 * cycle.recycled) * b + number * (s + 4 * w + flexible * d))
        + number * d * (k + 3 * d) * (2 if cycle.orthogonalizer == "selective" else 1)
        + 4 * rounded_nonzeros
    )


@pytest.mark.filterwarnings("ignore::rkrylov.ConvergenceWarning")
@pytest.mark.parametrize(
    ("columns", "dtype", "options"),
    [
        (1, float, {"recycle": 0}),
        (1, float, {"recycle": 12}),
        (1, complex, {"orthogonalizer": "rgs"}),
        (1, float, {"M": "ilu0", "flexible": True, "basis_dtype": float, "recycle": 0}),
        (4, float, {"M": "ilu0", "block_size": 4}),
        (16, float, {}),
        (16, float, {"orthogonalizer": "bcgs2"}),
        (80, float, {"block_size": 16, "M": "ilu0", "restart": 10}),
    ],
    ids=str,
)
def test_peak_memory_follows_the_formula(columns, dtype, options):
    A = problems.convection_diffusion(36)
    m, options = A.shape[0], {"restart": 24, "rtol": 0, **options}
    B = np.random.default_rng(0).standard_normal((m, columns)).astype(dtype)
    options |= {"M": rkrylov.ilu(A) if "M" in options else None, "maxiter": 3 * options["restart"]}
    cycles = rkrylov.solve(A, B, **options).history.cycles  # this run also compiles
    rounds_A = options["M"] is None and "orthogonalizer" not in options and columns > 1
    expected = max(formula(m, columns, c, B.itemsize, "flexible" in options, A.nnz * rounds_A) for c in cycles)
    assert 0.8 * expected < peak_bytes(lambda: rkrylov.solve(A, B, **options)) < 1.05 * expected + PADDING
