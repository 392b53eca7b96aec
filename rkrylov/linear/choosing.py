"""Which preconditioner a `Solver` has built, what it has learnt of the others, and when to build one again."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from rkrylov.operators.base import Operator
from rkrylov.operators.costs import USUAL_REDUCTION
from rkrylov.operators.matching import FactorizationError
from rkrylov.policy.candidates import Candidates
from rkrylov.preconditioners.jacobi import Jacobi
from rkrylov.preconditioners.kind import Kind, SystemMatrix
from rkrylov.preconditioners.lu import Lu
from rkrylov.preconditioners.named import KINDS
from rkrylov.result import Attempt

Announce = Callable[[str], None]


class Built(NamedTuple):
    kind: Kind
    M: Operator | None
    is_outdated: bool = False  # it was built for an earlier matrix
    fewest_steps: float = 0.0  # for eight digits, in any solve so far
    excess_work: float = 0.0  # that solves have spent beyond those steps

    @property
    def entries(self) -> int:
        return 0 if self.M is None else self.M.entries or 0


class Chooser:
    """Chooses the preconditioner for one matrix: a `named` kind, or any if that is None, as for ``"auto"``. Threads may
    share it: it replaces what it remembers, and changes nothing in place.

    With a `direct_weight`, the caller solves by LU itself once that is next in turn, so it is not built here.

    Attributes
    ----------
    current : Built or None
        What solves start with.
    """

    def __init__(self, A: SystemMatrix, named: Kind | None, direct_weight: float | None = None) -> None:
        self.A = A
        self.named = named
        self.current: Built | None = None
        self._direct_weight = direct_weight
        self._candidates: Candidates[Kind] | None = None

    def among(self, kinds: list[Kind]) -> Candidates[Kind]:
        """Return the candidates among these `kinds` that fit in memory."""
        A = self.A
        estimates = {kind: kind.estimate(A) for kind in kinds if not kind.is_direct}
        return Candidates(
            rows=A.survey.rows,
            entries=A.operator.entries or 0,
            dtype=A.survey.dtype,
            memory_limit=A.memory_limit,
            estimates={kind: cost for kind, cost in estimates.items() if cost.memory <= A.memory_limit or self.named},
            direct=next((kind for kind in kinds if kind.is_direct), None),
            direct_cost=partial(Lu().estimate, A),
            direct_weight=self._direct_weight or 1.0,
            may_use_cg=A.may_be_definite,
        )

    @property
    def candidates(self) -> Candidates[Kind]:
        if self._candidates is None:
            kinds = [self.named] if self.named else [each for kind in KINDS for each in kind.candidates(self.A.survey)]
            self._candidates = self.among(kinds)
        return self._candidates

    def is_for_caller(self, kind: Kind) -> bool:
        return kind.is_direct and self._direct_weight is not None

    def _build(self, kind: Kind, announce: Announce) -> Built:
        announce(f"building {kind.name}")
        return Built(kind, None if self.is_for_caller(kind) else kind.build(self.A))

    def build_next(
        self, candidates: Candidates[Kind], columns: int, spent: float, announce: Announce, attempts: list[Attempt]
    ) -> tuple[Built | None, Candidates[Kind]]:
        """The first in turn that can be built, if any. Those that cannot leave the candidates, and join `attempts`."""
        for kind in candidates.in_turn(columns, spent):
            try:
                return self._build(kind, announce), candidates
            except (FactorizationError, MemoryError) as error:
                attempts.append(Attempt(kind.name, 0, str(error).partition(": try")[0] or "out of memory"))
                candidates = candidates.without(kind)
        return None, candidates

    def first(self, columns: int, announce: Announce, attempts: list[Attempt]) -> Built:
        """What a solve starts with. If a named kind cannot be built, that is an error."""
        if self.current is None and self.named is not None:
            self.current = self._build(self.named, announce)
        if self.current is None:
            built, left = self.build_next(self.candidates, columns, 0.0, announce, attempts)
            if self.current is None:  # or another thread has been faster
                self.remember(built or Built(Jacobi(scales=False), None), left)
        assert self.current is not None
        return self.current

    def remember(self, built: Built, candidates: Candidates[Kind]) -> None:
        self.current = built
        self._candidates = candidates

    def count_solve(self, steps: int, first: float, last: float, columns: int) -> None:
        """Note how many steps `current` has taken from one relative residual to another."""
        reduction = math.log(first / max(last, 1e-16)) if first > last else 0.0
        if (built := self.current) is None or not (steps and reduction > 1):
            return
        fewest = min(built.fewest_steps or math.inf, steps * USUAL_REDUCTION / reduction)
        excess_work = built.excess_work
        if built.is_outdated:
            excess = steps - fewest * reduction / USUAL_REDUCTION
            excess_work += excess * self.among([]).step_work(built.entries, steps, columns)
        if (fewest, excess_work) != (built.fewest_steps, built.excess_work):
            self.current = built._replace(fewest_steps=fewest, excess_work=excess_work)

    def for_matrix(self, A: Operator, may_be_definite: bool, announce: Announce) -> "Chooser":
        """Return the chooser for a new matrix. The preconditioner stays until its further steps have cost as much as
        building it again.

        That is never more than twice as dear as the best choice in hindsight.
        """
        old, built = self.A, self.current
        chooser = Chooser(SystemMatrix(A, old.memory_limit, old.may_round, old, may_be_definite), self.named)
        if built is None:
            return chooser
        is_alike = A.dtype == old.operator.dtype
        if is_alike and built.excess_work < built.kind.estimate(chooser.A, built.excess_work).setup:
            chooser.current = built._replace(is_outdated=True)
        elif self.named is not None:
            chooser.first(1, announce, [])
        if built.fewest_steps and (cost := chooser.candidates.estimates.get(built.kind)):
            chooser._candidates = chooser.candidates.with_estimate(built.kind, cost._replace(steps=built.fewest_steps))
        return chooser
