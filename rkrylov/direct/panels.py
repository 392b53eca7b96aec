"""Triangular factors as dense panels: one, two or four columns that share a list of rows."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from orthogonalizers.arrays import double
from orthogonalizers.runtime.program import Job, parts_for, run, serial
from orthogonalizers.runtime.threads import parallel_map, thread_limit
from rkrylov.direct.supernodes import Supernodes

_LARGER_PARTS = 10  # times those of a product, since this starts a thread


class Panels(NamedTuple):
    """How the columns of both factors are grouped."""

    edges: np.ndarray
    of_column: np.ndarray
    lower_rows: np.ndarray  # how many each has in L

    @classmethod
    def of(cls, factors: Supernodes) -> "Panels":
        from rkrylov.kernels.panels import cut

        edges, counts, of_column = (np.zeros(factors.size + extra, np.int32) for extra in (1, 0, 0))
        count = np.zeros(1, np.int64)
        stage = cut()(factors.edges, factors.row_starts, edges, counts, of_column, panels=count)
        run(Job(len(factors.edges) - 1, [stage]))
        return cls(edges[: count[0] + 1], of_column, counts[: count[0]])

    @property
    def widths(self) -> np.ndarray:
        return np.diff(self.edges)


class Triangle(NamedTuple):
    """A unit lower triangle, I - N. Each panel of N is a row-major block, whose first rows are the panel's own columns
    after the first. Its imaginary parts count with the `sign`."""

    row_starts: np.ndarray
    value_starts: np.ndarray
    rows: np.ndarray
    values: np.ndarray
    sign: int = 1

    def conjugate(self) -> "Triangle":
        return self._replace(sign=-self.sign)

    def as_csc(self, panels: Panels, true_rows: np.ndarray) -> Any:
        """`true_rows` tells which row each number in `rows` stands for."""
        m, counts = len(panels.of_column), np.diff(self.row_starts)
        widths = np.repeat(panels.widths, counts)  # of each row of each panel
        firsts = np.repeat(panels.edges[:-1], counts)
        columns = np.arange(len(self.values)) - np.repeat(np.cumsum(widths) - widths - firsts, widths)
        rows = np.repeat(true_rows[self.rows], widths)
        values = self.values if self.sign == 1 else self.values.conj()
        N = scipy.sparse.csc_array((values, (rows, columns.astype(np.int32))), (m, m))
        return scipy.sparse.eye_array(m, format="csc") - N


def _blank(panels: Panels, counts: np.ndarray, dtype: np.dtype) -> Triangle:
    """Allocate a triangle with so many rows in each panel."""
    row_starts = np.append(0, np.cumsum(counts, dtype=np.int64))
    value_starts = np.append(0, np.cumsum(counts * panels.widths, dtype=np.int64))
    return Triangle(row_starts, value_starts, np.empty(row_starts[-1], np.int32), np.zeros(value_starts[-1], dtype))


def triangles_of(factors: Supernodes, panels: Panels, inverse_pivots: np.ndarray | None) -> list[Triangle]:
    """L, in double precision. Given the inverse of U's diagonal D, also the transpose of D^-1 U."""
    from rkrylov.kernels.panels import pack_lower, pack_upper

    dtype = double(factors.values.dtype)
    types = factors.values.dtype.type, dtype.type
    count = len(panels.lower_rows)
    L = _blank(panels, panels.lower_rows, dtype)
    given_L = factors.edges, factors.row_starts, factors.rows, factors.value_starts, factors.values
    lower = serial(pack_lower(*types)(*given_L, count, panels.edges, L.rows, L.values))
    if inverse_pivots is None:
        run(lower)
        return [L]

    def pass_over_U(*V: np.ndarray | None) -> np.ndarray:
        counts, last_met = np.zeros((2, count), np.int32)
        blocks = factors.edges, factors.value_starts, factors.values
        above = factors.upper_starts, factors.upper_rows, factors.upper_values
        pack = pack_upper(*types)
        run(serial(pack(*blocks, *above, count, panels.edges, panels.of_column, inverse_pivots, counts, last_met, *V)))
        return counts

    V = _blank(panels, pass_over_U(None, None, None, None), dtype)
    packings: tuple[partial[Any], ...] = (
        partial(run, lower),
        partial(pass_over_U, V.row_starts, V.value_starts, V.rows, V.values),
    )
    with thread_limit(parts_for(len(L.values) // _LARGER_PARTS)):
        parallel_map(lambda pack: pack(), packings)
    return [L, V]
