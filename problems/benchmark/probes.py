"""Watching a solve from outside, so that no timer or diagnostic goes into an algorithm."""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from orthogonalizers import Orthogonalizer
from orthogonalizers.arrays import adjoint, double
from orthogonalizers.basis import Basis
from orthogonalizers.runtime.blas import serial_blas
from orthogonalizers.runtime.threads import parallel_map, thread_count
from orthogonalizers.sketches import Sketch
from orthogonalizers.sketches.given import Identity
from rkrylov.operators.base import Operator

#: The largest condition number that a Gram matrix in float64 resolves. It stands for "this or more".
CONDITION_LIMIT = 1e7
_ENTRIES_A_PASS = 1 << 21


class Stopwatch:
    """Adds up the seconds spent in each named phase."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)

    def run(self, phase: str, function: Callable[..., Any], *args: Any) -> Any:
        start = time.perf_counter()
        result = function(*args)
        self.seconds[phase] += time.perf_counter() - start
        return result


class TimedOperator(Operator):
    def __init__(self, inner: Operator, watch: Stopwatch, phase: str) -> None:
        self._inner, self._watch, self._phase = inner, watch, phase
        self.dtype, self.size, self.entries, self.is_native = inner.dtype, inner.size, inner.entries, inner.is_native

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        self._watch.run(self._phase, self._inner.apply, X, out)


def subclass(kind: type[Orthogonalizer], **methods: Callable[..., Any]) -> type[Orthogonalizer]:
    return type(kind.__name__, (kind,), methods)  # under the same name, which the solver's messages quote


def timed(kind: type[Orthogonalizer], watch: Stopwatch, phase: str) -> type[Orthogonalizer]:
    """The orthogonalizer `kind`, with its time added to `phase`."""
    return subclass(
        kind,
        start=lambda self, basis, sketch: watch.run(phase, kind.start, self, basis, sketch),
        extend=lambda self, W: watch.run(phase, kind.extend, self, W),
    )


def _extreme_eigenvalues(G: np.ndarray) -> tuple[float, float]:
    """Return the least and the largest eigenvalue of a Gram matrix, given its upper triangle."""
    if not np.isfinite(np.triu(G)).all():
        return 0.0, math.inf
    return tuple(np.linalg.eigvalsh(G, UPLO="U")[[0, -1]].tolist()) if len(G) else (1.0, 1.0)


def _condition(least: float, largest: float) -> float:
    return math.sqrt(largest / least) if largest < least * CONDITION_LIMIT**2 else CONDITION_LIMIT


def gram_condition(G: np.ndarray) -> float:
    """cond(Q) from the upper triangle of Q^H Q, up to `CONDITION_LIMIT`."""
    return _condition(*_extreme_eigenvalues(G))


def gram_columns(blocks: list[np.ndarray], first: int = 0) -> np.ndarray:
    """Q^H Q[:, first:] in double precision for Q = [blocks], of which only a few rows at a time are copied."""
    width, dtype = sum(block.shape[1] for block in blocks), double(blocks[0].dtype)
    length = max(_ENTRIES_A_PASS // width, 1)

    def term(tops: range) -> np.ndarray:
        G = np.zeros((width, width - first), dtype)
        for top in tops:
            Q = np.hstack([block[top : top + length] for block in blocks], dtype=dtype)
            G += adjoint(Q) @ Q[:, first:]
        return G

    tops = range(0, len(blocks[0]), length)
    shares = min(thread_count(), len(tops))
    with serial_blas():
        return np.sum(parallel_map(term, [tops[i::shares] for i in range(shares)]), axis=0)


class Quality(NamedTuple):
    condition: float = 1.0  # of Q
    orthogonality: float = 0.0  # ||I - Q^H Q||_2, or the same for the sketch of Q if the method is sketched

    def worst(self, other: "Quality") -> "Quality":
        return Quality(*map(max, self, other))


def _grown(G: np.ndarray, blocks: list[np.ndarray]) -> np.ndarray:
    """The upper triangle of the blocks' Gram matrix, given that of the first few."""
    old, size = len(G), sum(block.shape[1] for block in blocks)
    if size > old:
        G = np.pad(G, (0, size - old))
        G[:, old:] = gram_columns(blocks, old)
    return G


