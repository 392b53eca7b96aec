"""`lsqr` and `lsmr` against SciPy's, with the same arguments. SciPy is stopped at the largest ratio that counts."""

from functools import partial
from statistics import geometric_mean

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import rkrylov
from benchmarks import applications, jobs
from benchmarks.systems import rows_for
from problems.benchmark.timing import medians

LARGEST_RATIO = 6
_TOLERANCE = 1e-8
_PROBE_STEPS = 10


def regression(rows: int = 300_000, columns: int = 500, length: int = 10):
    rng = np.random.default_rng(0)
    places = np.repeat(np.arange(rows), length), rng.integers(0, columns, rows * length)
    return jobs.compressed(scipy.sparse.coo_array((rng.standard_normal(rows * length), places), (rows, columns)))


def collinear(rows: int = 300_000, columns: int = 500):
    """Each odd column is nearly the one before it, and the columns' scales span three decades."""
    A, rng = regression(rows, columns, 5), np.random.default_rng(1)
    mixing = scipy.sparse.kron(scipy.sparse.eye_array(columns // 2), [[1, 1], [0, 1e-2]])
    return jobs.compressed(A @ mixing @ scipy.sparse.diags_array(10 ** rng.uniform(-3, 0, columns)))


def gradient(n: int = 300):
    """The differences between neighbouring pixels, from which an image is to be recovered."""
    D, identity = scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n)), scipy.sparse.eye_array(n)
    return jobs.compressed(scipy.sparse.vstack([scipy.sparse.kron(D, identity), scipy.sparse.kron(identity, D)]))


# name: (the matrix's maker, damp)
CASES = {
    "regression": (regression, 0.0),
    "collinear regression": (collinear, 0.0),
    "gradient field": (gradient, 0.0),
    "rays(160, 90)": (partial(applications.rays, 160, 90), 1.0),
}


def compare(job: tuple, repeats: int) -> dict:
    function, name = job
    make, damp = CASES[name]
    A, rng = make(), np.random.default_rng(2)
    b = A @ rng.standard_normal(A.shape[1]) + 0.1 * rng.standard_normal(A.shape[0])
    ours, theirs = (
        partial(getattr(module, function), A, b, damp, _TOLERANCE, _TOLERANCE)
        for module in (rkrylov, scipy.sparse.linalg)
    )
    x, why, steps = ours()[:3]
    r = b - A @ x
    if why != 2 or np.linalg.norm(A.T @ r - damp**2 * x) > 10 * _TOLERANCE * np.linalg.norm(A.data) * np.linalg.norm(r):
        raise RuntimeError(f"{function} has not solved {name}")
    limit = "iter_lim" if function == "lsqr" else "maxiter"
    probe = medians({"ours": ours, "SciPy": partial(theirs, **{limit: _PROBE_STEPS})}, 1)
    theirs = partial(theirs, **{limit: int(2 * LARGEST_RATIO * _PROBE_STEPS * probe["ours"] / probe["SciPy"]) + 20})
    their_why, their_steps = theirs()[1:3]
    seconds = medians({"ours": ours, "SciPy": theirs}, repeats if probe["ours"] < 0.2 else 2, warm=False)
    row = {"name": f"{function}, {name}", "shape": A.shape, "seconds": seconds, "steps": (steps, their_steps)}
    return row | {"stopped": their_why == 7, "ratio": min(seconds["SciPy"] / seconds["ours"], LARGEST_RATIO)}


def measure(repeats: int) -> list[dict]:
    cases = [(function, name) for name in CASES for function in ("lsqr", "lsmr")]
    return list(rows_for(cases, partial(compare, repeats=repeats)))


def describe(rows: list[dict]) -> str:
    lines = [
        f"{row['name']:<28} {row['shape']!s:<17} {row['seconds']['ours']:6.3f} s {row['steps'][0]:5} steps, SciPy "
        f"{'stopped after ' * row['stopped']}{row['steps'][1]}  SciPy / ours {row['ratio']:.2f}"
        for row in rows
    ]
    ratios = [row["ratio"] for row in rows]
    return "\n".join([*lines, f"Geometric mean {geometric_mean(ratios):.2f}, least {min(ratios):.2f}"])
