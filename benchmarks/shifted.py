"""40 imaginary shifts, from a thousandth of A's diagonal up to all of it: solve_shifted against solve on each, with
no M and with M="auto". The shifted matrices are built beforehand."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

import rkrylov
from benchmarks import jobs
from benchmarks.systems import rows_for
from problems.benchmark.timing import medians


class Sweep(NamedTuple):
    name: str
    make: Callable[[], Any]
    restart: int | None = None


SWEEPS = (
    Sweep("convection(24, 3, 20)", partial(jobs.convection, 24, 3, 20)),
    Sweep("convection(24, 3, 20), restart=20", partial(jobs.convection, 24, 3, 20), restart=20),
    Sweep("poisson(120, 2)", partial(jobs.poisson, 120, 2)),
)


def compare(sweep: Sweep, repeats: int) -> dict:
    A = sweep.make()
    b = np.random.default_rng(0).standard_normal(A.shape[0])
    shifts = 1j * A.diagonal().mean() * np.geomspace(1e-3, 1, 40)
    matrices = [A + shift * scipy.sparse.eye_array(len(b), format="csr") for shift in shifts]

    def each(M: str | None) -> list[rkrylov.SolveResult]:
        return [rkrylov.solve(matrix, b, M=M, restart=sweep.restart) for matrix in matrices]

    together = partial(rkrylov.solve_shifted, A, b, shifts, restart=sweep.restart)
    seconds = medians({"together": together, "each": partial(each, None), "auto": partial(each, "auto")}, repeats)
    results = together()
    residuals = [np.linalg.norm(b - matrix @ result.x) for matrix, result in zip(matrices, results, strict=True)]
    steps = max(result.iterations for result in results)
    return {"name": sweep.name, "seconds": seconds, "steps": steps, "residual": max(residuals) / np.linalg.norm(b)}


def measure(repeats: int) -> list[dict]:
    return list(rows_for(SWEEPS, partial(compare, repeats=repeats)))


def describe(rows: list[dict]) -> str:
    lines = []
    for row in rows:
        seconds = row["seconds"]
        ours = seconds["together"]
        lines.append(
            f"{row['name']:<35}{ours:7.3f} s, {row['steps']:4} steps, residual {row['residual']:.1e}; "
            f"{seconds['each'] / ours:5.1f}x solve, {seconds['auto'] / ours:5.1f}x solve with 'auto'"
        )
    return "\n".join(lines)
