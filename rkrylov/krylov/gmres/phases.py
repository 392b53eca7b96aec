"""The passes of a whole one-column GMRES solve, as the phases of one program. `rkrylov.kernels.gmres` steers them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from orthogonalizers.arrays import double
from orthogonalizers.kernels import vectors
from orthogonalizers.kernels.vectors import combination
from orthogonalizers.runtime.layout import SUMS
from orthogonalizers.runtime.memory import address, aligned
from orthogonalizers.runtime.program import Job, Phases, Program, Statements, Work, parts_for, serial
from orthogonalizers.runtime.signature import Stage, Stored
from rkrylov.kernels import gmres as kernels
from rkrylov.krylov.gmres.cycle import GmresCycle, margins

# Given the state, the jobs that set its verdict on the norm that is `judged` at an `iteration`.
ConvergenceTest = Callable[[np.ndarray], list[Work]]
_CACHED_ROWS = 8192


def by_tolerance(state: np.ndarray) -> list[Work]:
    return [serial(kernels.test_tolerance()(state))]


class GmresPhases:
    """For a `cycle` that has begun, and whose orthogonalizer has column steps, also for the `first` column.

    Attributes
    ----------
    state : ndarray
        One record, which `rkrylov.kernels.gmres.STATE` describes.
    trace, ends : ndarray
        The norm after each step, and the steps after each cycle.
    has_measured : bool
        Whether a residual has been recomputed since the last cycle began.
    has_functions : bool
        Whether the operators of its `program` call Python.
    """

    def __init__(self, cycle: GmresCycle, first: Statements, test: ConvergenceTest) -> None:
        system = cycle.system
        self.state = np.zeros(1, kernels.STATE)
        self.control = np.zeros(3, np.int64)
        self.halt = np.zeros(1, np.int64)
        self.trace = np.empty(kernels.MOST_CYCLES * cycle.plan.restart + 1)
        self.ends = np.zeros(kernels.MOST_CYCLES, np.int64)
        self._measured = np.zeros_like(self.control)
        self._cycle = cycle
        self._system = system
        self._first = first
        self._test = test
        self._arnoldi: Any = cycle.arnoldi
        self._steps = cycle.arnoldi.orthogonalizer.column_steps()
        self._rows = system.workspace.rows
        self._parts = parts_for(4 * self._rows.local)
        self._sums = aligned((self._parts, SUMS), np.float64, zeroed=True)
        # These stand for the caller's arrays. The guess is x, or missing while that is zero.
        self._b, self._x, self._guess = (np.empty((0, 1), system.dtype) for _ in range(3))
        self._trial = system.workspace.block("X0", 1, system.dtype)  # the next x
        self._r = system.workspace.block("residual", 1, double(system.dtype))
        self._left = system.M if system.left else None
        self._start = self._r if self._left is None else system.workspace.block("start", 1, self._r.dtype)
        self._y = np.empty(cycle.plan.dimension, system.dtype)

    def _stored(self, field: str) -> Stored:
        return Stored(address(self.state[field]))

    def _pass(self, *stages: Stage) -> Job:
        return Job(self._rows.local, stages, self._parts, _CACHED_ROWS)

    def _sum(self, slot: int) -> np.ndarray:
        return self._sums[0, slot:]

    def _go_to(self, phase: int | Stored) -> Job:
        return serial(kernels.go_to()(self.control, phase))

    def _note_measured(self, flag: bool) -> Stage:
        return kernels.go_to()(self._measured, int(flag))

    @property
    def has_measured(self) -> bool:
        return bool(self._measured.any())

    def _from_zero(self) -> list[Work]:
        """r = b."""
        return [self._pass(combination(self._r, y=self._b, squares=self._sum(kernels.R))), self._go_to(kernels.MEASURE)]

    def _from_guess(self) -> list[Work]:
        guess = combination(self._trial, y=self._guess, squares=self._sum(kernels.X))
        return [
            self._pass(guess, combination(None, y=self._b, squares=self._sum(kernels.B))),
            self._go_to(kernels.RESIDUAL),
        ]

    def _solution(self) -> list[Work]:
        """x + Q y, or x + M Q y."""
        basis, trial, M = self._arnoldi.basis, self._trial, self._cycle.right_preconditioner
        if M is None:
            update = combination(trial, y=self._guess), basis.combination(trial, self._y, self._stored("n"))
            return [self._pass(*update, combination(None, y=trial, squares=self._sum(kernels.X)))]
        D = self._system.between(1)
        return [
            self._pass(combination(D), basis.combination(D, self._y, self._stored("n"))),
            *M.work(D, trial),
            self._pass(combination(trial, 1.0, trial, self._guess, self._sum(kernels.X))),
        ]

    def _residual(self) -> list[Work]:
        """r = b - A x."""
        r = self._r
        return [
            *self._system.A.work(self._trial, r),
            self._pass(combination(r, -1.0, r, self._b, self._sum(kernels.R))),
        ]

    def _measure(self) -> list[Work]:
        """The norms of r, and of M r if M is on the left, and the verdict on them."""
        jobs: list[Work] = []
        length = kernels.R
        if self._left is not None:
            length = kernels.MR
            jobs += self._left.work(self._r, self._start)
            jobs.append(self._pass(combination(None, y=self._start, squares=self._sum(length))))
        judged = length if self._system.judge_preconditioned else kernels.R
        own = np.zeros(SUMS)
        summing, totals = self._rows.sum_jobs(own)
        return [
            *jobs,
            serial(vectors.collect()(self._sums, self._parts, SUMS, own, len(own)), self._note_measured(True)),
            *summing,
            serial(kernels.measure()(self.state, self.control, self.halt, totals, length, judged)),
            *self._test(self.state),
            serial(kernels.review()(self.state, self.control, self.trace, self.ends)),
        ]

    def _commit(self) -> list[Work]:
        return [self._pass(combination(self._x, y=self._trial)), self._go_to(self._stored("then"))]

    def _begin(self) -> list[Work]:
        """The first vector of the basis."""
        first = combination(self._arnoldi.basis.storage[:, :1], self.state["inverse_length"], self._start)
        return [
            self._pass(first),
            serial(kernels.clear_outcome()(self._steps.halt), self._note_measured(False)),
            *self._first.jobs,
            serial(kernels.begin()(self.control, self._steps.halt)),
        ]

    def _estimate(self) -> list[Work]:
        """The residual after a step, and whether to take another."""
        cycle, arnoldi = self._cycle, self._arnoldi
        problem = cycle.new_column_problem()
        size, wide = cycle.plan.dimension, self._r.dtype
        estimate = kernels.estimate()(
            self.state,
            self.control,
            self.halt,
            step=self._steps.halt,
            norms=problem.norms,
            margins=margins(cycle.sketch_size, size),
            trace=self.trace,
        )
        decide = kernels.decide(wide.type, self._y.dtype.type)(
            self.state,
            self.control,
            problem.must_end,
            first=self._steps.coefficients,
            R=arnoldi.orthogonalizer._sketch_factor,
            H=problem.H,
            F=None if self._steps.revision is None else arnoldi.revisions(),
            capacity=size,
            y=np.empty(size, wide),
            cosines=np.empty(size, wide),
            sines=np.empty(size),
            out=self._y,
        )
        return [*problem.estimating_jobs(), serial(estimate), *self._test(self.state), serial(decide)]

    def program(self, draw: list[Work]) -> Phases:
        """Given the work of drawing a new sketch."""
        step = self._arnoldi.step_statements(self._cycle.plan.restart)
        phases = {
            kernels.START: [serial(kernels.start()(self.state, self.control, self.halt))],
            kernels.FROM_ZERO: self._from_zero(),
            kernels.FROM_GUESS: self._from_guess(),
            kernels.SOLUTION: self._solution(),
            kernels.RESIDUAL: self._residual(),
            kernels.MEASURE: self._measure(),
            kernels.COMMIT: self._commit(),
            kernels.DRAW: draw,
            kernels.BEGIN: self._begin(),
            kernels.STEP: step.jobs,
            kernels.ESTIMATE: self._estimate(),
        }
        self.has_functions = any(callable(job) for jobs in phases.values() if jobs is not draw for job in jobs)
        given = {"b": self._b, "x": self._x, "guess": self._guess}
        callers = [(vector, self._stored(name)) for name, vector in given.items()]
        moving = {kernels.BEGIN: self._first.moving, kernels.STEP: step.moving}
        halts = {kernels.START: None, kernels.STEP: self._steps.halt}
        programs = [
            Program(phases[number], moving.get(number, callers), halts.get(number, self.halt))
            for number in sorted(phases)
        ]
        return Phases(programs, self.control, 2 * self._cycle.plan.batch + len(programs))
