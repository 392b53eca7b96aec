"""Factoring every matrix with every method, and measuring the factors."""

import itertools
from collections.abc import Callable
from dataclasses import asdict
from functools import partial

import numpy as np

import rkrylov
from orthogonalizers import Orthogonalizer, QRResult
from orthogonalizers.arrays import adjoint, double
from orthogonalizers.block.importing import sketch_named
from orthogonalizers.runtime.blas import serial_blas
from orthogonalizers.small import dropping_columns
from problems.benchmark.probes import has_own_inner_product, own_gram_columns, subclass
from problems.benchmark.records import Record, finite, new_record
from problems.benchmark.stability.matrices import Family, generated, leading_columns
from problems.benchmark.stability.results import MEASURES, Setup
from problems.benchmark.style import own_look


def _condition(X: np.ndarray) -> float | None:
    return finite(np.linalg.cond(X.astype(double(X.dtype))))


def _factor(X: np.ndarray, kind: type[Orthogonalizer], setup: Setup, seed: int) -> tuple[QRResult, Orthogonalizer]:
    """Return the factors, and the orthogonalizer that has made them."""
    finished = []

    def finish_last_block(method: Orthogonalizer) -> None:
        kind.finish_last_block(method)
        finished.append(method)

    watched = subclass(kind, finish_last_block=finish_last_block)
    sketch = sketch_named(setup.sketch)
    with dropping_columns(setup.drop):
        f = rkrylov.orthogonalize(X, watched, setup.block_size, sketch=sketch, sketch_size=setup.sketch_size, rng=seed)
    return f, finished[-1]


def _gram(f: QRResult, method: Orthogonalizer) -> np.ndarray:
    """Return the Gram matrix of Q in the inner product of the method's `basis_coordinates`."""
    if f.rank and has_own_inner_product(type(method)):
        return own_gram_columns(method, method.basis.blocks)
    Q = f.Q.astype(double(f.Q.dtype))
    S = Q if f.sketch is None else f.sketch.apply(Q)
    return adjoint(S) @ S


def measure(X: np.ndarray, kind: type[Orthogonalizer], setup: Setup, seed: int) -> Record:
    """Measure one factorization, in double precision and the 2-norm. A rank of None stands for a breakdown."""
    unmeasured = dict.fromkeys(("rank", "sketch_size", *MEASURES))
    try:
        f, method = _factor(X, kind, setup, seed)
    except np.linalg.LinAlgError:
        return unmeasured
    Q = f.Q.astype(double(X.dtype))
    loss = np.eye(f.rank) - _gram(f, method)
    error = X - Q @ f.R
    if not (np.isfinite(loss).all() and np.isfinite(error).all()):
        return unmeasured
    kept = {"rank": f.rank, "sketch_size": f.sketch and f.sketch.size}
    if not f.rank:
        return unmeasured | kept
    return kept | {
        "orthogonality": finite(np.linalg.norm(loss, 2)),
        "condition": _condition(Q),
        "error": finite(np.linalg.norm(error, 2) / np.linalg.norm(X.astype(Q.dtype), 2)),
    }


def _series(
    family: Family, methods: dict[str, type[Orthogonalizer]], setup: Setup, seed: int, tell: Callable[[str], None]
) -> list[Record]:
    """One for each method. A point's x is the condition number that its matrix has, once rounded to the type."""
    series: list[Record] = [
        {"method": name, "needs_sketch": bool(kind().sketched), "look": own_look(kind), "seed": seed, "points": []}
        for name, kind in methods.items()
    ]
    for member, X in enumerate(family(seed)):
        tell(f"seed {seed}, matrix {member + 1}")
        facts = {"member": member, "columns": X.shape[1], "x": _condition(X)}
        for line, kind in zip(series, methods.values(), strict=True):
            line["rows"] = len(X)
            line["points"].append(facts | measure(X, kind, setup, seed))
    return series


def sweep(
    methods: dict[str, type[Orthogonalizer]],
    setup: Setup,
    tell: Callable[[str], None],
    matrices: dict[str, np.ndarray] | None = None,
) -> Record:
    """Run the methods over the user's `matrices`, or else the generated families.

    A seed makes those, and the sketches.
    """
    own = {name: leading_columns(X, setup.block_size) for name, X in (matrices or {}).items()}
    families = own or generated(setup)
    series = []
    for name, seed in itertools.product(families, range(setup.seed, setup.seed + setup.seeds)):
        with serial_blas(), np.errstate(all="ignore"):
            lines = _series(families[name], methods, setup, seed, partial(_tell_of, name, tell))
        series += [{"family": name, "generated": not own} | line for line in lines]
    return new_record("stability", setup=asdict(setup), series=series)


def _tell_of(family: str, tell: Callable[[str], None], news: str) -> None:
    tell(f"{family}, {news}")
