"""An order of elimination that causes little fill, with the size and the cost of the factors that it will give."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from orthogonalizers.runtime.memory import aligned
from orthogonalizers.runtime.program import run, serial
from rkrylov.operators import canonical
from rkrylov.operators.survey import structure

_READS_AT_A_TIME = 2_000_000  # between two chances to give up, or to be interrupted
_DENSE = 10  # times the root of the order: a longer row would be read at nearly every step, so it is left to the end


class Fill(NamedTuple):
    """Holds the size and the cost of L and U together. The flops are real ones."""

    entries: float
    flops: float

    @property
    def column_length(self) -> float:
        """Estimate the length of the columns where the work is."""
        return self.flops / max(self.entries, 1)


class Ordering(NamedTuple):
    order: np.ndarray | None  # None if it was given up. The fill is then a lower bound
    fill: Fill


class Graph(NamedTuple):
    """A quotient graph, whose first nodes are the variables. `rkrylov.kernels.minimum_degree` explains the terms."""

    variables: int
    starts: np.ndarray
    lists: np.ndarray
    degrees: np.ndarray


def _is_dense(lengths: np.ndarray, rows: int) -> np.ndarray:
    return lengths > _DENSE * rows**0.5


def symmetric_graph(A: Any) -> Graph:
    """Return the graph of A + A^T, whose fill is that of elimination without pivoting."""
    pattern = structure(A)
    both = pattern + pattern.T.tocsr()
    return Graph(A.shape[0], both.indptr, both.indices, np.maximum(np.diff(both.indptr) - 1, 0))


def column_graph(A: Any) -> Graph:
    """Return the graph of A^T A, in which each row of A is an element.

    Its fill bounds that of any choice of pivots, but for the dense rows.
    """
    m, rows = A.shape[0], structure(A if A.has_canonical_format else canonical(A))
    columns, lengths = rows.T.tocsr(), np.diff(rows.indptr)
    column_degrees = columns @ np.where(_is_dense(lengths, m), 0, lengths - 1.0)
    row_degrees = rows @ (~_is_dense(np.diff(columns.indptr), m)).astype(float)
    starts = np.append(columns.indptr, rows.indptr[1:] + np.int64(columns.nnz))
    lists = np.append(columns.indices + m, rows.indices)
    return Graph(m, starts, lists, np.append(np.minimum(column_degrees, m - 1), row_degrees))


def _fill_of(pivots: np.ndarray, degrees: np.ndarray) -> Fill:
    """Return the fill of dense blocks of so many `pivots`, each with so many further rows and columns."""
    k, d = pivots.astype(float), degrees.astype(float)
    return Fill(float(k @ (k + 2 * d)), float(2 * k @ (k * k / 3 + k * d + d * d)))


def minimum_degree(graph: Graph, is_too_much: Callable[[Fill], bool]) -> Ordering:
    """It gives up once the fill so far, and that of the least degree in what remains, is too much."""
    from rkrylov.kernels import minimum_degree as kernels

    m = graph.variables
    lengths = np.diff(graph.starts)
    is_dense = _is_dense(lengths, m)
    has_elements = len(lengths) > m
    dense = np.flatnonzero(is_dense[:m])
    nodes = aligned((len(lengths),), kernels.NODE, zeroed=True)
    nodes["start"] = graph.starts[:-1]
    nodes["length"] = lengths
    nodes["degree"] = graph.degrees
    nodes["elements"][:m] = lengths[:m] if has_elements else 0
    nodes["weight"][:m] = ~is_dense[:m]
    nodes["parent"] = np.where(is_dense, 0, kernels.NONE)  # a dense row counts as absorbed
    nodes["seen_by"] = nodes["twin_of"] = kernels.NONE
    nodes["next_merged"] = np.arange(len(nodes))
    states = np.zeros(1, kernels.STATE)
    state = states[0]
    state["unqueued"] = m
    state["remaining"] = m - len(dense)
    state["used"] = graph.starts[-1]
    heads, hashed = (np.full(size, kernels.NONE, np.int32) for size in (m + 1, kernels.HASH_BUCKETS))
    lists = graph.lists[: state["used"]]
    pivots = np.empty(m, np.int32)

    by_fill = not has_elements  # which gains nothing on the looser degrees of A^T A
    entries = len(dense) ** 2.0
    flops = 2 * len(dense) ** 3 / 3
    counted = 0
    while state["remaining"]:
        if state["used"] + state["remaining"] > len(lists):
            old = lists
            lists = np.empty(2 * len(lists) + m, np.int32)
            lists[: len(old)] = old
        limit = int(state["reads"]) + _READS_AT_A_TIME
        run(serial(kernels.eliminate()(nodes, lists, len(lists), heads, hashed, pivots, states, limit, by_fill)))
        new = pivots[counted : state["steps"]]
        counted = state["steps"]
        fill = _fill_of(nodes["pivots"][new], nodes["degree"][new])
        entries += fill.entries
        flops += fill.flops
        least = float(min(state["least"], state["remaining"]))
        bound = Fill(entries + least * state["remaining"], flops + least**2 * state["remaining"] / 2)
        if state["remaining"] and is_too_much(bound):
            return Ordering(None, bound)

    order = np.empty(m, np.int32)
    run(serial(kernels.postorder()(nodes, pivots, int(state["steps"]), order)))
    order[m - len(dense) :] = dense
    return Ordering(order, Fill(entries, flops))
