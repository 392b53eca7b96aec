"""Arnoldi on kernels. For one column, the product, its orthogonalization and the residual estimate are one program."""

from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from orthogonalizers.basis import Basis
from orthogonalizers.block import Orthogonalizer
from orthogonalizers.rows import StepLog
from orthogonalizers.runtime.memory import address
from orthogonalizers.runtime.program import Program, Statements, Work, serial
from orthogonalizers.runtime.signature import Moving, Stored
from orthogonalizers.sketches import Sketch
from orthogonalizers.small import assemble
from rkrylov.krylov.arnoldi import Arnoldi
from rkrylov.krylov.hessenberg import ColumnLeastSquares
from rkrylov.operators.base import Operator

if TYPE_CHECKING:  # it loads kernels
    from orthogonalizers.block.column_steps import ColumnSteps

_FIRST_STEPS = 8
_LOADED_BY_COLUMNS = 4e6  # rows times vectors squared: half as many numbers are read, in about a millisecond


class CompiledArnoldi(Arnoldi):
    """A step that the kernels decline, and any step of an orthogonalizer or a sketch without them, is `Arnoldi`'s."""

    _steps: "ColumnSteps | None" = None  # for which the statements were made
    _program: tuple[Program, ColumnLeastSquares | None] | None = None

    def start(self, orthogonalizer: Orthogonalizer, sketch: Sketch) -> None:
        super().start(orthogonalizer, sketch)
        self._declined = False  # the last run has left a product in the scratch

    @property
    def products(self) -> int:
        return max(super().products, self.columns + self._declined - self.kept)

    def _orthogonalize(self, W: np.ndarray) -> np.ndarray:
        steps = None if W.shape[1] > 1 or self._declined else self.orthogonalizer.column_steps()
        column = steps and steps.extend(self.orthogonalizer._first_column_step)
        return super()._orthogonalize(W) if column is None else column

    def load(self, X: np.ndarray) -> np.ndarray | None:
        """A few short vectors go through the kernels one by one, since a block would cost more in Python."""
        basis, count = self.basis, X.shape[1]
        steps = self.orthogonalizer.column_steps()
        if steps is None or steps.revision is not None or basis.rows.share * count**2 > _LOADED_BY_COLUMNS:
            return super().load(X)
        basis.scratch(count)[...] = X
        columns: list[np.ndarray] = []
        with suppress(FloatingPointError, np.linalg.LinAlgError):
            while basis.size == len(columns) < count:
                columns.append(self.extend(basis.scratch(1)))
        return assemble(columns, count, self.H.dtype) if basis.size == count else None

    def step_statements(self, repeats: int) -> Statements:
        """The statements of a step, for a program that will run about `repeats` times."""
        steps = self.orthogonalizer.column_steps()
        if steps is not self._steps:
            self._statements = self._around(steps, repeats)
            self._steps = steps
            self._program = None
        return self._statements

    def _around(self, steps: "ColumnSteps", repeats: int) -> Statements:
        """The product before the orthogonalizer's step, and its revision of H after."""
        basis: Any = self.basis
        v, w = basis.storage[:, :1], basis.storage[:, 1:2]
        jobs: list[Work] = basis.touching_jobs()
        jobs += self.A.jobs(v, w, repeats) or [partial(_multiply, self.A, basis.storage)]
        if log := basis.rows.log:
            jobs += log.begin, *steps.step.jobs, partial(_end_step, log, self.orthogonalizer, self.H)
        else:
            jobs += steps.step.jobs
        if steps.revision is not None:
            from rkrylov.kernels.hessenberg import take_revision

            revise = take_revision(self.H.dtype.type)
            jobs.append(serial(revise(Moving(0, 1), steps.revision, self.H, self.revisions(), len(self.H))))
        moving = [
            (v, basis.moving_column(-1)),
            (w, basis.moving_column(0)),
            (steps.coefficients, Moving(address(self.H) - self.H.strides[1], self.H.strides[1])),  # column n - 1
        ]
        return Statements(jobs, moving + steps.step.moving)

    def advance(self, most: int, steps_left: int, problem: ColumnLeastSquares | None = None) -> None:
        steps = self.orthogonalizer.column_steps()
        if self._declined:
            self.take_product(self.basis.scratch(1))
            self._declined = False
            return None
        if steps is None or not steps.ready or self.basis.size - self.columns > 1:
            return self.step()

        jobs, moving = self.step_statements(steps_left)
        if self._program is None or self._program[1] is not problem:
            halting = [] if problem is None else problem.halting_jobs(steps.halt)
            self._program = Program([*jobs, *halting], moving, steps.halt), problem
        if steps.revision is not None:
            self.revisions()
        self.columns += steps.run(self._program[0], most) + steps.is_dependent
        self.exhausted = steps.is_dependent
        self._declined = steps.declined
        if self._declined:
            column = self.H[:, self.columns : self.columns + 1]
            steps.restore(column)
            column[...] = 0


class BlockArnoldi(Arnoldi):
    """For row-major blocks. Their product with A is one program, which is made anew as the steps so far double."""

    _width = 0
    _steps = 0
    _planned_steps = 0  # from which A tells how much preparation will pay

    def multiply(self, V: np.ndarray, W: np.ndarray) -> None:
        if not V.flags.c_contiguous:
            return super().multiply(V, W)
        self._steps += 1
        if V.shape[1] != self._width or self._steps > self._planned_steps:
            self._width = V.shape[1]
            self._planned_steps = 2 * self._steps + _FIRST_STEPS
            self._places = np.zeros(2, np.int64)
            jobs = self.A.jobs(V, W, self._planned_steps - self._steps)
            moving = [(V, Stored(address(self._places))), (W, Stored(address(self._places[1:])))]
            self._product = Program(jobs, moving) if jobs else None
        if self._product is None:
            return super().multiply(V, W)
        self._places[:] = address(V), address(W)
        self._product.run()


def _multiply(A: Operator, Q: np.ndarray, n: int) -> None:
    A.apply(Q[:, n - 1 : n], Q[:, n : n + 1])


def _end_step(log: StepLog, method: Orthogonalizer, H: np.ndarray, n: int) -> None:
    log.end(method, H[: n + 1, n - 1 : n])


def new_arnoldi(A: Operator, basis: Basis) -> Arnoldi:
    """One that takes compiled steps where the basis has kernels for them."""
    if basis.has_column_kernels:
        return CompiledArnoldi(A, basis)
    return BlockArnoldi(A, basis) if basis.has_block_kernels else Arnoldi(A, basis)
