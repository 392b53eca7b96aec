"""Coarsening by smoothed aggregation (Vanek, Mandel and Brezina 1996): from a matrix to its prolongator."""

import warnings
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from orthogonalizers.runtime.threads import parallel_map, thread_count

_POWER_STEPS = 8
_THREADED_ENTRIES = 100_000


class Aggregates(NamedTuple):
    """A level's tentative prolongator, which fits the near-null space on each aggregate, and that space below it."""

    T: Any
    modes: np.ndarray | None  # None for the constant vector


def _pyamg() -> Any:
    with warnings.catch_warnings():  # PyAMG changes the filters on import
        import pyamg.aggregation

    return pyamg.aggregation


def row_sums(A: Any, values: np.ndarray) -> np.ndarray:
    """Of a matrix with the pattern of A, whose rows all have entries."""
    return np.add.reduceat(values, A.indptr[:-1])


def product(A: Any, B: Any) -> Any:
    """SciPy's ``A @ B`` of CSR or BSR matrices, a share of the rows on each thread."""
    if A.nnz + B.nnz < _THREADED_ENTRIES or thread_count() == 1:
        return A @ B
    height = getattr(A, "blocksize", (1,))[0]
    edges = np.searchsorted(A.indptr, np.linspace(0, A.indptr[-1], thread_count() + 1))
    edges[-1] = len(A.indptr) - 1

    def share(rows: tuple[int, int]) -> Any:
        starts = A.indptr[rows[0] : rows[1] + 1]
        part = type(A)((1, 1))
        part._shape, own = (height * (len(starts) - 1), A.shape[1]), slice(starts[0], starts[-1])
        part.indptr, part.indices, part.data = starts - starts[0], A.indices[own], A.data[own]
        return part @ B

    parts = parallel_map(share, pairwise(np.unique(edges).tolist()))
    offsets = np.cumsum([0] + [part.indptr[-1] for part in parts]).tolist()
    starts = np.concatenate([[0], *(part.indptr[1:] + offset for part, offset in zip(parts, offsets, strict=False))])
    data, indices = (np.concatenate([getattr(p, name)[: p.indptr[-1]] for p in parts]) for name in ("data", "indices"))
    return type(parts[0])((data, indices, starts.astype(indices.dtype)), (A.shape[0], B.shape[1]))


def spectral_radius(A: Any, diagonal: np.ndarray) -> float:
    """Of D^-1 A, for a CSR matrix: Gershgorin's bound where that is near 2, as for diffusion, else by iteration."""
    bound = (row_sums(A, abs(A.data)) / abs(diagonal)).max()
    if bound < 2.1:
        return 2.0
    scales = 1 / np.sqrt(abs(diagonal))
    x = np.random.default_rng(0).random(len(diagonal)) - 0.5
    for _ in range(_POWER_STEPS):
        x = scales * (A @ (scales * (x / np.linalg.norm(x))))
    return float(min(max(1.1 * np.linalg.norm(x), 1.5), bound))


def strong_part(A: Any, diagonal: np.ndarray, threshold: float) -> Any:
    """The CSR matrix A with its weak entries moved to the diagonal, which keeps its row sums.

    An entry is strong if ``|a_ij| > threshold sqrt(|a_ii a_jj|)``, or if it is half a typical row's strongest.
    """
    counts, scales = np.diff(A.indptr), (1 / np.sqrt(abs(diagonal)))
    strength = abs(A.data) * scales[A.indices]
    strength *= np.repeat(scales, counts)
    on_diagonal = A.indices == np.repeat(np.arange(len(counts), dtype=A.indices.dtype), counts)
    strongest = np.maximum.reduceat(np.where(on_diagonal, 0, strength), A.indptr[:-1])
    threshold = min(threshold, max(np.median(strongest[:: len(counts) // 1000 + 1]) / 2, threshold / 8))
    is_weak = strength <= threshold
    if not is_weak.any():
        return A
    values = np.where(is_weak, 0, A.data)
    lumped = diagonal + row_sums(A, A.data - values)
    values[on_diagonal] = np.where(abs(lumped) > 0.01 * abs(diagonal), lumped, diagonal)
    strong = scipy.sparse.csr_array((values, A.indices.copy(), A.indptr.copy()), A.shape)
    strong.eliminate_zeros()
    return strong


def aggregate(strong: Any, modes: np.ndarray | None) -> Aggregates:
    """Group the nodes of a CSR or BSR matrix with their neighbours. Those that have none are left to the smoother."""
    nodes = len(strong.indptr) - 1
    graph = scipy.sparse.csr_array((np.ones(len(strong.indices), bool), strong.indices, strong.indptr), (nodes, nodes))
    groups = _pyamg().standard_aggregation(graph)[0]
    if modes is None or not groups.nnz:
        return Aggregates(groups.astype(strong.dtype), None)
    return Aggregates(*_pyamg().fit_candidates(groups, modes))


def prolongator(strong: Any, T: Any, radius: float) -> Any:
    """T after a step of damped Jacobi, given the spectral `radius` of D^-1 A."""
    P = product(strong, T)
    weights = (-4 / 3 / radius / strong.diagonal()).reshape(len(P.indptr) - 1, -1)
    if P.format == "bsr":
        P.data *= np.repeat(weights, np.diff(P.indptr), axis=0)[:, :, None]
    else:
        P.data *= np.repeat(weights[:, 0], np.diff(P.indptr))
    return P + T
