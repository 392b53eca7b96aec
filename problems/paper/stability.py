"""Section 6.1: the stability of QR factorizations on three families of tall matrices."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

import rkrylov
from orthogonalizers.runtime.blas import serial_blas
from problems.benchmark.probes import gram_columns, gram_condition
from problems.benchmark.records import Record, finite, new_record
from problems.generated.tall import tall_deficient, tall_graded, tall_parametric

WELL_CONDITIONED = ("householder", "cholqr2", "scholqr2", "rcholqr", "rrrcholqr")
ORTHONORMAL = ("householder", "scholqr3", "rcholqr2", "rrrcholqr2")
MEASURES = ("condition", "orthogonality", "error", "rank")
_GRAM_RESOLVES = 1e5
_ROWS_A_PASS = 8192

Matrices = Iterator[tuple[float, np.ndarray]]


def _graded(m: int, n: int, points: int, seed: int) -> Matrices:
    for condition in np.logspace(0, 15, points):
        yield condition, tall_graded(m, n, 1 / condition, seed)


def _parametric(m: int, n: int, points: int, seed: int) -> Matrices:
    W = tall_parametric(m, n, np.float32)
    for i in np.unique(
        np.ceil(n * np.linspace(0.1, 1, points) ** 2).astype(int)
    ).tolist():  # closest where rank is lost
        yield i, np.ascontiguousarray(W[:, :i])


def _deficient(m: int, n: int, points: int, seed: int) -> Matrices:
    for sigma in np.logspace(0, 15, points):
        yield sigma, tall_deficient(m, n, sigma, seed)


class Family(NamedTuple):
    matrices: Callable[[int, int, int, int], Matrices]
    columns: int
    dtype: str
    tol: float  # the paper's tau
    points: int = 16


FAMILIES = {
    "graded": Family(_graded, 300, "float64", 4e-15),
    "parametric": Family(_parametric, 500, "float32", 2e-7),
    "deficient": Family(_deficient, 300, "float64", 5e-16),
}


def _pieces(X: np.ndarray) -> Iterator[np.ndarray]:
    return (X[top : top + _ROWS_A_PASS].astype(np.float64, copy=False) for top in range(0, len(X), _ROWS_A_PASS))


def _condition(Q: np.ndarray, G: np.ndarray) -> float:
    """Compute cond(Q) from the Gram matrix G if that is accurate, else by Householder QR, a few rows at a time."""
    if (condition := gram_condition(G)) < _GRAM_RESOLVES:
        return condition
    R: Any = np.empty((0, Q.shape[1]))
    for piece in _pieces(Q):
        R = np.linalg.qr(np.vstack([R, piece]), mode="r")
    return np.linalg.cond(R)


def orthogonality(G: np.ndarray) -> float | None:
    """||Q^T Q - I||_2 from the Gram matrix."""
    return finite(abs(np.linalg.eigvalsh(G - np.eye(len(G)))).max()) if np.isfinite(G).all() else None


def measure(X: np.ndarray, f: rkrylov.QRResult) -> Record:
    """The paper's measures of a real factorization, in float64. None stands for a breakdown."""
    with np.errstate(all="ignore"), serial_blas():
        if not f.rank or not np.isfinite(G := gram_columns([f.Q])).all():
            return dict.fromkeys(MEASURES)
        R, errors, norms = f.R[:, np.argsort(f.perm)].astype(np.float64), *np.zeros((2, X.shape[1]))
        for rows, Q in zip(_pieces(X), _pieces(f.Q), strict=True):
            difference = Q @ R - rows
            errors += np.einsum("ij,ij->j", difference, difference)
            norms += np.einsum("ij,ij->j", rows, rows)
        return {
            "condition": finite(_condition(f.Q, G)),
            "orthogonality": orthogonality(G),
            "error": finite(np.sqrt((errors / norms).max())),
            "rank": f.rank,
        }


def factor(X: np.ndarray, method: str, sketch: Any, sketch_size: int, tol: float, seed: int) -> rkrylov.QRResult | None:
    """The method as the paper states it, without `qr`'s checks and repairs. None if it breaks down."""
    options: dict[str, Any] = {"sketch": sketch, "sketch_size": sketch_size} if method.startswith("r") else {}
    if method.startswith("rrr"):
        options["tol"] = tol
    try:
        return rkrylov.qr(X, method, rng=seed, check=False, **options)
    except np.linalg.LinAlgError:
        return None


def _measured(X: np.ndarray, f: rkrylov.QRResult | None) -> Record:
    return dict.fromkeys(MEASURES) if f is None else measure(X, f)


def study_stability(name: str, rows: int, seed: int, tell: Callable[[str], None]) -> Iterator[Record]:
    """Every method on one family. The record is yielded each time that a matrix has been added to it."""
    family = FAMILIES[name]
    n, k = family.columns, 2 * family.columns
    setup = {"rows": rows, "columns": n, "dtype": family.dtype, "sketch": "srht", "sketch_size": k}
    series: list[Record] = [
        {"method": method, "points": []} for method in dict.fromkeys(WELL_CONDITIONED + ORTHONORMAL)
    ]
    record = new_record("paper", study=name, setup=setup | {"tol": family.tol, "seed": seed}, series=series)
    for i, (x, X) in enumerate(family.matrices(rows, n, family.points, seed)):
        for line in series:
            tell(f"matrix {i + 1} of {family.points}, {line['method']}")
            line["points"].append({"x": x} | _measured(X, factor(X, line["method"], "srht", k, family.tol, seed)))
        del X  # before the next is built
        yield record
