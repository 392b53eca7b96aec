"""Time for a step and peak memory, from 200,000 to 2,000,000 unknowns."""

import warnings

import numpy as np

import problems
import rkrylov
from problems.benchmark.timing import medians, peak_bytes

STEPS = 60


def _row(n: int, columns: int, repeats: int) -> dict:
    A = problems.convection_diffusion(n)
    B = np.random.default_rng(0).standard_normal((A.shape[0], columns))

    def run():
        with warnings.catch_warnings(action="ignore", category=rkrylov.ConvergenceWarning):
            assert rkrylov.solve(A, B, restart=30, maxiter=STEPS).iterations == STEPS

    seconds = medians({"solve": run}, min(repeats, 3))["solve"]
    return {"rows": n**3, "columns": columns, "seconds_a_step": seconds / STEPS, "peak_bytes": peak_bytes(run)}


def measure(repeats: int) -> list[dict]:
    return [_row(n, columns, repeats) for columns in (1, 8) for n in (59, 86, 126)]


def describe(rows: list[dict]) -> str:
    return "\n".join(
        f"{row['rows']:8} rows, {row['columns']} columns: {row['seconds_a_step'] / row['rows'] * 1e9:5.1f} ns a step "
        f"and {row['peak_bytes'] / row['rows']:5.0f} bytes for each row"
        for row in rows
    )
