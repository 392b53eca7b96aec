"""Coarsening by smoothed aggregation (Vanek, Mandel and Brezina 1996): from a matrix to the next coarser one.

A matrix here is CSR or BSR with 32-bit indices, in double precision. P and R are in single precision. The coarse matrix
is the exact product with them, so their rounding does no harm.
"""

import functools
import os
import sys
import warnings
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any, NamedTuple

import numpy as np

from orthogonalizers.arrays import single
from rkrylov.preconditioners.row_building import (
    accumulator,
    arrays_of,
    block_shape,
    build_rows,
    compressed,
    over_rows,
    parts_of,
)

_DEPENDENT = 1e-10  # the share of a mode that must be new on an aggregate
_SAMPLED_ROWS = 1000


class Aggregates(NamedTuple):
    """What of a level's coarsening can serve another matrix with the same pattern."""

    is_strong: np.ndarray | None  # for each entry of A; None if all are
    numbers: np.ndarray  # of each node's aggregate, or -1 for a node that is left to the smoother
    count: int  # type: ignore[assignment]
    T: np.ndarray | None  # each node's block of the tentative prolongator, which fits the modes; None for ones
    coarse_modes: np.ndarray | None

    @property
    def width(self) -> int:
        """The coarse unknowns of an aggregate."""
        return 1 if self.T is None else self.T.shape[2]


def _kernels() -> Any:
    from rkrylov.kernels import coarsening

    return coarsening


@functools.cache
def _pyamg_routines() -> Any:
    """PyAMG's compiled aggregation alone, where it is in its usual place: the whole package takes 0.05 s to import."""
    name, package = "pyamg.amg_core.smoothed_aggregation", find_spec("pyamg")
    folders = [os.path.join(folder, "amg_core") for folder in (package and package.submodule_search_locations) or ()]
    if name not in sys.modules and (spec := PathFinder.find_spec(name, folders)) and spec.loader:
        spec.loader.exec_module(routines := module_from_spec(spec))
        return routines
    with warnings.catch_warnings():  # PyAMG changes the filters on import
        return import_module("pyamg.amg_core")


