"""What a sparse factorization would cost. That follows from its fill, which only an ordering can tell.

An ordering takes a tenth to a half of the factorization's time, too much to spend where an iteration will win by far.
So it is first run on ever larger parts of the graph. Each gives a low estimate for the whole, and the analysis goes on
only while that is under what a rival would cost.
"""

from typing import Any, NamedTuple

import numpy as np

from orthogonalizers.runtime.lazy import cached_property
from rkrylov.direct import costs, patterns
from rkrylov.direct.ordering import Fill, Ordering, column_graph, minimum_degree, symmetric_graph
from rkrylov.operators.costs import Estimate
from rkrylov.operators.survey import Survey, without_noise

_SMALLEST_PART = 300  # rows
_GROWTH = 8  # from one part to the next
_CHEAP = 0.005  # of the rival's work: an ordering that costs less is not preceded by that of a smaller part
_GIVE_UP = 4  # an ordering ends early at so many times the rival's work, which leaves room for that estimate to rise
# From a part to the whole, a row's flops grow so many times as fast as the graph's width, since the part lacks the
# largest separators. Its entries grow as this power of the width.
_FLOP_GROWTH = 3
_ENTRY_GROWTH = 0.25
_PIVOTING_FILL = 0.5  # the share of its bound that LU with pivoting is found to reach


class FillState(NamedTuple):
    rows: int  # of the last part that has been ordered
    fill: Fill  # of the whole matrix: a low estimate, until there is an order
    order: np.ndarray | None
    problem: tuple[bool, int] | None = None  # what the order is for: whether it pivots, and the entries that count


class FillEstimate:
    """Estimates the fill of a factorization that `pivots`, or does not. Threads may share it."""

    def __init__(
        self, survey: Survey, pivots: bool, memory_limit: float, earlier: FillState | None = None, fits: bool = True
    ) -> None:
        """`earlier` is for the same pattern, in which other entries may have been zero.

        Unless the matrix `fits` the solver's integers, no memory is enough for it.
        """
        self._survey = survey
        self.pivots = pivots
        self._memory_limit = memory_limit
        self._fits = fits
        self.state = FillState(0, Fill(survey.entries, 0), None)
        if earlier is not None and earlier.order is not None and earlier.problem == (pivots, self.matrix.nnz):
            self.state = earlier

    @cached_property
    def matrix(self) -> Any:
        """What is to be factored."""
        return self._cleaned(self._survey.A)

    def _cleaned(self, A: Any) -> Any:
        return without_noise(A) if self._survey.has_noise and not self.pivots else A

    @property
    def cost(self) -> Estimate:
        return self._cost(self.state.fill)

    def _cost(self, fill: Fill) -> Estimate:
        survey = self._survey
        cost = costs.sparse_lu(survey.rows, survey.entries, fill.entries, fill.flops, survey.A.dtype)
        return cost if self._fits else cost._replace(memory=np.inf)

    def _exceeds(self, fill: Fill, work: float) -> bool:
        cost = self._cost(fill)
        return cost.setup > work or cost.memory > self._memory_limit

    def _next_part(self, done: int, work: float) -> int:
        rows = self._survey.rows
        if self._survey.zero_pivots > rows / 2:  # its rows do not go with its columns, so a part would tell nothing
            return rows
        cheap_rows = rows * _CHEAP * work / costs.ordering_work(rows, self._survey.entries)
        while rows > cheap_rows and rows // _GROWTH > max(done, _SMALLEST_PART):
            rows //= _GROWTH
        return rows

    def _widening(self, rows: int) -> float:
        """The widest level of the graph, over that of its first so many `rows`."""
        if rows == self._survey.rows or not len(widths := self._survey.levels.widths):
            return 1.0
        return float(widths.max() / widths[: np.searchsorted(np.cumsum(widths), rows) + 1].max())

    def _order_part(self, rows: int, work: float) -> Ordering:
        """The first so many `rows` of the search through the graph, with their fill scaled to the whole."""
        survey = self._survey
        scale = survey.rows / rows * (_PIVOTING_FILL if self.pivots else 1)
        widening = self._widening(rows)

        def scaled(fill: Fill) -> Fill:
            flops = fill.flops * (1 + _FLOP_GROWTH * (widening - 1))
            return Fill(scale * fill.entries * widening**_ENTRY_GROWTH, scale * flops)

        if rows < survey.rows:
            nodes = np.sort(survey.levels.order[:rows])
            part = self._cleaned(survey.A[nodes][:, nodes])
        else:
            part = self.matrix
        graph = column_graph(part) if self.pivots else symmetric_graph(part)
        order, fill = minimum_degree(graph, lambda fill: self._exceeds(scaled(fill), _GIVE_UP * work))
        return Ordering(order, scaled(fill))

    @cached_property
    def _orderings(self) -> patterns.Orderings:
        return patterns.recall(self._survey.rows, self.pivots, lambda: self.matrix)

    def _ordering(self, rows: int, work: float) -> Ordering:
        """`_order_part`, unless the pattern has come before."""
        ordering = self._orderings.get(rows)
        if ordering is None and (ordering := self._order_part(rows, work)).order is not None:
            self._orderings[rows] = ordering
            if rows == self._survey.rows:
                patterns.remember(self.matrix, self.pivots, self._orderings)
        return ordering

    def advance(self, work: float) -> None:
        """Go on until there is an order, or the factorization is known to exceed `work` or the memory limit."""
        state = self.state
        while state.order is None and not self._exceeds(state.fill, work):
            rows = self._next_part(state.rows, work)
            order, fill = self._ordering(rows, work)
            if order is None:
                state = state._replace(fill=fill)
            elif rows < self._survey.rows:
                state = FillState(rows, fill, None)
            else:
                state = FillState(rows, fill, order, (self.pivots, self.matrix.nnz))
            self.state = state
