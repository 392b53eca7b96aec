"""Watching a solve from outside, so that no timer or diagnostic goes into an algorithm."""

import time
from collections import defaultdict
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from orthogonalizers import RGS, Orthogonalizer
from orthogonalizers.arrays import adjoint, double
from orthogonalizers.basis import Basis
from orthogonalizers.runtime.blas import serial_blas
from orthogonalizers.runtime.threads import parallel_map, thread_count
from orthogonalizers.sketches import Sketch
from orthogonalizers.sketches.given import Identity
from problems.benchmark.conditioning import GRAM_IS_ACCURATE, GrowingQR, condition_from, extreme_eigenvalues
from rkrylov.operators.base import Operator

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


def has_own_inner_product(kind: type[Orthogonalizer]) -> bool:
    """Whether only the method can tell it. The usual ones are computed here instead, always in double precision."""
    return kind.basis_coordinates not in (Orthogonalizer.basis_coordinates, RGS.basis_coordinates)


def own_gram_columns(method: Orthogonalizer, blocks: list[np.ndarray]) -> np.ndarray:
    """Return the inner products of the method's basis with the `blocks`, by its `basis_coordinates`."""
    columns = [method.basis_coordinates(block) for block in blocks]
    for block, products in zip(blocks, columns, strict=True):
        expected = method.basis.size, block.shape[1]
        if np.shape(products) != expected:
            name = type(method).__name__
            raise ValueError(f"{name}.basis_coordinates must return shape {expected}, got {np.shape(products)}")
    return np.hstack(columns)


def gram_condition(G: np.ndarray) -> float:
    """Return cond(Q) from the upper triangle of Q^H Q, up to `GRAM_LIMIT`."""
    return condition_from(*extreme_eigenvalues(G))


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
    orthogonality: float = 0.0  # ||I - Q^H Q||_2, in the method's inner product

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
    """One basis, as far as its blocks are final: its Gram matrices in the Euclidean and the method's inner product."""

    def __init__(self, basis: Basis, sketch: Sketch, in_full: bool) -> None:
        self.basis = basis
        self._sketch = None if isinstance(sketch, Identity) else sketch
        self._gram = np.empty((0, 0), double(basis.dtype))
        self._methods_gram: np.ndarray | None = None  # if it is another
        self._qr = GrowingQR(self._gram.dtype) if in_full else None
        self._sketches: list[np.ndarray] = []
        self._count = 0  # of the blocks so far
        self.quality = Quality()

    def catch_up(self, method: Orthogonalizer, blocks: list[np.ndarray]) -> None:
        new = blocks[self._count :]
        if not new:
            return
        self._count = len(blocks)
        known = self._gram if self._methods_gram is None else self._methods_gram
        self._gram = _grown(self._gram, blocks)
        if self._qr is not None and has_own_inner_product(type(method)):
            self._methods_gram = np.pad(known, (0, len(self._gram) - len(known)))
            self._methods_gram[:, len(known) :] = own_gram_columns(method, new)[: len(self._gram)]
        elif self._sketch is not None:
            self._sketches += map(self._sketch.apply, new)
            self._methods_gram = _grown(known, self._sketches)
        self._measure(blocks)

    def _measure(self, blocks: list[np.ndarray]) -> None:
        least, largest = extreme_eigenvalues(self._gram)
        condition = condition_from(least, largest)
        if self._qr is not None and condition > GRAM_IS_ACCURATE:
            with serial_blas():
                condition = self._qr.condition(blocks)
        if self._methods_gram is not None:
            least, largest = extreme_eigenvalues(self._methods_gram)
        self.quality = Quality(condition, max(1 - least, largest - 1))


def _relative_error(W: np.ndarray, basis: Basis, R: np.ndarray) -> float:
    """Return the relative error of W = Q R, in the Frobenius norm. It overwrites W."""
    norm, length = np.linalg.norm(W), max(_ENTRIES_A_PASS // max(basis.size, 1), 1)
    for top in range(0, len(W) if basis.size else 0, length):
        W[top : top + length] -= np.hstack([block[top : top + length] for block in basis.blocks], dtype=W.dtype) @ R
    return float(np.linalg.norm(W) / (norm or 1))


class BasisProbe:
    """Follows each basis that an orthogonalizer builds. That costs more than the solve itself.

    Unless it measures `in_full`, it keeps nothing as large as the basis and adds no reduction. Then cond(Q) ends at
    `GRAM_LIMIT`, a method's own inner product is not asked for, and the relation is not measured.

    Attributes
    ----------
    relation_error : float
        The largest relative error of any block in W = Q R, which for W = A Q_j is the Arnoldi relation.
    reads : list of int
        For each block but a basis's first, the vectors before it in which it has a nonzero coefficient.
    """

    def __init__(self, in_full: bool = False) -> None:
        self._followed: list[_Followed] = []
        self._worst_finished = Quality()
        self._in_full = in_full
        self.relation_error = 0.0
        self.reads: list[int] = []

    def attach(self, kind: type[Orthogonalizer]) -> type[Orthogonalizer]:
        """The orthogonalizer `kind`, reporting to this probe."""

        def start(orthogonalizer: Any, basis: Basis, sketch: Sketch) -> None:
            self._retire(basis)
            orthogonalizer._followed = _Followed(basis, sketch, self._in_full)
            self._followed.append(orthogonalizer._followed)
            kind.start(orthogonalizer, basis, sketch)

        def extend(orthogonalizer: Any, W: np.ndarray) -> np.ndarray:
            followed = orthogonalizer._followed
            basis = followed.basis
            size = basis.size
            given = W.astype(double(W.dtype)) if self._in_full else None
            R = kind.extend(orthogonalizer, W)
            is_delayed = kind.finish_last_block is not Orthogonalizer.finish_last_block
            followed.catch_up(orthogonalizer, basis.blocks[:-1] if is_delayed else basis.blocks)
            if given is not None and np.shape(R) == (basis.size, given.shape[1]):
                self.relation_error = max(self.relation_error, _relative_error(given, basis, R))
                if size:
                    self.reads.append(int(np.any(R[:size], axis=1).sum()))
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
