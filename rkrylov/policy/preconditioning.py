"""``M="auto"``: the cheapest preconditioner that works."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from orthogonalizers.arrays import double
from rkrylov.krylov.plan import Report
from rkrylov.krylov.system import System
from rkrylov.operators import as_operator, explicit_matrix
from rkrylov.operators.base import Operator
from rkrylov.policy.signs import NEGLIGIBLE, cycles_left, least_achieved
from rkrylov.preconditioners.level import factor_by_level
from rkrylov.preconditioners.matching import FactorizationError
from rkrylov.preconditioners.named import jacobi
from rkrylov.preconditioners.threshold import factor_by_threshold

_COPIES = 4  # of a factor's entries that are alive at once while SuperLU's result is converted


class Candidate(NamedTuple):
    name: str | None
    build: Callable[[Any], Any] | None


_NOTHING = Candidate(None, None)


def _candidates(A: Any, memory_limit: int) -> Iterator[Candidate]:
    """From cheap to strong."""
    entries, full_diagonal = max(A.nnz, 1), bool(A.diagonal().all())
    room = memory_limit / (entries * _COPIES * (double(A.dtype).itemsize + 4))  # in multiples of A's entries
    if room >= 1:
        name = "ilu0" if full_diagonal else "ilu0 with row matching"
        yield Candidate(name, partial(factor_by_level, level=0, ordering="natural", matching=not full_diagonal))
    yield Candidate("jacobi", jacobi) if full_diagonal else _NOTHING
    # No more than dense factors would take, nor than SuperLU's 32-bit sizes can count.
    most = min(room, 2 + 2 * A.shape[0] ** 2 / entries, 2**30 / entries)
    for drop_tol, fill in ((1e-4, 10), (1e-7, 50), (1e-14, 1000)) if most >= 2 else ():
        build = partial(factor_by_threshold, drop_tol=drop_tol, fill_factor=min(fill, most))
        yield Candidate(f"ilut (drop_tol={drop_tol:g})", build)


class Candidates:
    """The candidates for one matrix, and the one that solves start from."""

    def __init__(self, A: Operator, memory_limit: int) -> None:
        self._A = A
        self.listed = [*_candidates(explicit_matrix(A, "M='auto'"), memory_limit), _NOTHING]
        self.current: tuple[int, Operator | None] = (-1, None)
        self.build(0)

    def build(self, first: int) -> tuple[int, Operator | None]:
        """The first candidate from `first` on that can be built. The last is no preconditioner, and always can."""
        built = self.current  # read once, since another thread's solve may be changing it
        for index, (_, build) in enumerate(self.listed[first:], first):
            try:
                if index != built[0]:
                    M = None if build is None else as_operator(build(explicit_matrix(self._A, "M='auto'")), "M")
                    built = index, M
                break
            except (FactorizationError, MemoryError):
                continue
        self.current = built
        return built


class Selection:
    """One solve's way through the candidates. If none succeeds, it settles on the one that achieved most in a step."""

    def __init__(self, candidates: Candidates, rows: int) -> None:
        self._candidates, self._rates, self._settled, self._steps = candidates, dict[int, float](), False, 0
        # A factorization costs more steps' worth of time the larger the matrix is.
        self._budget = 150 + 5 * math.sqrt(rows)
        self._index, self._M = candidates.current

    def applied_to(self, system: System) -> System:
        return replace(system, M=self._M, preconditioner=self._candidates.listed[self._index].name)

    def review(self, report: Report, given_up: bool) -> bool:
        """Change the preconditioner if this one has failed, and say whether it did."""
        self._steps += report.length
        achieved = least_achieved(report)
        self._rates[self._index] = achieved / max(report.length, 1) if achieved > 0 else 0.0
        steps_left = cycles_left(report) * report.length if achieved > 0 else math.inf
        too_slow = self._steps > self._budget and steps_left > self._budget
        stalled = self._steps >= 90 and not achieved > NEGLIGIBLE
        if self._settled or not (given_up or too_slow or stalled):
            return False
        last, before = len(self._candidates.listed) - 1, self._index
        built = self._candidates.build(min(before + 1, last))
        if built[0] == last:
            self._settled = True
            best = max(self._rates, key=self._rates.__getitem__)
            built = self._candidates.build(best) if self._rates[best] > 0 else built
        (self._index, self._M), self._steps = built, 0
        return self._index != before
