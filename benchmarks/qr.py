"""Tall-and-skinny QR in float64 against LAPACK and shifted CholeskyQR3: ``python -m benchmarks.qr``."""

import argparse
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.linalg

import rkrylov
from problems.benchmark.timing import medians

SHAPES = ((1_000_000, 32), (500_000, 100), (250_000, 300))
LOW_RANK = 10
OURS = ("rcholqr2", "auto", "scholqr3", "rrrcholqr2")
# Ours, what it is compared with, and the speed-up to reach.
FULL_RANK_TARGETS = (
    ("rcholqr2", "scipy", 5.0),
    ("auto", "scipy", 5.0),
    ("rcholqr2", "scholqr3", 1.6),
    ("rrrcholqr2", "scipy, pivoting", 5.0),
)
LOW_RANK_TARGETS = (("rrrcholqr2", "scipy", 30.0),)


def contenders(X: np.ndarray) -> dict[str, Callable[[], object]]:
    """LAPACK gets X in Fortran order, and ours get it in C order. None may overwrite it."""
    lapack = partial(scipy.linalg.qr, np.asfortranarray(X), mode="economic")
    ours = {name: partial(rkrylov.qr, X, name) for name in OURS}
    return {"scipy": lapack, "scipy, pivoting": partial(lapack, pivoting=True), **ours}


def verify(X: np.ndarray, f: rkrylov.QRResult, rank: int) -> None:
    """A fast wrong answer must not be timed."""
    probe = np.random.default_rng(1).standard_normal((X.shape[1], 1))
    image = X @ probe
    error = np.linalg.norm(f.Q @ (f.R @ probe[f.perm]) - image) / np.linalg.norm(image)
    loss = np.linalg.norm(f.Q.T @ f.Q - np.eye(f.rank), 2)
    if not (f.rank == rank and error < 1e-13 and loss < 1e-13):
        raise RuntimeError(f"{f.method} gave rank {f.rank} of {rank}, error {error:.1e}, orthogonality {loss:.1e}")


def compare(X: np.ndarray, rank: int, targets: Sequence[tuple[str, str, float]], repeats: int) -> None:
    names = {name for ours, theirs, _ in targets for name in (ours, theirs)}
    for name in names.intersection(OURS):
        verify(X, rkrylov.qr(X, name), rank)  # this also loads the kernels
    runs = {name: run for name, run in contenders(X).items() if name in names}
    seconds = medians(runs, repeats, warm=False, shuffled=True)
    for ours, theirs, target in targets:
        print(
            f"| {len(X):,} x {X.shape[1]} | {rank} | {ours} | {seconds[ours]:.3f} | {theirs} | {seconds[theirs]:.3f} "
            f"| {seconds[theirs] / seconds[ours]:.2f} | {target:g} |",
            flush=True,
        )


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5, help="interleaved runs of each method (default: 5)")
    parser.add_argument("--scale", type=float, default=1.0, help="multiply the numbers of rows by this")
    options, rng = parser.parse_args(argv), np.random.default_rng(0)
    shapes = [(max(round(m * options.scale), n), n) for m, n in SHAPES]
    print("| X | rank | ours | seconds | against | seconds | speed-up | target |\n" + "| --- " * 8 + "|")
    for m, n in shapes:
        compare(rng.standard_normal((m, n)), n, FULL_RANK_TARGETS, options.repeats)
    m, n = shapes[-1]
    X = rng.standard_normal((m, LOW_RANK)) @ rng.standard_normal((LOW_RANK, n))
    compare(X, LOW_RANK, LOW_RANK_TARGETS, options.repeats)


if __name__ == "__main__":
    main()
