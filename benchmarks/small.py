"""Systems of 100 to 5,000 unknowns against SciPy, where the time of a call is mostly Python's."""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import problems
import rkrylov
from benchmarks.systems import RTOL
from problems.benchmark.timing import medians

RESTART = 30
REAL = ("HB/jpwh_991", "HB/orsreg_1", "Hamm/add20", "Hamm/add32", "PARSEC/Si2", "vanHeukelum/cage9", "HB/young1c")


def _systems():
    for n in (10, 20, 40, 70):
        yield f"2-D convection-diffusion, {n} x {n}", problems.convection_diffusion(n, dim=2)
    rng = np.random.default_rng(0)
    for m in (100, 1000, 5000):
        for weight in (4, 20):  # the larger, the fewer steps
            A = scipy.sparse.random_array((m, m), density=5 / m, rng=rng, data_sampler=rng.standard_normal)
            yield f"random + {weight} I", (A + weight * scipy.sparse.eye_array(m)).tocsr()
    for m in (100, 1000):
        yield "dense random + 2 I", rng.standard_normal((m, m)) / m**0.5 + 2 * np.eye(m)
    for name in REAL:
        try:
            yield name, problems.load(name).A
        except ValueError as error:
            print(f"Skipped: {error}")


def _row(name: str, A, repeats: int) -> dict:
    b = np.random.default_rng(0).standard_normal(A.shape[0])
    runs = {
        "rkrylov": lambda: rkrylov.solve(A, b, restart=RESTART),
        "SciPy": lambda: scipy.sparse.linalg.gmres(A, b, rtol=RTOL, restart=RESTART),
    }
    steps = runs["rkrylov"]().iterations
    return {"name": name, "rows": A.shape[0], "steps": steps, "seconds": medians(runs, repeats * (1 + 200 // steps))}


def measure(repeats: int) -> list[dict]:
    return [_row(name, A, repeats) for name, A in _systems()]


def describe(rows: list[dict]) -> str:
    return "\n".join(
        f"{row['name']:<34} {row['rows']:5} rows {row['steps']:5} steps {row['seconds']['rkrylov'] * 1e3:8.2f} ms "
        f"{row['seconds']['SciPy'] / row['seconds']['rkrylov']:5.2f}x SciPy"
        for row in rows
    )
