"""What every sketch is, and the counter-based random numbers that make its entries independent of any split."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from orthogonalizers.arrays import double, floating
from orthogonalizers.runtime.blas import serial_blas


class Bands(NamedTuple):
    """A sketch that adds each segment of `length` rows to each of its bands, with signs and a cyclic shift."""

    signs: np.ndarray  # bit b of byte i flips row i in band b; kernels read up to `SIGN_PADDING` bytes past the end
    shifts: np.ndarray  # a row for each segment, and a column for each band
    phase: int  # how far into its segment the first row is
    length: int


SIGN_PADDING = 64


class Sketch(ABC):
    """A real matrix Theta of `size` rows and `rows` columns that is never stored whole.

    Its entries depend on `seed` and the global row index alone, so the terms from any split of the rows add up to the
    same sketch. A subclass defines `_apply`.

    Parameters
    ----------
    size : int
        Rows of Theta.
    rows : int
        Rows of the data that it is applied to.
    seed : int
        The seed of its random entries.

    Examples
    --------
    >>> theta, x = sketches.SparseSign(size=32, rows=1000), np.arange(1000.0)
    >>> np.allclose(theta.apply(x[:400]) + theta.apply(x[400:], start=400), theta.apply(x))
    True
    """

    def __init__(self, size: int, rows: int, seed: int = 0) -> None:
        for name, value, least in ("size", size, 1), ("rows", rows, 0), ("seed", seed, 0):
            if not isinstance(value, int | np.integer) or value < least:
                raise ValueError(f"a sketch's {name} must be an integer of at least {least}, got {value!r}")
        self.size, self.rows, self.seed = int(size), int(rows), int(seed)

    def apply(self, X: Any, start: int = 0) -> np.ndarray:
        """``Theta[:, start:start + len(X)] @ X`` in double precision.

        Parameters
        ----------
        X : vector or matrix
            The data, or consecutive rows of it.
        start : int
            The index of X's first row in the whole data.
        """
        X, start = np.asarray(X), operator.index(start)
        if X.ndim == 1:
            return self.apply(X[:, None], start)[:, 0]
        if X.ndim != 2 or not 0 <= start <= self.rows - len(X):
            raise ValueError(f"shape {X.shape} from row {start} on does not fit a sketch of {self.rows} rows")
        dtype = floating(X.dtype, "X")
        if not X.size:
            return np.zeros((self.size, X.shape[1]), double(dtype))
        with serial_blas():
            P = self._apply(X.astype(dtype, copy=False), start)
        expected = self.size, X.shape[1]
        if np.shape(P) != expected:
            raise ValueError(f"{type(self).__name__}._apply must return shape {expected}, got {np.shape(P)}")
        return P

    def _is_reliable(self, dimension: int) -> bool:
        """Whether it embeds any space of this dimension but for a negligible chance. Others get checked."""
        return False

    @abstractmethod
    def _apply(self, X: np.ndarray, start: int) -> np.ndarray:
        """`apply` for a matrix of floating-point numbers whose rows are known to be in range."""

    def _stage(self, X: np.ndarray, start: int, parts: int) -> tuple[Any, Callable[[], np.ndarray]] | None:
        """`apply` as a kernel stage that can join another pass over X, if the sketch has one."""
        return None

    def _bands(self, start: int, count: int) -> Bands | None:
        """These columns of Theta in the form that compiled steps take, if the sketch has it."""
        return None


def random_words(seed: int, stream: int, first: int, count: int) -> np.ndarray:
    """Words ``first:first + count`` of one of the seed's streams of 64 random bits (SplitMix64)."""
    z = np.arange(first, first + count, dtype=np.uint64)
    z *= 0x9E3779B97F4A7C15
    z += np.random.SeedSequence([seed, stream]).generate_state(1, np.uint64)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        z ^= z >> shift
        z *= factor
    z ^= z >> 31
    return z


def random_bytes(seed: int, stream: int, first: int, count: int) -> np.ndarray:
    """Bytes ``first:first + count`` of the same stream."""
    words = random_words(seed, stream, first // 8, count // 8 + 2)
    return words.astype("<u8", copy=False).view(np.uint8)[first % 8 : first % 8 + count]