class _Followed:
    """The Gram matrices of one basis and of its sketch, as far as its blocks are final."""

    def __init__(self, basis: Basis, sketch: Sketch) -> None:
        self.basis, self._sketch = basis, None if isinstance(sketch, Identity) else sketch
        self._gram = self._sketch_gram = np.empty((0, 0), double(basis.dtype))
        self._sketches: list[np.ndarray] = []
        self._quality: Quality | None = Quality()

    def catch_up(self, blocks: list[np.ndarray]) -> None:
        self._gram, self._quality = _grown(self._gram, blocks), None
        if self._sketch is not None:
            self._sketches += map(self._sketch.apply, blocks[len(self._sketches) :])
            self._sketch_gram = _grown(self._sketch_gram, self._sketches)

    @property
    def quality(self) -> Quality:
        if self._quality is None:
            extremes = _extreme_eigenvalues(self._gram)
            least, largest = extremes if self._sketch is None else _extreme_eigenvalues(self._sketch_gram)
            self._quality = Quality(_condition(*extremes), max(1 - least, largest - 1))
        return self._quality


def _relative_error(W: np.ndarray, basis: Basis, R: np.ndarray) -> float:
    """Return the relative error of W = Q R, in the Frobenius norm. It overwrites W."""
    norm, length = np.linalg.norm(W), max(_ENTRIES_A_PASS // max(basis.size, 1), 1)
    for top in range(0, len(W) if basis.size else 0, length):
        W[top : top + length] -= np.hstack([block[top : top + length] for block in basis.blocks], dtype=W.dtype) @ R
    return float(np.linalg.norm(W) / (norm or 1))


class BasisProbe:
    """Follows each basis that an orthogonalizer builds. That costs more than the solve itself.

    Attributes
    ----------
    relation_error : float
        The largest relative error of any block in W = Q R, which for W = A Q_j is the Arnoldi relation. It is measured
        only `with_relation`.
    """

    def __init__(self, with_relation: bool = False) -> None:
        self._followed: list[_Followed] = []
        self._worst_finished = Quality()
        self._with_relation, self.relation_error = with_relation, 0.0

    def attach(self, kind: type[Orthogonalizer]) -> type[Orthogonalizer]:
        """The orthogonalizer `kind`, reporting to this probe."""

        def start(orthogonalizer: Any, basis: Basis, sketch: Sketch) -> None:
            self._retire(basis)
            orthogonalizer._followed = _Followed(basis, sketch)
            self._followed.append(orthogonalizer._followed)
            kind.start(orthogonalizer, basis, sketch)

        def extend(orthogonalizer: Any, W: np.ndarray) -> np.ndarray:
            followed, given = orthogonalizer._followed, W.astype(double(W.dtype)) if self._with_relation else None
            R, basis = kind.extend(orthogonalizer, W), followed.basis
            is_delayed = kind.finish_last_block is not Orthogonalizer.finish_last_block
            followed.catch_up(basis.blocks[:-1] if is_delayed else basis.blocks)
            if given is not None and np.shape(R) == (basis.size, given.shape[1]):
                self.relation_error = max(self.relation_error, _relative_error(given, basis, R))
            return R

        return subclass(kind, start=start, extend=extend)

    def _retire(self, reused: Basis) -> None:
        """Close the books on the bases that the solver has cleared or, for one of another shape, dropped."""
        for followed in list(self._followed):
            if followed.basis is reused or followed.basis.capacity != reused.capacity:
                self._worst_finished = self._worst_finished.worst(followed.quality)
                self._followed.remove(followed)

    def current(self) -> Quality:
        """The worst among the bases in use."""
        return reduce(Quality.worst, (followed.quality for followed in self._followed), Quality())

    def worst(self) -> Quality:
        """Return the worst quality of any basis so far."""
        return self._worst_finished.worst(self.current())
