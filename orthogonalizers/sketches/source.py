"""From a ``sketch=`` argument to a supply of sketches."""

import functools
from typing import Any

import numpy as np

from orthogonalizers.rows import Rows
from orthogonalizers.sketches.base import Sketch
from orthogonalizers.sketches.dense import Gaussian, Rademacher
from orthogonalizers.sketches.given import Identity, as_sketch
from orthogonalizers.sketches.sampling import LeverageSampling
from orthogonalizers.sketches.sparse_sign import CountSketch, SparseSign
from orthogonalizers.sketches.srht import SRHT

KINDS: dict[str, type[Sketch]] = {
    "sparse_sign": SparseSign,
    "gaussian": Gaussian,
    "rademacher": Rademacher,
    "srht": SRHT,
    "countsketch": CountSketch,
    "leverage": LeverageSampling,
}


def check_rng(rng: Any) -> None:
    is_seed = isinstance(rng, int | np.integer) and not isinstance(rng, bool)
    if is_seed and rng < 0:
        raise ValueError(f"rng must not be negative, got {rng!r}")
    if not (is_seed or rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence)):
        raise TypeError(f"rng must be an integer seed, a numpy.random.Generator or None, got {rng!r}")


@functools.lru_cache(maxsize=4)
def _first_seeds(seed: int) -> list[int]:
    return np.random.default_rng(seed).integers(2**63, size=16).tolist()


class _Seeds:
    """The numbers of ``default_rng(rng)``. Making that takes as long as a few steps of a small solve, so it waits."""

    def __init__(self, rng: Any) -> None:
        self._rng, self._drawn = rng, 0
        self._generator: np.random.Generator | None = None

    def __next__(self) -> int:
        known = _first_seeds(self._rng) if isinstance(self._rng, int) else []
        self._drawn += 1
        if self._drawn <= len(known):
            return known[self._drawn - 1]
        if self._generator is None:
            self._generator = np.random.default_rng(self._rng)
            self._generator.integers(2**63, size=len(known))
        return int(self._generator.integers(2**63))


class SketchSource:
    """Draws sketches of the kind that `sketch` names, or hands out the one sketch that it is.

    Attributes
    ----------
    size : int or None
        The size that the user fixed, if any.
    fixed : Sketch or None
        The user's own sketch, which cannot be drawn again.
    """

    def __init__(self, sketch: Any, size: int | None, rows: Rows, rng: Any) -> None:
        check_rng(rng)
        if size is not None and (not isinstance(size, int | np.integer) or size < 1):
            raise ValueError(f"sketch_size must be a positive integer, got {size!r}")
        self.rows, self.size = rows, size
        self.kind: type[Sketch] = SparseSign
        self.fixed: Sketch | None = None
        self.scores: np.ndarray | None = None  # for leverage sampling, set by a caller that knows the data
        self._rng = rng
        self._seeds = _Seeds(rng)
        self.can_repeat = isinstance(rng, int | np.integer)  # whether `seek` can go back
        if isinstance(sketch, str):
            if sketch not in KINDS:
                raise ValueError(f"sketch must be one of {', '.join(map(repr, KINDS))}, got {sketch!r}")
            self.kind = KINDS[sketch]
        elif isinstance(sketch, type) and issubclass(sketch, Sketch):
            self.kind = sketch
        elif sketch is not None:
            self.fixed = as_sketch(sketch, rows, "sketch")
            if size not in (None, self.fixed.size):
                raise ValueError(f"sketch_size={size!r} contradicts the given sketch's {self.fixed.size} rows")
            self.size = self.fixed.size

    def next_seed(self) -> int:
        return next(self._seeds)

    def seek(self, drawn: int) -> None:
        """Go on as a new source with the same seed would, after it has drawn so many sketches."""
        if self.can_repeat:
            self._seeds = _Seeds(self._rng)
            for _ in range(drawn):
                next(self._seeds)

    def require_oblivious(self) -> None:
        if self.kind is LeverageSampling:
            raise ValueError("sketch='leverage' needs all of the data in advance; use 'sparse_sign' or 'srht' here")

    def draw(self, size: int, nonzeros: int = 8) -> Sketch:
        """A new sketch of the user's size, else of about `size` rows, or the identity if that is hardly longer."""
        return self.draw_planned(size if 2 * size <= self.rows.total else self.rows.total, nonzeros)

    def draw_planned(self, size: int, nonzeros: int = 8) -> Sketch:
        """The same, for a caller that has weighed the size. It asks for the identity by 0, or by the rows' number."""
        if not size or (self.size is None and size >= self.rows.total):
            return Identity(self.rows.total)
        if self.fixed is not None:
            return self.fixed
        size, seed = self.size or size, self.next_seed()
        if self.kind is LeverageSampling:
            return LeverageSampling(size, self.scores, seed)
        if self.kind is SparseSign:
            return SparseSign(size, self.rows.total, seed, nonzeros)
        return self.kind(size, self.rows.total, seed)