def _typical_strength(A: Any, scales: np.ndarray) -> float:
    """The median, over some rows, of the strongest entry off the diagonal."""
    rows = np.arange(0, len(scales), len(scales) // _SAMPLED_ROWS + 1)
    lengths = A.indptr[rows + 1] - A.indptr[rows]
    firsts = np.cumsum(lengths) - lengths
    places = np.repeat(A.indptr[rows] - firsts, lengths) + np.arange(lengths.sum())
    i, j = np.repeat(rows, lengths), A.indices[places]
    return float(np.median(np.maximum.reduceat(abs(A.data[places]) * scales[i] * scales[j] * (i != j), firsts)))


def strong_graph(A: Any, diagonal: np.ndarray, threshold: float) -> tuple[np.ndarray | None, np.ndarray, np.ndarray]:
    """Return which entries of a CSR matrix are strong, or None if all are, and the index arrays of those.

    An entry is strong if ``|a_ij| > threshold sqrt(|a_ii a_jj|)``, or if it is half a typical row's strongest.
    """
    scales = abs(diagonal)
    np.reciprocal(np.sqrt(scales, out=scales), out=scales)
    threshold = min(threshold, max(_typical_strength(A, scales) / 2, threshold / 8))
    is_strong = np.empty(A.nnz, np.uint8)
    starts = np.zeros_like(A.indptr)
    mark = _kernels().mark_strong(A.dtype.type)
    over_rows(A, mark(*arrays_of(A), scales, threshold, is_strong, counts=starts[1:]))
    if np.cumsum(starts, out=starts)[-1] == A.nnz:
        return None, A.indptr, A.indices
    indices = np.empty(starts[-1], np.int32)
    over_rows(A, _kernels().select_strong()(A.indptr, A.indices, is_strong, new_starts=starts, chosen=indices))
    return is_strong, starts, indices


def aggregate(A: Any, diagonal: np.ndarray, threshold: float, modes: np.ndarray | None) -> Aggregates:
    """Group the nodes with their strong neighbours. With `modes`, A is BSR and all neighbours count."""
    is_strong, starts, indices = strong_graph(A, diagonal, threshold) if modes is None else (None, A.indptr, A.indices)
    nodes = len(starts) - 1
    numbers, roots = np.empty(nodes, np.int32), np.empty(nodes, np.int32)
    count = _pyamg_routines().standard_aggregation(nodes, starts, indices, numbers, roots)
    fitted = (None, None) if modes is None or not count else _fit(numbers, count, modes)
    return Aggregates(is_strong, numbers, count, *fitted)


def _fit(numbers: np.ndarray, count: int, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The QR factorization of the `modes` on each aggregate."""
    nodes, width, size = len(numbers), modes.shape[1], len(modes) // len(numbers)
    members = np.argsort(numbers, kind="stable")[np.count_nonzero(numbers < 0) :].astype(np.int32)
    starts = np.searchsorted(numbers[members], np.arange(count + 1)).astype(np.int32)
    Q, R = np.empty((len(members), size, width), modes.dtype), np.empty((count * width, width), modes.dtype)
    arrays = starts, members, Q.ravel(), modes.ravel(), R.ravel()
    _pyamg_routines().fit_candidates(nodes, count, size, width, *arrays, _DEPENDENT)
    T = np.zeros((nodes, size, width), modes.dtype)
    T[members] = Q
    return T, R


def prolongator(A: Any, diagonal: np.ndarray, aggregates: Aggregates, radius: float, like: Any = None) -> Any:
    """``T - 4 / (3 radius) * (S @ T) / S.diagonal()``, where S is A with its weak entries moved to its diagonal.

    `radius` is the spectral radius of D^-1 A. `like` is the result for an earlier matrix with the same pattern.
    """
    size = block_shape(A)[0]
    width = aggregates.width
    count = aggregates.count
    smooth = _kernels().smooth_prolongator(A.dtype.type, single(A.dtype).type, size, width, aggregates.T is not None)
    damping = 4 / 3 / radius
    given = *arrays_of(A), diagonal, aggregates.is_strong, damping, aggregates.numbers, aggregates.T

    def operands(parts: int) -> tuple[Any, ...]:
        return *given, *accumulator(parts, count, size * width, A.dtype)

    shape = len(aggregates.numbers), count
    most = len(A.indices)
    return build_rows(smooth, operands, shape, (size, width), single(A.dtype), parts_of(A), most, like)


def restriction(P: Any) -> Any:
    """``P.conj().T``, in P's format."""
    height, width = block_shape(P)
    parts = parts_of(P)
    columns = P.shape[1] // width
    counts = np.zeros((parts, columns), np.int32)
    over_rows(P, _kernels().count_columns()(P.indptr, P.indices, counts, columns))
    ends = np.cumsum(counts.T, dtype=np.int32).reshape(columns, parts)
    starts = np.append(np.int32(0), ends[:, -1])
    places = ends.T - counts
    indices = np.empty(starts[-1], np.int32)
    values = np.empty((starts[-1], width, height), P.dtype)
    transpose = _kernels().transpose(P.dtype.type, height, width)
    over_rows(P, transpose(*arrays_of(P), np.ascontiguousarray(places), columns, indices, values))
    return compressed(starts, indices, values, P.shape[0] // height)


def multiplications(A: Any, P: Any) -> int:
    """Bound the number of multiplications of blocks in R A P."""
    counts = np.zeros(parts_of(A), np.int64)
    over_rows(A, _kernels().count_multiplications()(A.indptr, A.indices, P.indptr, counts))
    return int(counts.sum())


def galerkin(R: Any, A: Any, P: Any, like: Any = None) -> Any:
    """``R @ A @ P``, with 1 on the diagonal where a mode has vanished on its aggregate. Long rows are not sorted."""
    size, width = block_shape(P)
    nodes = len(P.indptr) - 1
    count = len(R.indptr) - 1
    product = _kernels().galerkin(A.dtype.type, P.dtype.type, size, width)

    def operands(parts: int) -> tuple[Any, ...]:
        coarse = accumulator(parts, count, width * width, A.dtype)
        fine = accumulator(parts, nodes, size * width, A.dtype)
        return *arrays_of(R), *arrays_of(A), *arrays_of(P), *coarse, nodes, *fine

    guess = min(len(A.indices), count**2)
    return build_rows(product, operands, (count, count), (width, width), A.dtype, parts_of(A), guess, like)
