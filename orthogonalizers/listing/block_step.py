"""The statements of a block step, on row-major bases whose blocks are all of one width. Round n makes block n."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from orthogonalizers.arrays import double
from orthogonalizers.bases.tiled import TiledBasis
from orthogonalizers.kernels import coefficients, dense, products
from orthogonalizers.kernels.sparse_sign import BlockSketch
from orthogonalizers.runtime.memory import address, aligned
from orthogonalizers.runtime.program import Job, Jump, Program, Work, parts_for, serial
from orthogonalizers.runtime.signature import Moving, Stage
from orthogonalizers.sketches import Sketch


class Span(NamedTuple):
    """The `last` so many blocks of a basis, or all. Statements work on the block that comes next in that basis."""

    basis: TiledBasis
    last: int | None = None


class BlockListing:
    """Takes down statements. Coefficients are arrays with a row for each column that the basis has room for.

    Attributes
    ----------
    jobs : list
    halt : int64 array
        A kernel sets it to decline the block, which it may do until a statement has changed that.
    size : Moving
        The columns of the basis before the step.
    """

    def __init__(self, basis: TiledBasis, width: int) -> None:
        self.basis = basis
        self.width = width
        self.size = Moving(0, width)
        self.jobs: list[Work] = []
        self.halt = np.zeros(1, np.int64)
        self.sketcher: BlockSketch | None = None
        self._arrays: list[np.ndarray] = []  # which jobs may know only by their addresses
        self._dtype = double(basis.dtype)
        self._reals = 2 if basis.dtype.kind == "c" else 1

    def coefficients(self) -> np.ndarray:
        self._arrays.append(np.zeros((self.basis.capacity, self.width), self._dtype, order="F"))
        return self._arrays[-1]

    def span(self, basis: TiledBasis, last: int | None = None) -> Span:
        return Span(basis, last)

    def triangle(self) -> np.ndarray:
        return np.zeros((self.width, self.width), self._dtype, order="F")

    def _rows(self, span: Span, C: np.ndarray, reals: int = 1, with_next: bool = False) -> tuple[Any, Any]:
        """Where the rows of C that stand for a span begin, and how many they are."""
        step = reals * self.width
        if span.last is None:
            return C, Moving(with_next * step, step)
        row_bytes = self.width * C.itemsize
        return Moving(address(C) - span.last * row_bytes, row_bytes), (span.last + with_next) * step

    def _pass(self, basis: TiledBasis, stage: Stage, parts: int) -> Job:
        return Job(basis.rows.local, [stage], parts, dense.chunk_rows(self._reals * self.width))

    def _parts(self, basis: TiledBasis) -> int:
        return parts_for(3 * basis.rows.local * self.width)

    def sketch(self, sketch: Sketch, small: TiledBasis) -> None:
        """Make the sketch of the basis's next block that of the `small` basis. It is the step's reduction."""
        rows = self.basis.rows
        bands: Any = sketch._bands(rows.start, rows.local)
        signs, shifts, phase, length = bands
        parts = self._parts(self.basis)
        block = self.basis.scratch(self.width)
        self.sketcher = BlockSketch(block, signs, shifts, phase, length, parts, self.basis.moving_block(self.width))
        term = aligned((sketch.size, self.width), self._dtype)
        summing, total = rows.sum_jobs(term)
        self.jobs += Job(rows.local, [self.sketcher.stage], parts), self.sketcher.result_job(term), *summing
        self._update(Span(small, 0), self.coefficients(), None, total)

    def dot(self, span: Span, G: np.ndarray, with_next: bool = False) -> None:
        """G = span^H next, for the small basis. With `with_next`, the Gram matrix of the next block is below it."""
        basis, real_width = span.basis, self._reals * self.width
        parts = self._parts(basis)
        height = self._reals * (basis.capacity if span.last is None else (span.last + 1) * self.width)
        terms = aligned((parts, height, real_width), np.float64, zeroed=True)
        inner = products.inner_block(np.float64, dense.tile_vectors(real_width, np.float64))
        table, blocks = basis.moving_table(span.last, with_next)
        stage = inner(basis.moving_block(self.width), real_width, real_width, table, blocks, terms, height, False)
        start, rows = self._rows(span, G, with_next=with_next)
        collect = coefficients.collect(self._reals)(terms, parts, height, real_width, rows, start, len(G))
        self.jobs += self._pass(basis, stage, parts), serial(collect)

    def subtract(self, span: Span, C: np.ndarray, R: np.ndarray | None = None) -> None:
        """next = (next - span C) R^-1."""
        self._update(span, C, R, span.basis.moving_block(self.width))

    def _update(self, span: Span, C: np.ndarray, R: np.ndarray | None, source: Any) -> None:
        basis, real_width = span.basis, self._reals * self.width
        scalar = dense.real_type(basis.dtype)
        most = basis.capacity if span.last is None else span.last * self.width
        packed = dense.room_to_pack(self._reals * most, real_width, scalar)
        _, size, panel = packed.shape
        start, depth = self._rows(span, C, self._reals)
        pack = coefficients.pack(scalar, self._reals)
        packing = serial(pack(start, len(C), depth, real_width, R, None, packed, panel, size * panel))
        update = products.update_block(scalar, scalar, dense.tile_vectors(real_width, scalar))
        out, (table, blocks) = basis.moving_block(self.width), basis.moving_table(span.last)
        shapes = real_width, real_width, source, real_width
        stage = update(out, *shapes, table, blocks, packed, size * panel, R is not None)
        self.jobs += packing, self._pass(basis, stage, self._parts(basis))

    def add(self, span: Span, C: np.ndarray, D: np.ndarray) -> None:
        """C += D, in the rows of a span."""
        (target, rows), (source, _) = self._rows(span, C), self._rows(span, D)
        self.compute(coefficients.add(self._dtype.type)(target, source, len(C), rows, self.width))

    def compute(self, stage: Stage, by_columns: bool = False) -> None:
        """Run a kernel on small data. One that works `by_columns` is given a range of the block's."""
        parts = min(parts_for(self.basis.capacity**2), self.width)
        self.jobs.append(Job(self.width, [stage], parts, grain=1) if by_columns else serial(stage))

    def branch(self, condition: np.ndarray, if_set: Callable[[], None], otherwise: Callable[[], None]) -> None:
        """Run the statements that the one or the other function writes, by the integer in the array `condition`."""
        first = len(self.jobs)
        if_set()
        middle = len(self.jobs)
        otherwise()
        self.jobs.insert(middle, Jump(len(self.jobs) - middle + 1))
        self.jobs.insert(first, Jump(middle - first + 2, unless=condition))


