"""What the methods with short recurrences share: their state, their test, and the recomputed residual."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from orthogonalizers.arrays import double
from orthogonalizers.kernels import vectors
from orthogonalizers.kernels.vectors import combination
from orthogonalizers.listing.terms import Numbers, Vector
from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.layout import SUMS
from orthogonalizers.runtime.memory import address, aligned
from orthogonalizers.runtime.program import Job, Program, parts_for, serial
from orthogonalizers.runtime.signature import Pointer, Record, Stored
from rkrylov.krylov.listing import MethodListing, leading_fields
from rkrylov.krylov.system import System

# Why the steps have ended. A method that has met its goal has yet to show it by a recomputed residual.
RUNNING, MET_GOAL, BREAKDOWN, STALLED, NOT_FINITE = range(5)
_BATCH = 512  # steps between returns to Python,
_ROWS_BETWEEN_SIGNALS = 4_000_000  # or fewer, so that Ctrl-C can reach them
_CACHED_ROWS = 8192
_EXPECTED_STEPS = 100

COMMON = [
    # Since the last recomputed residual. The method's first kernel after a product counts it.
    *((name, np.int64) for name in ("products_with_A", "products_with_M")),
    *((name, np.int64) for name in ("outcome", "steps", "b")),
    # The residual's squared norm and norm by the recurrence, and that at which the steps end.
    *((name, np.float64) for name in ("squared_norm", "norm", "goal")),
    # Progress is a tenth off the residual, or a hundredth more of any `energy` that the method maximises. The steps
    # have stalled after `stagnation_steps` without any, and three times as many as came before it.
    *((name, np.float64) for name in ("energy", "marked_energy", "marked_norm", "largest_growth")),
    *((name, np.int64) for name in ("marked_step", "stagnation_steps")),
]
_COMMON = np.dtype(COMMON)


@kernel
def count_step() -> Any:
    """Note the residual of a step, and whether that ends them."""

    def run(s: Record[_COMMON], trace: Pointer[np.float64]) -> None:
        s.norm = np.sqrt(s.squared_norm)
        trace[s.steps % _BATCH] = s.norm
        s.steps += 1
        if s.norm < 0.9 * s.marked_norm or s.energy > 1.01 * s.marked_energy:
            s.marked_norm = min(s.marked_norm, s.norm)
            s.marked_energy = s.energy
            s.marked_step = s.steps
        has_stalled = s.steps - s.marked_step > max(s.stagnation_steps, 3 * s.marked_step)
        if not s.norm < np.inf:
            s.outcome = NOT_FINITE
        elif s.norm <= s.goal:
            s.outcome = MET_GOAL
        elif s.outcome == RUNNING and (has_stalled or s.norm > s.largest_growth * s.marked_norm):
            s.outcome = STALLED

    return run


class Recurrence(ABC):
    """Improves `x`, for one column at a time. It keeps its vectors and its programs from one to the next.

    Call `limit`. Then call `measure`, `start` and `advance` in turn, as often as needed, but not after an exception.

    Attributes
    ----------
    x : Vector
    state : record
        The fields of `COMMON` and the method's own.
    has_functions : bool
        Whether its operators call Python.
    """

    name: ClassVar[str]
    STATE: ClassVar[np.dtype]
    SUMS_A_STEP: ClassVar[int]  # passes that end in sums over all rows
    BREAKDOWN: ClassVar[str]  # its likely cause

    def __init__(self, system: System, in_single: bool = False) -> None:
        """With `in_single`, the steps use M rounded to single precision."""
        self.system = system
        self.dtype_name = system.dtype.name  # which NumPy is slow to form
        self.A = system.A
        self.M = system.M.in_single() if in_single and system.M is not None else system.M
        self._rows = system.workspace.rows.total
        self._state = np.zeros(1, self.STATE)
        self.state = self._state[0]
        self._common = leading_fields(self._state, _COMMON)
        self._products = self._state.view(np.int64)[:2]  # both counts, which is faster than by name
        self.numbers = Numbers(self._state)
        self.x = self.vector()
        self.r = self.vector()
        self._trace = np.empty(_BATCH)
        self.counting_stage = count_step()(self._common, self._trace)  # for a kernel that ends a step early
        self._batch = max(_ROWS_BETWEEN_SIGNALS // self._rows, 1)
        self._threads = parts_for(max(self.A.entries or 0, 4 * self._rows))
        self._least_norm = 1e-50 if system.dtype == double(system.dtype) else 1e-12
        self._sums = np.zeros(3)  # of the squares of r, b and x
        self.allocate()
        self._begin = self._compiled(self.begin, 1)
        self._step = self._compiled(self.step, _EXPECTED_STEPS)
        self._measures: dict[bool, Program] = {}
        self.has_functions = not all(isinstance(job, Job) for job in self._step.jobs)

    def vector(self) -> Vector:
        return Vector(aligned((self._rows, 1), self.system.dtype))

    def preconditioned(self, vector: Vector) -> Vector:
        """Return a place for M times the vector."""
        return vector if self.M is None else self.vector()

    @abstractmethod
    def allocate(self) -> None:
        """Make the method's own vectors."""

    @abstractmethod
    def begin(self, do: MethodListing) -> None:
        """List the statements before the first step, given r."""

    @abstractmethod
    def step(self, do: MethodListing) -> None:
        """List the statements of a step, which updates x and r, and ends with `end_step`."""

    def end_step(self, do: MethodListing) -> None:
        """Count the step, once the squared norm of r has been asked for."""
        do.compute(count_step(), self._trace, state=self._common)

    def _compiled(self, statements: Any, repeats: int) -> Program:
        listing = MethodListing(self._state, self._threads, repeats)
        statements(listing)
        return listing.program(self._state["outcome"])

    def _measuring(self, is_zero: bool) -> Program:
        x = self.x.array
        r = self.r.array
        b = np.empty((0, 1), self.system.dtype)  # stands for the one whose address is in the state
        sums = aligned((self._threads, SUMS), np.float64, zeroed=True)
        of_r, of_b, of_x = (sums[0, slot:] for slot in range(3))
        stages = [combination(None, y=b, squares=of_b)]
        if is_zero:
            product = []
            stages += [combination(x), combination(r, y=b, squares=of_r)]
        else:
            wide = r if r.dtype == double(r.dtype) else aligned(r.shape, double(r.dtype))
            product = self.A.work(x, wide)
            stages += [combination(None, y=x, squares=of_x), combination(r, -1.0, wide, b, of_r)]
        total = serial(vectors.collect()(sums, self._threads, SUMS, self._sums, len(self._sums)))
        jobs = [*product, Job(self._rows, stages, self._threads, _CACHED_ROWS), total]
        return Program(jobs, [(b, Stored(address(self._state["b"])))])

    def measure(self, b: np.ndarray, is_zero: bool = False) -> tuple[float, float]:
        """Recompute r = b - A x in double precision, and return the norms of r and b. The first is NaN unless x is
        finite. b is contiguous, and of the system's type. With `is_zero`, x is cleared first."""
        if is_zero not in self._measures:
            self._measures[is_zero] = self._measuring(is_zero)
        with_A, with_M = self._products.tolist()
        self._products.fill(0)
        self.system.count_products(with_A + (not is_zero), with_M)
        self.state["b"] = address(b)
        self._measures[is_zero].run()
        of_r, of_b, of_x = self._sums.tolist()
        is_finite = of_x < math.inf or np.isfinite(self.x.array).all()  # which A x need not show
        return of_r**0.5 if is_finite else math.nan, of_b**0.5

    def has_range_for(self, norm: float) -> bool:
        """Tell whether the squares of a b of this norm, and of its x, are far from overflow and underflow."""
        return self._least_norm < norm < 1 / self._least_norm

    def limit(self, stagnation_steps: int, largest_growth: float) -> None:
        """The steps stall after so many without progress, or once the residual has grown so much."""
        self.state["stagnation_steps"] = stagnation_steps
        self.state["largest_growth"] = largest_growth

    @property
    def is_running(self) -> bool:
        return bool(self.state["outcome"] == RUNNING)

    @property
    def has_met_goal(self) -> bool:
        return bool(self.state["outcome"] == MET_GOAL)

    @property
    def has_ended_within_step(self) -> bool:
        return False

    @property
    def breakdown(self) -> str | None:
        return self.BREAKDOWN if self.state["outcome"] == BREAKDOWN else None

    @property
    def needs_restart(self) -> bool:
        """Whether the steps have ended in a breakdown that a new start can mend."""
        return False

    def start(self, norm: float, goal: float) -> None:
        """Start from the residual that has just been measured to have this `norm`."""
        state = self.state
        state["outcome"] = RUNNING
        state["steps"] = 0
        state["norm"] = norm
        state["energy"] = 0
        state["marked_step"] = 0
        state["marked_norm"] = norm
        state["marked_energy"] = 0
        state["goal"] = goal
        self._begin.run()

    def advance(self, most: float) -> list[float]:
        """Take up to so many steps, and return their residual norms by the recurrence."""
        state = self.state
        norms: list[float] = []
        while not state["outcome"] and (left := most - len(norms)) > 0:
            before = int(state["steps"])
            first = before % _BATCH
            self._step.run(0, int(min(left, self._batch, _BATCH - first)))
            norms += self._trace[first : first + state["steps"] - before].tolist()
        return norms
