"""What LSQR and LSMR share: the bidiagonalization of Golub and Kahan (1965), and the tests of Paige and Saunders."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from orthogonalizers.arrays import column_norms
from orthogonalizers.listing.terms import Numbers, Vector
from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.memory import aligned
from orthogonalizers.runtime.program import Program, parts_for
from orthogonalizers.runtime.signature import Record
from rkrylov.krylov.listing import MethodListing, leading_fields
from rkrylov.operators.rectangular import Rectangular

# Why the steps have ended, by SciPy's numbers. The next three are the same tests at the machine's precision.
RUNNING, SOLVED, MINIMISED, ILL_CONDITIONED = range(4)
AT_PRECISION = 3
OUT_OF_STEPS = 7
NOT_FINITE = 8
_ROUNDOFF = 2.0**-53
_ENTRIES_BETWEEN_SIGNALS = 100_000_000


class Tests(NamedTuple):
    """The steps end once ``||r|| <= btol ||b|| + atol ||A|| ||x||``, or ``||A^H r|| <= atol ||A|| ||r||``, or the
    condition of A exceeds `conlim`. A has the rows of `damp` I below it."""

    damp: float
    atol: float
    btol: float
    conlim: float


class Estimates(NamedTuple):
    """Holds the norms of what `Tests` names."""

    r: float
    Ar: float
    A: float
    condition: float
    x: float


_BIDIAGONAL = ("alpha", "beta", "squared_alpha", "squared_beta", "over_alpha", "over_beta", "of_u")
# `distance` is the least factor by which a step has missed the nearer of the first two tests.
_NUMBERS = (*_BIDIAGONAL, *Tests._fields, *Estimates._fields, "b", "squared_A", "squared_x", "distance")
COMMON = [("outcome", np.int64), ("steps", np.int64), *((name, np.float64) for name in _NUMBERS)]
_COMMON = np.dtype(COMMON)


@kernel
def take_beta() -> Any:
    def run(s: Record[_COMMON]) -> None:
        s.beta = np.sqrt(s.squared_beta)
        s.over_beta = 1 / s.beta if s.beta else 0

    return run


@kernel
def take_alpha() -> Any:
    def run(s: Record[_COMMON]) -> None:
        s.squared_A += s.alpha**2 + s.beta**2  # the bidiagonal matrix has a new column
        s.alpha = np.sqrt(s.squared_alpha)
        s.over_alpha = 1 / s.alpha if s.alpha else 0
        s.of_u = -s.alpha * s.over_beta

    return run


@kernel
def apply_tests() -> Any:
    def run(s: Record[_COMMON]) -> None:
        s.steps += 1
        s.A = np.sqrt(s.squared_A)
        s.x = np.sqrt(s.squared_x)
        allowed_r = max(s.btol * s.b + s.atol * s.A * s.x, _ROUNDOFF * (s.b + s.A * s.x))
        allowed_Ar = max(s.atol, _ROUNDOFF) * s.A * s.r
        s.distance = min(s.distance, s.r / allowed_r, s.Ar / allowed_Ar)
        if not s.r + s.Ar + s.A < np.inf:
            s.outcome = NOT_FINITE
        elif s.r <= s.btol * s.b + s.atol * s.A * s.x:
            s.outcome = SOLVED
        elif s.Ar <= s.atol * s.A * s.r:
            s.outcome = MINIMISED
        elif 0 < s.conlim <= s.condition:
            s.outcome = ILL_CONDITIONED
        elif s.r <= allowed_r:
            s.outcome = SOLVED + AT_PRECISION
        elif s.Ar <= allowed_Ar:
            s.outcome = MINIMISED + AT_PRECISION
        elif s.condition * _ROUNDOFF >= 1:
            s.outcome = ILL_CONDITIONED + AT_PRECISION

    return run


class GolubKahan(ABC):
    """Minimises ``||b - A N x||``, where None stands for N = I. A step takes a product with A and one with its adjoint.

    The left vectors are u / beta, so that both products can be one pass over A.

    Attributes
    ----------
    x : Vector
        The iterate. It starts at zero, unless the caller sets it.
    """

    STATE: ClassVar[np.dtype]
    COUNTS_GUESS: ClassVar[bool]  # whether the ||x|| in its tests includes x0, as SciPy's function has it

    def __init__(self, A: Rectangular, dtype: np.dtype, N: Rectangular | None = None) -> None:
        self._A = A
        self._N = N
        self._dtype = dtype
        self._columns = (N or A).shape[1]
        self._state = np.zeros(1, self.STATE)
        self.state = self._state[0]
        self._common = leading_fields(self._state, _COMMON)
        self.numbers = Numbers(self._state)
        self._u = self.vector(A.shape[0])
        self._z = self.vector()
        self.v = self.vector()
        self.x = self.vector()
        self.allocate()

    def vector(self, rows: int | None = None) -> Vector:
        return Vector(aligned((self._columns if rows is None else rows, 1), self._dtype, zeroed=True))

    @abstractmethod
    def allocate(self) -> None:
        """The method's own vectors."""

    @abstractmethod
    def begin(self) -> None:
        """Set the method's own first values, given v, alpha and beta."""

    @abstractmethod
    def update(self, do: MethodListing) -> None:
        """The statements that update x and the estimates, given the new v, alpha and beta."""

    def _bidiagonalize(self, do: MethodListing) -> None:
        s, A, N, u, v, z = self.numbers, self._A, self._N, self._u, self.v, self._z
        if N is None:
            do.product_then_adjoint(z, A, v, u, s.of_u, s.squared_beta)  # u = A v - alpha u / beta, and z = A^H u
        else:
            p, q = self.vector(A.shape[1]), self.vector(A.shape[1])
            do.apply(p, N.forward, v)
            do.product_then_adjoint(q, A, p, u, s.of_u, s.squared_beta)
            do.apply(z, N.backward, q)
        do.compute(take_beta(), state=self._common)
        do.set(v, s.over_beta * z - s.beta * v)
        do.inner(s.squared_alpha, v, v)
        do.compute(take_alpha(), state=self._common)

    def _compiled(self, *statements: Callable[[MethodListing], None]) -> Program:
        listing = MethodListing(self._state, parts_for(4 * self._columns), repeats=100)
        for write in statements:
            write(listing)
        listing.compute(apply_tests(), state=self._common)
        return listing.program(self._state["outcome"])

    def start(self, r: np.ndarray, b_norm: float, tests: Tests) -> None:
        """Start from the residual r, as a column. If that is optimal already, ``estimates.Ar`` is zero."""
        self._state.fill(0)
        state, u = self.state, self._u.array
        beta = column_norms(r).item()
        np.divide(r, beta or 1, out=u)
        v = self._A.adjoint_times(u) if self._N is None else self._N.adjoint_times(self._A.adjoint_times(u))
        alpha = column_norms(v).item()
        np.divide(v, alpha or 1, out=self.v.array)
        first = {"alpha": alpha, "beta": beta, "of_u": -alpha, "b": b_norm, "r": beta, "Ar": alpha * beta}
        for name, value in (tests._asdict() | first | {"distance": np.inf}).items():
            state[name] = value
        self.begin()
        if "_step" not in vars(self):
            self._step = self._compiled(self._bidiagonalize, self.update)

    def advance(self, until: int) -> None:
        """Step until the tests end the steps, or there have been so many in all."""
        batch = _ENTRIES_BETWEEN_SIGNALS // ((self._A.forward.entries or 0) + sum(self._A.shape)) + 1
        while not self.outcome and self.steps < until:
            self._step.run(0, min(until - self.steps, batch))

    @property
    def outcome(self) -> int:
        return int(self.state["outcome"])

    @property
    def steps(self) -> int:
        return int(self.state["steps"])

    @property
    def estimates(self) -> Estimates:
        return Estimates(*(self.state[name] for name in Estimates._fields))
