"""The listing of one orthogonalization step: statements on a basis, its sketch and their coefficients."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from orthogonalizers.arrays import double
from orthogonalizers.bases.plain import PlainBasis
from orthogonalizers.kernels import columns, steps, vectors
from orthogonalizers.kernels.dense import real_type
from orthogonalizers.listing.scalars import Scalar
from orthogonalizers.listing.spaces import PendingSum, Space, SpacedListing
from orthogonalizers.listing.spans import Column, Matrix, Remainder, Span
from orthogonalizers.listing.terms import Sum
from orthogonalizers.runtime.layout import DECLINED, DEPENDENT, SUMS
from orthogonalizers.runtime.memory import address, aligned
from orthogonalizers.runtime.program import Jump, Work, parts_for, serial
from orthogonalizers.runtime.signature import Moving, Stage, Stored
from orthogonalizers.small import dependence_tolerance

# The least norm of a column that the kernels take, and its inverse the largest: single precision can divide by it.
_LEAST_NORM = 1e-30


class StepListing(SpacedListing):
    """What `Orthogonalizer.column_step` writes to. The manual describes its statements.

    It keeps the books: whatever is subtracted from the column, and its norm, become its `coefficients`.

    Attributes
    ----------
    basis : Span
    column : Column
        The one to orthogonalize.
    size : Moving
        The basis's columns, for a kernel.
    revision : ndarray or None
        If the step replaces the basis's last column: the old one's coefficients.
    appended : tuple or None
        After `append`: all that has been subtracted from the column, and its norm.
    small_bases : list of PlainBasis
        Those that grow with the basis.
    """

    def __init__(self, basis: Any, sketcher: Any, halt: np.ndarray, coefficients: np.ndarray, is_first: bool) -> None:
        """The `sketcher` has the `stage` and the `result_jobs` that sketch its `column`, if the method is sketched."""
        super().__init__(basis)
        self._sketcher = sketcher
        self._halt = halt
        self._coefficients = coefficients
        self._is_first = is_first
        self._wide = double(basis.dtype)
        self._reals = self._wide.itemsize // 8
        self._short = Space("the coefficients", basis.capacity, self._wide, 1)

        Q = Matrix(basis.storage, self._tall, is_first)
        self.basis = Q.whole()
        self.column = Q.next
        self.size = Moving(0, 1)
        self.revision: np.ndarray | None = None
        self.appended: tuple[Column, Scalar] | None = None
        self.small_bases: list[PlainBasis] = []
        self.moving = list(Q.moving)
        if sketcher is not None:
            self.moving.append((sketcher.column, Q.moving[1][1]))
            self._sketched = Space(
                "the sketch", sketcher.size, self._wide, parts_for(sketcher.size * basis.capacity // 2)
            )
        self._on_numbers(self._cleared(coefficients, Moving(1, 1)))

    # Vectors and numbers to work with.

    def columns(self, S: PlainBasis) -> Span:
        """A small basis with the sketch's rows, which gains a column in each step."""
        matrix = Matrix(S.storage, self._sketch_space(), self._is_first)
        self.moving += matrix.moving
        self.small_bases.append(S)
        return matrix.whole()

    def kept(self, array: np.ndarray) -> Column:
        """A contiguous vector with the sketch's rows, which outlives the step."""
        return Column(array, self._sketch_space())

    def coefficients(self, value: Sum | None = None) -> Column:
        """A new vector with an entry for each column of the basis."""
        h = self._new(self._short)
        if value is not None:
            self.set(h, value)
        return h

    def last_unit(self) -> Column:
        """The coefficients of the basis's last column."""
        unit = self.coefficients()
        self._on_numbers(self._placed(np.ones(1, self._wide), self.basis[-1:], unit))
        return unit

    def number(self, value: complex = 0) -> Scalar:
        listing = weakref.proxy(self)  # which keeps some of its numbers, and must be freed without the collector
        return Scalar(lambda stage: listing._on_numbers(stage), value)

    # Inner products and sketches. Those of tall vectors that follow each other share a reduction.

    def dot(self, x: Span | Column, y: Column) -> Any:
        """x^H y: a number for a vector x, and coefficients for columns, with 0 for those that a slice leaves out."""
        space = x.matrix.space if isinstance(x, Span) else x.space
        self._check_spaces(space, y)
        self._enter(space, uses_sums=space is not self._tall)
        real, is_complex = real_type(space.dtype), space.dtype.kind == "c"
        if isinstance(x, Column):
            number = self.number()
            sums = aligned((space.parts, SUMS), np.float64, zeroed=True)
            self._add(y.array, None, vectors.inner(real, is_complex)(x.array, y.array, sums))
            self._complete(space, sums, self._reals, lambda total: self._copied(total, number.place))
            return number

        h = self.coefficients()
        stride = -(-self._reals * (x.most + columns.SPARE_SUMS) // SUMS) * SUMS
        sums = aligned((space.parts, stride), np.float64, zeroed=True)
        pitch = x.matrix.column_bytes // np.dtype(real).itemsize
        inner = columns.inner_columns(real, is_complex)
        self._add(y.array, None, inner(y.array, x.matrix.storage, x.end, x.most, pitch, sums, stride))
        self._reads += 1
        self._complete(space, sums, self._reals * x.most, lambda total: self._placed(total, x, h))
        return h

    def norm(self, x: Column) -> Scalar:
        return self.dot(x, x).sqrt()

    def sqrt(self, square: Scalar) -> Scalar:
        """Return the root of the real part, or 0 if that is negative."""
        return square.sqrt()

    def sketch(self, w: Column) -> Column:
        """Theta w, for the column as it is now."""
        p = self._new(self._sketch_space())
        self._add_sketch(w)
        count = self._reals * len(p.array)
        self._pending.append(PendingSum(count, self._sketcher.result_jobs, lambda total: self._copied(total, p.array)))
        return p

    def sketch_term(self, out: Column, w: Column) -> None:
        """This process's term of Theta w, with no reduction. `sum` completes it, as late as in the next step."""
        self._add_sketch(w)
        self.run(*self._sketcher.result_jobs(out.array))

    def sum(self, term: Column) -> Column:
        total = self._new(term.space)
        self._pending.append(
            PendingSum(
                self._reals * len(term.array),
                lambda message: [serial(self._copied(term.array, message))],
                lambda message: self._copied(message, total.array),
            )
        )
        return total

    # Statements that write.

    def set(self, out: Any, value: Any) -> None:
        """out = value. The column can only become ``column - Q @ h``."""
        if isinstance(out, Scalar):
            out.assign(value)
        elif out is self.column:
            if self.appended or not (isinstance(value, Remainder) and value.vector is out):
                raise ValueError("a step can change its column w only by do.set(w, w - Q @ h), until do.append")
            self._subtract(value, self._coefficients)
        elif out.space is self._tall:
            raise ValueError("a step can change the basis only by do.replace_last")
        elif isinstance(value, Remainder):
            if value.vector is not out:
                self.set(out, value.vector)
            self._subtract(value._replace(vector=out), None)
        else:
            if any(len(term.vector) != len(out.array) for term in value.terms):
                raise ValueError(f"a vector of {out.space.name} cannot be made of vectors of another length")
            self._finish_local_sums()
            self._enter(out.space, uses_sums=True)
            super().set(out, value)

    def append(self, value: Column | Remainder, norm: Scalar) -> None:
        """Make ``value / norm`` the next column of the basis. The value is ``w``, or ``w - Q @ h``."""
        if not isinstance(value, Remainder):
            value = Remainder(value, Span(self.basis.matrix, self.size, 0), self.coefficients())
        if value.vector is not self.column or self.appended:
            raise ValueError("a step appends its column w once, as w or as w - Q @ h")
        self._before_halting()
        self._on_numbers(
            steps.classify(self._wide.type)(
                self.size,
                self._coefficients,
                value.h.array,
                value.span.end,
                value.span.most,
                norm.place,
                least=_LEAST_NORM,
                tolerance=dependence_tolerance(self._tall.dtype),
                if_dependent=DEPENDENT if self.revision is None else DECLINED,  # nothing has been revised then
                halt=self._halt,
            )
        )
        self._subtract(value, self._coefficients, self._scale(norm, self._coefficients, self.size))
        self.appended = Column(self._coefficients, self._short), norm

    def replace_last(self, value: Remainder, norm: Scalar) -> None:
        """Make ``(Q.last - Q[:-1] @ h) / norm`` the last column of the basis. `append` must follow at once."""
        if not isinstance(value, Remainder) or value.vector is not self.basis.last:
            raise ValueError("a step can replace the last column only by Q.last - Q[:-1] @ h")
        self._before_halting()
        self.revision = np.zeros(self._short.rows, self._wide)
        self._on_numbers(self._cleared(self.revision, self.size))
        self._subtract(value, self.revision, self._scale(norm, self.revision, Moving(-1, 1)))

    def compute(self, kernel: Callable[..., Stage], *arguments: Any, **named: Any) -> None:
        """Run a kernel on coefficients and numbers."""
        arrays = [x.array if isinstance(x, Column) else x.place if isinstance(x, Scalar) else x for x in arguments]
        self._on_numbers(kernel(*arrays, **named))

    # Control.

    def require(self, condition: Scalar) -> None:
        """Unless it holds, leave the column to `extend`."""
        if self.appended or self.revision is not None:
            raise ValueError("do.require must come before do.replace_last and do.append")
        self._before_halting()
        self._on_numbers(steps.require()(condition.place, self._halt))

    @contextmanager
    def when(self, condition: Scalar) -> Iterator[None]:
        """The statements within run only if it holds."""
        top = self._label()
        yield
        self._work.insert(top, Jump(self._label() - top + 1, unless=condition.place))

    @contextmanager
    def as_long_as(self, condition: Scalar, most: int) -> Iterator[None]:
        """The statements within run while it holds, up to `most` times."""
        with self.when(condition), self._loop(most, condition):
            yield

    def each(self, span: Span) -> Iterator[Span]:
        """A loop over all columns, each as a slice of one."""
        if span.end != self.size or span.most < self._short.rows:
            raise ValueError("do.each takes a whole basis")
        with self._loop(self.size, self.number(1)) as count:
            yield Span(span.matrix, count, 1)

    @contextmanager
    def _loop(self, most: int | Moving, condition: Scalar) -> Iterator[Stored]:
        """It gives the number of the turn, from 1."""
        count, goes_on = np.zeros(1, np.int64), np.zeros(1, np.int64)
        self._on_numbers(steps.place()(count.view(float), 0, 0, count.view(float), 1, 1))  # count = 0
        self.run(serial(steps.next_turn()(count, most, condition.place, goes_on)))
        top = self._label()
        yield Stored(address(count))
        length = self._label() - top
        self._work.insert(top, Jump(length + 2, unless=goes_on))
        self._work.append(Jump(-length - 2))

    def jobs(self) -> list[Work]:
        """All that has been taken down."""
        if not self.appended:
            raise ValueError("a column step must end with do.append")
        self._close()
        return self._work

    # What the statements share.

    def _subtract(self, value: Remainder, books: np.ndarray | None, scale: np.ndarray | None = None) -> None:
        """The vector becomes its remainder, times a `scale`. Only columns with a coefficient other than 0 are read."""
        vector, span, h = value
        space, matrix = vector.space, span.matrix
        self._check_spaces(matrix.space, vector)
        self._check_spaces(self._short, h)
        real = real_type(space.dtype)
        chosen = np.zeros(span.most + 1, np.int64)
        c = np.empty(span.most, space.dtype)
        choose = steps.choose(self._wide.type, space.dtype.type)
        self._on_numbers(
            choose(h.array, matrix.storage, matrix.column_bytes, span.end, span.most, chosen, c, books, self._halt)
        )
        self._enter(space, uses_sums=True)
        subtract = columns.subtract_chosen(real, space.dtype.kind == "c")
        self._add(vector.array, None, subtract(vector.array, chosen, c, np.ones(1, real) if scale is None else scale))
        self._reads += span.most > 0
        self._changes_column |= vector is self.column

    def _scale(self, norm: Scalar, books: np.ndarray, place: Moving) -> np.ndarray:
        scale: np.ndarray = np.empty(1, real_type(self._tall.dtype))
        self._on_numbers(
            steps.note_norm(self._wide.type, scale.dtype.type)(norm.place, books, place, scale, self._halt)
        )
        return scale

    def _add_sketch(self, w: Column) -> None:
        self._sketch_space()
        if w is not self.column:
            raise ValueError("a step can sketch only its column")
        if any(each.write_term == self._sketcher.result_jobs for each in self._pending):
            self._close()
        self._enter(self._tall, uses_sums=False)
        self._add(w.array, None, self._sketcher.stage)

    def _sketch_space(self) -> Space:
        if self._sketcher is None:
            raise ValueError("an orthogonalizer whose step uses a sketch must set sketched = True")
        return self._sketched

    def _check_spaces(self, space: Space, x: Any) -> None:
        if not isinstance(x, Column) or x.space is not space:
            found = f"one of {x.space.name}" if isinstance(x, Column) else f"a {type(x).__name__}"
            raise ValueError(f"this statement of a column step needs a vector of {space.name}, got {found}")

    def _new(self, space: Space) -> Column:
        return Column(np.zeros((space.rows, 1), space.dtype), space)

    def _placed(self, values: np.ndarray, span: Span, h: Column) -> Stage:
        return steps.place()(values, span.end, span.most, h.array, len(h.array), self._reals)

    def _copied(self, values: np.ndarray, out: np.ndarray) -> Stage:
        count = values.nbytes // 8
        return steps.place()(values, count, count, out, count, 1)

    def _cleared(self, out: np.ndarray, length: Moving) -> Stage:
        return steps.place()(out, 0, 0, out, length, self._reals)
