"""The Taylor series of the exponential, in substeps (Al-Mohy and Higham 2011)."""

import math
from typing import Any

import numpy as np

from orthogonalizers.arrays import as_real, column_norms
from orthogonalizers.listing.terms import Numbers, Vector
from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.memory import aligned
from orthogonalizers.runtime.program import parts_for
from orthogonalizers.runtime.signature import Record
from rkrylov.krylov.listing import MethodListing
from rkrylov.operators.base import Operator

MOST_TERMS = 55
REACH = 9.9  # the largest step times the norm for which so many terms have a backward error under the roundoff
ROUNDOFF = 2.0**-53
_DRIFT = 8  # powers of two, by which a column's norm may leave 1. The series ends by the norm of the whole block
_LARGEST_GROWTH = 100  # whose exponential leaves room for a column's own
_BEYOND_RANGE = 5000  # powers of two

STATE = np.dtype(
    [
        *((name, np.int64) for name in ("has_ended", "terms")),
        *((name, np.float64) for name in ("step", "negligible", "factor", "squared_term", "last_term", "squared_sum")),
        *((name, np.complex128) for name in ("shift", "shifted_factor")),
    ]
)


@kernel
def taylor_factor() -> Any:
    """Set the factors of the next term, unless the last two have added nothing."""

    def run(s: Record[STATE]) -> None:
        term = np.sqrt(s.squared_term)
        s.has_ended = term + s.last_term < s.negligible * np.sqrt(s.squared_sum)
        s.last_term = term
        s.terms += 1
        s.factor = s.step / s.terms
        s.shifted_factor = s.factor * s.shift

    return run


class Taylor:
    """exp(t A) X for a block, as exp(t shift) exp(t (A - shift I)) X. `norm` bounds the growth of that matrix's powers.

    It keeps three blocks, whose columns have a norm near 1 and powers of two of their own. If it is `thorough`, it sums
    all terms, also those that would only matter to entries that are tiny for now.
    """

    def __init__(self, A: Operator, shift: complex, norm: float, X: np.ndarray, thorough: bool) -> None:
        self._shift = shift
        self._negligible = 0.0 if thorough else ROUNDOFF
        self._norm = norm
        self._sum, self._term, product = (aligned(X.shape, X.dtype) for _ in range(3))
        self._sum[...] = X
        self._exponents = np.zeros(X.shape[1])
        self._state = np.zeros(1, STATE)

        s = Numbers(self._state)
        do = MethodListing(self._state, parts_for(max(A.entries or 0, 4 * X.size)), MOST_TERMS)
        total, term, A_term = (Vector(block.reshape(-1, 1)) for block in (self._sum, self._term, product))
        do.compute(taylor_factor())
        do.run(*A.work(self._term, product, MOST_TERMS))
        do.set(term, s.factor * A_term - s.shifted_factor * term)
        do.set(total, total + term)
        do.inner(s.squared_term, term, term)
        do.inner(s.squared_sum, total, total)
        self._next_term = do.program(self._state["has_ended"])

    def _times_powers_of_two(self, exponents: np.ndarray, out: np.ndarray) -> None:
        reals = as_real(self._sum)
        np.ldexp(reals, np.repeat(exponents, reals.shape[1] // len(exponents)), out=as_real(out))

    def _substep(self, step: float) -> None:
        exponents = np.frexp(column_norms(self._sum))[1]
        if abs(exponents).max() > _DRIFT:
            self._times_powers_of_two(-exponents, self._sum)
            self._exponents += exponents
        self._term[...] = self._sum
        self._state.fill(0)
        self._state["step"] = step
        self._state["shift"] = self._shift
        self._state["negligible"] = self._negligible
        self._state["squared_term"] = np.inf
        self._next_term.run(0, MOST_TERMS)

        growth = step * self._shift
        if abs(growth.real) > _BEYOND_RANGE:
            growth = math.copysign(_BEYOND_RANGE, growth.real)
        exponent = round(growth.real / math.log(2)) if abs(growth.real) > _LARGEST_GROWTH else 0
        self._sum *= np.exp(growth - exponent * math.log(2))
        self._exponents += exponent

    def advance(self, time: float, out: np.ndarray) -> None:
        """Go on by so much `time`, and write the block into `out`."""
        substeps = max(math.ceil(abs(time) * self._norm / REACH), 1)
        for _ in range(substeps):
            self._substep(time / substeps)
        self._times_powers_of_two(self._exponents.clip(-_BEYOND_RANGE, _BEYOND_RANGE).astype(np.intc), out)
