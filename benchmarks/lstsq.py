"""Least squares with a Gaussian 500,000 x 100 matrix: rkrylov.lstsq against NumPy's."""

import numpy as np

import rkrylov
from problems.benchmark.timing import medians


def measure(repeats: int) -> dict:
    rng = np.random.default_rng(0)
    X, b = rng.standard_normal((500_000, 100)), rng.standard_normal(500_000)
    ours, theirs = rkrylov.lstsq(X, b)[0], np.linalg.lstsq(X, b)[0]
    runs = {"rkrylov": lambda: rkrylov.lstsq(X, b), "NumPy": lambda: np.linalg.lstsq(X, b)}
    difference = float(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs))
    return {"seconds": medians(runs, min(repeats, 3), warm=False), "difference": difference}


def describe(row: dict) -> str:
    ours, theirs = row["seconds"].values()
    return (
        f"{ours:.2f} s against {theirs:.2f} s: {theirs / ours:.1f}x. The solutions differ by {row['difference']:.0e}."
    )