class BlockSteps:
    """The program of a listing that `write_step` fills in, which returns the block's coefficients and its triangle.

    The `bases`, tall and small, must hold as many blocks as its spans reach back.
    """

    def __init__(
        self,
        bases: tuple[Any, Any],
        sketch: Sketch,
        width: int,
        write_step: Callable[[BlockListing], tuple[np.ndarray, np.ndarray]],
    ) -> None:
        self.bases = bases
        self._sketch = sketch
        self.width = width
        self._do = BlockListing(bases[0], width)
        self._C, self._R = write_step(self._do)
        self._program = Program(self._do.jobs, halt=self._do.halt)

    def change_to(self, sketch: Sketch) -> bool:
        """Go on with another sketch, if it is of the same kind and shape."""
        if sketch is not self._sketch:
            rows, sketcher = self.bases[0].rows, self._do.sketcher
            bands = sketch._bands(rows.start, rows.local)
            if bands is None or sketcher is None or not sketcher.load(*bands):
                return False
            self._sketch = sketch
        return True

    def extend(self) -> np.ndarray | None:
        """`Orthogonalizer.extend` for the basis's scratch, or None if the kernels have declined it."""
        size, number = self.bases[0].size, len(self.bases[0].blocks)
        for basis in self.bases:
            basis.scratch(self.width)
        self._C[:size] = 0
        self._do.halt[0] = 0
        self._program.run(number, number + 1)
        if self._do.halt[0]:
            return None
        for basis in self.bases:
            basis.keep_scratch()
        return np.concatenate([self._C[:size], self._R])
