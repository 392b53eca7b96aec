"""Time and peak memory of M="auto" for each unknown, set-up included, from 100,000 to 1,000,000 unknowns."""

import numpy as np

import rkrylov
from benchmarks.jobs import poisson
from problems.benchmark.timing import medians, peak_bytes

SIDES = {2: (316, 1000), 3: (46, 100)}


def _row(dim: int, n: int, repeats: int) -> dict:
    A, b = poisson(n, dim), np.random.default_rng(0).standard_normal(n**dim)

    def run():
        return rkrylov.solve(A, b, M="auto")

    M, seconds = run().preconditioner, medians({"solve": run}, min(repeats, 3), warm=False)["solve"]
    return {"name": f"poisson-{dim}d", "rows": len(b), "M": M, "seconds": seconds, "peak_bytes": peak_bytes(run)}


def measure(repeats: int) -> list[dict]:
    return [_row(dim, n, repeats) for dim, sides in SIDES.items() for n in sides]


def describe(rows: list[dict]) -> str:
    return "\n".join(
        f"{row['name']} {row['rows']:8} rows, {row['M']}: {row['seconds'] / row['rows'] * 1e6:.2f} microseconds and "
        f"{row['peak_bytes'] / row['rows']:.0f} bytes for each"
        for row in rows
    )
