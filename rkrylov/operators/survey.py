"""A cheap look at a matrix: a sample of its rows, and a search through its graph."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from orthogonalizers.runtime.lazy import cached_property
from orthogonalizers.runtime.program import Job, parts_for, run, serial
from rkrylov.operators import canonical
from rkrylov.operators.matching import match_rows
from rkrylov.operators.probing import Symmetry
from rkrylov.operators.scaling import row_sizes

_SAMPLED_ENTRIES = 20_000
_SAMPLED_ROWS = 600
# A matrix of up to so many rows, or with this share of its entries, is treated as dense.
_SMALL = 200
DENSE_SHARE = 0.1
NEARLY_SYMMETRIC = 0.7  # the share of the entries that have one opposite
SHALLOW = 5  # a graph of fewer levels has no geometry
_NOISE = 1e-14  # of a row's largest entry
_NOISY = 0.1  # the share of such entries from which they are worth dropping, although the pattern then varies
_FULL_BLOCKS = 0.62  # the share of a node's block that is stored: elasticity on a regular grid has exact zeros
_HUB = 10  # a node with this many times the average degree, and more than sqrt(m) neighbours
# Rows are far apart from this distance on, where their entries of a vector have left the fastest caches.
_FAR = 4000
# A graph whose widest level, cubed, is this many times its entries is no band, so one search tells enough.
_TOO_WIDE = 20_000


class Levels(NamedTuple):
    """A breadth-first search. Each level separates the graph, and `order` is that of Cuthill and McKee."""

    order: np.ndarray
    widths: np.ndarray


def structure(A: Any) -> Any:
    return scipy.sparse.csr_array((np.ones(A.nnz, bool), A.indices[: A.nnz], A.indptr), shape=A.shape)


def renumbered(A: Any, order: np.ndarray) -> Any:
    """``A[order][:, order]``, with sorted rows."""
    from rkrylov.kernels import rows

    index = A.indices.dtype
    order = order.astype(index)
    place = np.empty(len(order), index)
    starts = np.zeros(len(order) + 1, index)
    place[order] = np.arange(len(order), dtype=index)
    np.cumsum(np.diff(A.indptr)[order], out=starts[1:])
    indices = np.empty(A.nnz, index)
    values = np.empty(A.nnz, A.dtype)
    renumber = rows.renumber(index.type, A.dtype.type)
    stage = renumber(A.indptr.astype(index, copy=False), A.indices, A.data, order, place, starts, indices, values)
    run(Job(len(order), [stage], parts_for(A.nnz)))
    result = scipy.sparse.csr_array((values, indices, starts), A.shape)
    result.sum_duplicates()
    return result


def without_noise(A: Any) -> Any:
    """Entries that are rounding errors in both their row and their column would only cause fill."""
    sizes, values, columns = row_sizes(A), A.data[: A.nnz], A.indices[: A.nnz]
    rows = np.repeat(np.arange(len(sizes)), np.diff(A.indptr))
    is_noise = (abs(values) <= _NOISE * np.minimum(sizes[rows], sizes[columns])) & (rows != columns)
    clean = scipy.sparse.csr_array((np.where(is_noise, 0, values), columns.copy(), A.indptr.copy()), A.shape)
    clean.eliminate_zeros()
    return clean


def breadth_first(A: Any, root: int, left_out: np.ndarray) -> Levels:
    from rkrylov.kernels.graph import search

    m = A.shape[0]
    index = A.indices.dtype
    order = np.empty(m + 1, index)
    ends = np.empty(m + 1, index)
    run(serial(search(index.type)(A.indptr, A.indices, m, root, left_out.astype(np.uint8), order, ends)))
    order[m - np.count_nonzero(left_out) : m] = np.flatnonzero(left_out)
    return Levels(order[:m], np.diff(ends[: ends[m]], prepend=0))


class Survey:
    """Finds the properties of a `stored` CSR matrix or array, with at least one row.

    Nothing is computed until it is asked for.
    """

    def __init__(self, stored: Any, same_pattern: "Survey | None" = None) -> None:
        self.stored = stored
        self.rows: int = stored.shape[0]
        self.dtype: np.dtype = stored.dtype
        known = vars(same_pattern) if same_pattern else {}
        vars(self).update({name: known[name] for name in ("levels", "local_order") if name in known})

    @cached_property
    def A(self) -> Any:
        """Return it as a CSR matrix."""
        return self.stored if scipy.sparse.issparse(self.stored) else scipy.sparse.csr_array(self.stored)

    @cached_property
    def sorted(self) -> Any:
        """The same, with sorted rows and no repeated entries."""
        return self.A if self.A.has_canonical_format else canonical(self.A)

    @property
    def entries(self) -> int:
        return max(self.A.nnz, 1)

    @cached_property
    def is_dense(self) -> bool:
        """Whether to treat the matrix so, however it is stored."""
        sample = self.stored
        if isinstance(sample, np.ndarray):
            sample = sample[:: self.rows // 20 + 1]
        entries = np.count_nonzero(sample) if isinstance(sample, np.ndarray) else sample.nnz
        return self.rows <= _SMALL or entries > DENSE_SHARE * sample.shape[0] * self.rows

    def has_pattern_of(self, other: "Survey") -> bool:
        A, B = self.stored, other.stored
        if not (scipy.sparse.issparse(A) and scipy.sparse.issparse(B)) or A.dtype != B.dtype:
            return False
        return np.array_equal(A.indptr, B.indptr) and np.array_equal(A.indices[: A.nnz], B.indices[: B.nnz])

    @cached_property
    def diagonal(self) -> np.ndarray:
        return self.stored.diagonal()

    @cached_property
    def zero_pivots(self) -> int:
        return self.rows - int(np.count_nonzero(self.diagonal))

    @cached_property
    def _sample(self) -> tuple[np.ndarray, Any]:
        """Return some rows' numbers, spaced irregularly so that they follow no pattern of a grid, and those rows."""
        count = max(min(_SAMPLED_ROWS, _SAMPLED_ENTRIES * self.rows // self.entries), 1)
        numbers = np.unique((np.arange(1, count + 1) * 0.618033988749895 % 1 * self.rows).astype(int))
        return numbers, self.A[numbers]

    @cached_property
    def _mirrored(self) -> tuple[np.ndarray, np.ndarray]:
        """The sampled entries off the diagonal, and those opposite them, over the size of their row."""
        numbers, rows = self._sample
        entries = rows.tocoo()
        i, j = numbers[entries.row], entries.col
        is_short = np.diff(self.A.indptr)[j] <= _HUB * self.entries / self.rows  # a look-up reads the whole row
        kept = (i != j) & (entries.data != 0) & is_short
        values, sizes = entries.data[kept], np.bincount(entries.row, abs(entries.data))[entries.row[kept]]
        opposite = np.asarray(self.A[j[kept], i[kept]]).ravel() if len(values) else values
        return values / sizes, opposite / sizes

    @property
    def pattern_symmetry(self) -> float:
        """The share of the entries that have one opposite."""
        values, opposite = self._mirrored
        return np.count_nonzero(opposite) / len(values) if len(values) else 1.0

    @cached_property
    def symmetry(self) -> Symmetry:
        """Measure the symmetry of the sample, off the diagonal."""
        values, opposite = self._mirrored
        return Symmetry.of(values, opposite, abs(values).sum() + abs(opposite).sum())

    @property
    def asymmetry(self) -> float:
        """Return 0 if A is symmetric or Hermitian, and 1 if it is triangular or skew."""
        return min(self.symmetry.hermitian, self.symmetry.symmetric)

    @cached_property
    def _sums(self) -> tuple[np.ndarray, np.ndarray]:
        """The sampled rows' sums and sums of magnitudes, over their diagonal entries where those are not zero."""
        numbers, rows = self._sample
        pivots = self.diagonal[numbers]
        sums, magnitudes = (np.asarray(part.sum(axis=1)).ravel()[pivots != 0] for part in (rows, abs(rows)))
        pivots = pivots[pivots != 0]
        coupled = magnitudes > abs(pivots)  # rows that only fix a value say nothing of the others
        sums, magnitudes, pivots = (part[coupled] if coupled.any() else part for part in (sums, magnitudes, pivots))
        return ((sums / pivots).real, magnitudes / abs(pivots)) if len(pivots) else (np.full(1, np.inf),) * 2

    @property
    def row_sum(self) -> float:
        """Return a typical row's sum over its diagonal: 0 for diffusion, more with a mass term, less for waves."""
        return float(np.median(self._sums[0]))

    @property
    def off_diagonal(self) -> float:
        """A typical row's other magnitudes, over its diagonal one. Below 1, the diagonal dominates."""
        return float(np.median(self._sums[1])) - 1

    @cached_property
    def has_noise(self) -> bool:
        """Whether many entries are rounding errors, as an assembly leaves them where terms cancel. The small entries of
        a badly scaled matrix are not, and show it by coming in all sizes."""
        rows = self._sample[1]
        sizes = abs(rows.data) / np.repeat(row_sizes(rows), np.diff(rows.indptr))
        noise, small = np.count_nonzero(sizes <= _NOISE), np.count_nonzero(sizes <= _NOISE**0.5)
        return bool(noise > _NOISY * rows.nnz and small - noise < noise / 5)

    @cached_property
    def unknowns_per_node(self) -> int:
        """Tell how many rows in turn have their entries in the same blocks of columns, as in elasticity."""
        numbers = self._sample[0][:40]
        for size in (6, 3, 2) if self.entries > 10 * self.rows else ():
            if self.rows % size == 0:
                rows = self.A[(numbers[:, None] // size * size + np.arange(size)).ravel()].tocoo()
                blocks = rows.row.astype(np.int64) // size * self.rows + rows.col // size
                if rows.nnz > _FULL_BLOCKS * size**2 * len(np.unique(blocks)):
                    return size
        return 1

    @cached_property
    def matched_rows(self) -> np.ndarray:
        return match_rows(canonical(self.A))

    @cached_property
    def _hubs(self) -> np.ndarray:
        return np.diff(self.A.indptr) > max(_HUB * self.entries / self.rows, self.rows**0.5)

    @cached_property
    def first_levels(self) -> Levels:
        """Search from the first node, without the hubs, which would bring all nodes close to each other."""
        return breadth_first(self.A, 0, self._hubs)

    @cached_property
    def levels(self) -> Levels:
        """The same from a far node, which makes them narrower."""
        first = self.first_levels
        if float(first.widths.max(initial=0)) ** 3 > _TOO_WIDE * self.entries:
            return first
        graph = self.A if self.pattern_symmetry > 0.95 else (structure(self.A) + structure(self.A).T).tocsr()
        widest = int(first.widths.argmax()) if len(first.widths) else 0
        # A level of one node is the end of the widest level's component, or the start of the next.
        last = widest + np.flatnonzero(np.append(first.widths[widest + 1 :], 1) == 1)[0]
        return breadth_first(graph, int(first.order[first.widths[: last + 1].sum() - 1]), self._hubs)

    @property
    def depth(self) -> float:
        """The levels of the graph's bulk: a lower bound on the steps of any method that acts only on neighbours."""
        widths = self.levels.widths.astype(float)
        return float(widths.sum() ** 2 / (widths @ widths)) if len(widths) else 1.0

    @cached_property
    def local_order(self) -> np.ndarray | None:
        """A numbering with far more locality than A's own, if there is one."""
        if self.rows < 2 * _FAR or self.zero_pivots:  # ILU of a saddle point needs the constraints last
            return None
        numbers, rows = self._sample
        steps = abs(np.repeat(numbers, np.diff(rows.indptr)) - rows.indices)
        distance = np.quantile(steps[steps > 0], 0.5) if steps.any() else 0
        return self.levels.order if distance > _FAR and distance > 2 * self.levels.widths.max() else None
