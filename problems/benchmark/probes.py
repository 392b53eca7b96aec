"""Watching a solve from outside, so that no timer or diagnostic goes into an algorithm."""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from orthogonalizers import Orthogonalizer
from orthogonalizers.arrays import adjoint, double
from orthogonalizers.basis import Basis
from orthogonalizers.runtime.blas import serial_blas
from orthogonalizers.runtime.threads import parallel_map, thread_count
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
        self.dtype, self.size = inner.dtype, inner.size

    def apply(self, X: np.ndarray, out: np.ndarray) -> None:
        self._watch.run(self._phase, self._inner.apply, X, out)


def _subclass(kind: type[Orthogonalizer], **methods: Callable[..., Any]) -> type[Orthogonalizer]:
    return type(kind.__name__, (kind,), methods)  # under the same name, which the solver's messages quote


def timed(kind: type[Orthogonalizer], watch: Stopwatch, phase: str) -> type[Orthogonalizer]:
    """The orthogonalizer `kind`, with its time added to `phase`."""
    return _subclass(
        kind,
        start=lambda self, basis, sketch: watch.run(phase, kind.start, self, basis, sketch),
        extend=lambda self, W: watch.run(phase, kind.extend, self, W),
    )


def gram_condition(G: np.ndarray) -> float:
    """cond(Q) from the upper triangle of Q^H Q, up to `CONDITION_LIMIT`."""
    if not np.isfinite(np.triu(G)).all():
        return CONDITION_LIMIT
    least, largest = np.linalg.eigvalsh(G, UPLO="U")[[0, -1]] if len(G) else (1, 1)
    return math.sqrt(largest / least) if largest < least * CONDITION_LIMIT**2 else CONDITION_LIMIT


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


class ConditionProbe:
    """Follows the Gram matrix of each basis that an orthogonalizer builds. That costs more than the solve itself."""

    def __init__(self) -> None:
        self._grams: dict[Basis, np.ndarray] = {}
        self._largest_finished = 1.0

    def attach(self, kind: type[Orthogonalizer]) -> type[Orthogonalizer]:
        """The orthogonalizer `kind`, reporting to this probe."""

        def start(orthogonalizer: Any, basis: Basis, sketch: Any) -> None:
            orthogonalizer._probed_basis = basis
            self._retire(basis)
            kind.start(orthogonalizer, basis, sketch)

        def extend(orthogonalizer: Any, W: np.ndarray) -> np.ndarray:
            R = kind.extend(orthogonalizer, W)
            self._extend(orthogonalizer._probed_basis)
            return R

        return _subclass(kind, start=start, extend=extend)

    def _retire(self, reused: Basis) -> None:
        """Close the books on the bases that the solver has cleared or, for one of another shape, dropped."""
        for basis in list(self._grams):
            if basis is reused or basis.capacity != reused.capacity:
                self._largest_finished = max(self._largest_finished, gram_condition(self._grams.pop(basis)))

    def _extend(self, basis: Basis) -> None:
        old = self._grams.get(basis, np.empty((0, 0), double(basis.dtype)))
        if basis.size > len(old):
            G = self._grams[basis] = np.pad(old, (0, basis.size - len(old)))
            G[:, len(old) :] = gram_columns(basis.blocks, len(old))

    def current(self) -> float:
        """The largest cond(Q) among the bases in use."""
        return max(map(gram_condition, self._grams.values()), default=1.0)

    def largest(self) -> float:
        """The largest cond(Q) of any basis so far."""
        return max(self._largest_finished, self.current())
