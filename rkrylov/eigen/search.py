"""Restarting Krylov-Schur until the wanted pairs have converged, and no further copy of their eigenvalues hides."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from orthogonalizers.arrays import FLOAT64, epsilon
from rkrylov.eigen.copies import HiddenCopies
from rkrylov.eigen.noise import Noise
from rkrylov.krylov.krylov_schur import KrylovSchur, RitzPairs
from rkrylov.policy import eigenvalues as rules

_EPSILON = epsilon(FLOAT64)
# Residuals aim at this share of the tolerance, which leaves room for the errors of locking.
_AIM = 0.2
_LOWER_AIM = 0.03  # the factor by which the estimates aim lower, where they have not been low enough
_RESOLVED = 0.03  # the share of the wanted values' spread by which they may err
_FEW_CYCLES = 10  # after which the rest of a cycle adds little to the steps that were taken
_LEAST_STEPS = 10  # before the first test: with fewer, a start that holds little of an eigenvector could hide it


class Found(NamedTuple):
    """The pairs that have converged, the most wanted first."""

    values: np.ndarray
    vectors: np.ndarray
    cycles: int = 0
    may_lack_copies: bool = False


# From Ritz values, their vectors, a share of the tolerance and any dominant vectors, to the user's pairs that pass.
Check = Callable[[np.ndarray, np.ndarray, float, np.ndarray | None], Found]


class Search:
    """Finds the `wanted` pairs of a process that has been started. It tests them after each `stride` of steps.

    Converged vectors are locked for two reasons. A dominant eigenvalue's rounding errors would swamp the others. And a
    Krylov space holds one vector of each eigenspace, so further copies show only in a new space from a random vector.
    """

    def __init__(
        self, process: KrylovSchur, wanted: int, tolerance: float, stride: int, noise: Noise, check: Check
    ) -> None:
        self._process = process
        self._wanted = wanted
        self._aim = max(_AIM * tolerance, _EPSILON)
        self._stride = stride
        self._noise = noise
        self._check = check
        self._cycles = 0
        self._largest = 0.0  # of all Ritz values, in magnitude
        self._dominant: np.ndarray | None = None  # orthonormal vectors

    def _rounding(self, pairs: RitzPairs) -> np.ndarray:
        return self._noise.residuals(abs(pairs.values), self._largest)

    def _allowed(self, pairs: RitzPairs) -> np.ndarray:
        """The residuals that pass. As in ARPACK, they are relative to the eigenvalue."""
        return np.maximum(self._aim * abs(pairs.values), self._rounding(pairs))

    def _are_better(self, values: np.ndarray, others: np.ndarray, rounding: np.ndarray) -> np.ndarray:
        """Whether each value is more wanted than the other one, by more than their errors."""
        errors = np.maximum(self._aim / _AIM * abs(values), self._noise.tie * rounding)
        preference = self._process.preference
        return (preference(values) > preference(others) + errors) & (abs(values - others) > errors)

    def _count(self, pairs: RitzPairs) -> int:
        """How many of these pairs are wanted, beside the locked ones or in their place. Conjugates stay together."""
        locked = self._process.locked_values[: self._wanted]
        count = self._wanted - len(locked)
        challengers = slice(count, min(self._wanted, len(pairs.values)))
        values = pairs.values[challengers]
        count += int(self._are_better(values, locked[::-1][: len(values)], self._rounding(pairs)[challengers]).sum())
        last, following = np.append(pairs.values, [np.nan, np.nan])[[count - 1, count]]
        return count + bool(last.imag > 0 and following == last.conjugate())

    def _is_done(self, pairs: RitzPairs, copies: HiddenCopies | None) -> bool:
        count = self._count(pairs)
        passes = pairs.residuals <= self._allowed(pairs)
        if count or copies is None:
            if passes[:count].all():
                return True
            # Ritz values of a Hermitian operator prove that better eigenvalues exist. Others prove nothing yet.
            return copies is not None and copies.are_ruled_out and not self._process.is_hermitian
        return copies.are_ruled_out or bool(passes[0])

    def _cycle(self, copies: HiddenCopies | None, may_end: bool) -> tuple[RitzPairs, bool]:
        """It is tested on the way only if the search `may_end` in it."""
        process = self._process
        least = self._wanted + _LEAST_STEPS if copies is None else 0
        stride = self._stride if may_end else process.rows
        self._cycles += 1
        while True:
            pairs = process.expand(max(process.columns + stride, least))
            self._largest = max(self._largest, abs(pairs.values).max())
            if copies is not None:
                copies.update(pairs)
            is_done = self._is_done(pairs, copies)
            if is_done or process.is_full:
                return pairs, is_done

    def _restart(self, pairs: RitzPairs) -> None:
        self._process.restart(rules.kept_at_restart(self._count(pairs), len(pairs.values), self._cycles))

    def _lock_dominant(self, pairs: RitzPairs) -> bool:
        """Lock the pairs whose rounding errors keep the wanted ones from the tolerance, if there are any."""
        process = self._process
        sizes = abs(pairs.values)
        count = self._count(pairs)
        if not count:
            return False
        bulk = float(sizes[:count].min() if sizes[0] == sizes.max() else np.median(sizes))
        if not self._noise.swamps(sizes.max(), bulk, self._aim):
            return False
        has_converged = pairs.residuals <= np.maximum(self._aim * bulk, self._rounding(pairs))
        is_dominant = has_converged & (rules.DOMINANCE * sizes > sizes.max())
        dominant = int(np.cumprod(is_dominant[np.argsort(-sizes, kind="stable")]).sum())
        unwanted = max(dominant - int(is_dominant[:count].sum()), 0)
        if not dominant or (unwanted and not process.has_room(count + unwanted)):
            return False
        process.lock_dominant(dominant)
        self._dominant = process.locked_vectors()
        return True

    def _converge(self, last_cycle: float, copies: HiddenCopies | None = None) -> tuple[RitzPairs, bool]:
        """The last pairs, and whether they are what was asked for. A search that has stalled ends early."""
        first_cycle = self._cycles
        last_progress = self._cycles
        least_distance = math.inf
        while True:
            pairs, is_done = self._cycle(copies, may_end=self._cycles < first_cycle + _FEW_CYCLES)
            if copies is None and self._lock_dominant(pairs):
                least_distance = math.inf
                continue
            ratios = (pairs.residuals / self._allowed(pairs))[: max(self._count(pairs), 1)]
            distance = np.log2(np.fmax(ratios, 1)).sum()
            if distance < least_distance - 1:
                least_distance = distance
                last_progress = self._cycles
            has_stalled = rules.has_stalled(self._cycles - first_cycle, last_progress - first_cycle)
            if is_done or has_stalled or self._cycles >= last_cycle:
                return pairs, is_done
            self._restart(pairs)
            if copies is not None:
                copies.restart()

    def _checked(self, pairs: RitzPairs, share: float = 1) -> tuple[Found, np.ndarray]:
        """The wanted pairs whose estimates pass and whose true residuals meet a `share` of the tolerance. Also their
        Ritz values."""
        process = self._process
        count = self._count(pairs)
        passing = np.flatnonzero((pairs.residuals <= self._allowed(pairs))[:count])
        values, Y = process.with_locked(pairs, passing)
        kept = max(self._wanted - (min(count, self._wanted) - min(len(passing), self._wanted)), 0)
        values, Y = values[:kept], Y[:, :kept]
        if not len(values):
            return Found(values, np.empty((process.rows, 0))), values
        if self._noise.inverted_scale:
            Y = process.multiplied(Y, values)
        return self._check(values, process.vectors(Y), share, self._dominant), values

    def _suspects(self, pairs: RitzPairs, values: np.ndarray) -> np.ndarray:
        """Return the wanted `values` whose copy would displace another. A copy of the last would change nothing."""
        sizes = np.minimum(abs(values), abs(pairs.values).max())
        rounding = np.maximum(self._noise.residuals(sizes, self._largest), self._rounding(pairs).min())
        return values[self._are_better(values, values[-1:], rounding)]

    def _can_tell_apart(self, pairs: RitzPairs) -> bool:
        """Whether the wanted values are well enough conditioned for their residuals to tell a copy from a neighbour."""
        count = min(self._count(pairs), self._wanted)
        if self._process.is_hermitian or self._process.is_complete:
            return True
        if not count or not len(self._suspects(pairs, pairs.values[:count])):
            return True
        errors = (pairs.conditions * (pairs.residuals + self._rounding(pairs)))[:count]
        return bool(errors.max() <= _RESOLVED * abs(pairs.values[:count] - pairs.values[count - 1]).max())

    def _with_copies(self, pairs: RitzPairs, found: Found, values: np.ndarray, most_cycles: int) -> Found:
        """`values` are the Ritz values of what was `found`."""
        process = self._process
        further_cycles = rules.cycles_for_copies(self._cycles)
        while len(found.values) == self._wanted and not process.is_complete:
            if not len(suspects := self._suspects(pairs, values)):
                break
            process.lock(self._count(pairs), self._wanted)
            copies = HiddenCopies(process, suspects)
            pairs, is_done = self._converge(self._cycles + further_cycles, copies)
            if not is_done and process.is_hermitian and self._count(pairs):
                self._restart(pairs)
                pairs, _ = self._converge(self._cycles + most_cycles)
            elif not (is_done and self._count(pairs) and self._is_done(pairs, None)):
                return found._replace(may_lack_copies=not is_done)
            found, values = self._checked(pairs)
        return found

    def _is_at_rounding(self, pairs: RitzPairs) -> bool:
        """Whether aiming lower would change nothing."""
        is_noise = (self._aim * abs(pairs.values) <= self._rounding(pairs))[: self._wanted].all()
        return bool(is_noise) or self._aim == _EPSILON or self._process.is_complete

    def _aim_lower(self, pairs: RitzPairs) -> None:
        self._aim = max(_LOWER_AIM * self._aim, _EPSILON)
        self._restart(pairs)

    def _resolved(self, pairs: RitzPairs) -> RitzPairs | None:
        """Go on until the wanted values can be told apart. None if that takes too long, or rounding forbids it."""
        last_cycle = self._cycles + rules.cycles_to_resolve(self._cycles)
        while not self._can_tell_apart(pairs):
            if self._is_at_rounding(pairs):
                return None
            self._aim_lower(pairs)
            pairs, is_done = self._converge(last_cycle)
            if not is_done:
                return None
        return pairs

    def run(self, most_cycles: int) -> Found:
        """Search for the wanted pairs, and return fewer if it falls short."""
        found = self._run(most_cycles)
        return found._replace(cycles=self._cycles)

    def _run(self, most_cycles: int) -> Found:
        while True:
            pairs, is_done = self._converge(most_cycles)
            is_last = not is_done or self._is_at_rounding(pairs)
            found, values = self._checked(pairs, 1 if is_last else 2 * _AIM)
            if len(found.values) < self._wanted:
                if is_last:
                    return found
                self._aim_lower(pairs)
                continue
            if (resolved := self._resolved(pairs)) is None:
                return found._replace(may_lack_copies=True)
            if resolved is not pairs:
                found, values = self._checked(resolved)
            found = self._with_copies(resolved, found, values, most_cycles)
            if is_last or len(found.values) == self._wanted:
                return found
            # The errors of locking the others have spoilt a copy that needs far more accuracy, as that of a zero does.
            self._aim = max(self._aim**2, _EPSILON)
            most_cycles += self._cycles
            self._dominant = None
            self._process.start(None)
