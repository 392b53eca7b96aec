"""The rules of `eigs`: the size of the basis, what a restart keeps, and when to stop."""

from collections.abc import Callable

import numpy as np

from rkrylov.krylov.keeping import Preference
from rkrylov.krylov.krylov_schur import KrylovSchur, RitzPairs
from rkrylov.krylov.plan import Plan
from rkrylov.operators.base import Operator
from rkrylov.policy.costs import product_work

# ARPACK's basis of 2 k + 1 vectors restarts too often where a restart costs many steps, as on a matrix of this order.
_LARGE, _LARGE_BASIS, _BASIS_BYTES = 1000, 40, 2e9
_KEPT_SHARE = 0.3  # of the basis beyond the wanted vectors
# The next eigenvalue is known to be unwanted once its residual is this share of its distance from the wanted ones.
_RESOLVED = 0.05
_FEW_CYCLES = 5  # that the search for a copy may take, beyond twice as many as the first search
_TIE = 100  # values that differ by less than so many residuals are the same
# Estimates aim at these shares of the tolerance, which leaves room for the errors of locking. The search starts again
# with the next if true residuals fail.
_AIMS = (0.1, 1e-3)

_PASSES_A_VECTOR = 1.6  # that a step spends on each vector of the basis, its share of the restart included
_HIGHEST_POWER, _NEARLY_THERE = 15, 1e-3
# A power spreads the wanted eigenvalues, and the smaller lose as much accuracy: so much at least and at most, and
# between those what the tolerance leaves above rounding. Its numbers stay within so many decades of 1.
_LEAST_SPREAD, _MOST_SPREAD, _ROUNDING, _RANGE = 30, 1e4, 1e-13, 25

# From Ritz values and their vectors to those of the user's problem, and whether each one's true residual passes.
Check = Callable[[np.ndarray, np.ndarray, float], tuple[np.ndarray, np.ndarray, np.ndarray]]
Found = tuple[np.ndarray, np.ndarray]  # eigenvalues and their vectors


def basis_size(rows: int, wanted: int) -> int:
    size = max(2 * wanted + 1, 20)
    if rows >= _LARGE:
        size = max(size, min(wanted + max(wanted, _LARGE_BASIS), int(_BASIS_BYTES / 16 / rows)))
    return min(size, rows)


def power_for(A: Operator, plan: Plan, pairs: RitzPairs, wanted: int, tolerance: float) -> int:
    """For the largest magnitudes, the power of A to search with, given the `pairs` of a first cycle with A itself.

    A^p has the same eigenvectors in the same order, and needs at least sqrt(p) times fewer steps. That pays while its
    products cost less than the rest of a step. An odd power keeps x and -x apart.
    """
    rows, sizes = A.size or 0, abs(pairs.values)
    if A.entries is None or rows < _LARGE or (pairs.residuals <= _NEARLY_THERE * sizes)[:wanted].all():
        return 1
    by_work = _PASSES_A_VECTOR * plan.restart * rows / max(product_work(A, rows), rows)
    spread = min(max(tolerance / _ROUNDING, _LEAST_SPREAD), _MOST_SPREAD)
    by_spread = np.log(spread) / np.log(sizes[0] / sizes[wanted - 1] + 1e-9)
    by_range = _RANGE / (abs(np.log10(sizes[0])) + 1e-9)
    power = np.nan_to_num(np.min([by_work, by_spread, by_range, _HIGHEST_POWER]))
    return 2 * int((power - 1) / 2) + 1 if power >= 1 else 1


class Search:
    """Restarts a `KrylovSchur` until `wanted` pairs have converged, and no further copy of their eigenvalues hides.

    A Krylov space holds one vector of each eigenspace. ARPACK finds the others only as rounding errors grow into them.
    Here the converged vectors are locked, and a new space from a random vector must show that the next eigenvalue is
    not among the wanted ones.
    """

    def __init__(
        self, process: KrylovSchur, wanted: int, preference: Preference, tolerance: float, epsilon: float
    ) -> None:
        self._process, self._wanted, self._preference = process, wanted, preference
        self._tolerance, self._epsilon, self.cycles = tolerance, epsilon, 0

    def _allowed(self, pairs: RitzPairs) -> np.ndarray:
        """The residuals that pass. As in ARPACK, they are relative to the eigenvalue unless that is nearly zero."""
        sizes = abs(pairs.values)
        return self._aim * np.maximum(sizes, self._epsilon ** (2 / 3) * sizes.max())

    def _count(self, pairs: RitzPairs) -> int:
        """The wanted ones, and the conjugate of the last if that comes next."""
        last, following = np.append(pairs.values, np.nan)[self._wanted - 1 : self._wanted + 1]
        return self._wanted + bool(last.imag > 0 and following == last.conjugate())

    def _converge(self, most_cycles: float, resolves_next: bool) -> tuple[RitzPairs, bool]:
        while True:
            pairs, self.cycles = self._process.expand(), self.cycles + 1
            count, size = self._count(pairs), len(pairs.values)
            passes = pairs.residuals <= self._allowed(pairs)
            is_done = bool(passes[:count].all())
            if is_done and resolves_next and count < size:
                distance = -np.diff(self._preference(pairs.values[count - 1 : count + 1])).item()
                is_done = bool(passes[count] or pairs.residuals[count] <= _RESOLVED * distance)
            if is_done or self.cycles >= most_cycles:
                return pairs, is_done
            self._process.restart(min(count + 1 + int(_KEPT_SHARE * (size - count)), size - 1))

    def _checked(self, pairs: RitzPairs, check: Check) -> Found:
        """The wanted pairs whose estimates and true residuals pass."""
        chosen = np.flatnonzero((pairs.residuals <= self._allowed(pairs))[: self._wanted])
        vectors = self._process.vectors(pairs.vectors[:, chosen if len(chosen) else [0]])[:, : len(chosen)]
        values, vectors, passes = check(pairs.values[chosen], vectors, abs(pairs.values).max())
        return values[passes], vectors[:, passes]

    def _with_copies(self, pairs: RitzPairs, found: Found, check: Check) -> Found:
        most_cycles = 2 * self.cycles + _FEW_CYCLES
        while len(found[0]) == self._wanted and not self._process.is_complete:
            self._process.restart(self._count(pairs), lock=True)
            before, (pairs, is_done) = pairs, self._converge(self.cycles + most_cycles, True)
            old, new = (self._preference(p.values[: self._wanted]) for p in (before, pairs))
            margin = _TIE * (self._allowed(before)[: self._wanted] + self._epsilon * abs(before.values).max())
            if not (is_done and (new > old + margin).any()):
                break
            found = self._checked(pairs, check)
        return found

    def run(self, start: np.ndarray | None, most_cycles: int, check: Check) -> Found:
        """Fewer than were wanted, if it has fallen short. A process that has been started goes on first."""
        for aim in _AIMS:
            self._aim = max(aim * self._tolerance, self._epsilon)
            if self.cycles or not self._process.has_started:
                self._process.start(start)
            pairs, is_done = self._converge(most_cycles, False)
            found = self._with_copies(pairs, self._checked(pairs, check), check)
            if len(found[0]) == self._wanted or not is_done or self._aim == self._epsilon:
                break
        return found
