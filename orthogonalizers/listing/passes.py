"""From statements on vectors to passes over their rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from orthogonalizers.kernels import vectors
from orthogonalizers.kernels.dense import real_type
from orthogonalizers.listing.terms import Number, Sum, Vector
from orthogonalizers.runtime.layout import SUMS
from orthogonalizers.runtime.memory import aligned
from orthogonalizers.runtime.program import Job, Program, Work, parts_for, serial
from orthogonalizers.runtime.signature import Stage

CHUNK_BYTES = 8192  # of each vector, so that a pass finds in the fastest cache what its last stage has written


class Listing:
    """Takes down statements, for a program that will run on about so many `threads`.

    Statements on vectors that follow each other become one pass. Kernels on numbers end a pass, and find its inner
    products complete.
    """

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._work: list[Work] = []
        self._pass: Job | None = None
        self._multiplied: np.ndarray | None = None  # what the pass reads in any row, and so must not write
        self._after_pass: list[Stage] = []  # the work on numbers that follows it
        self._has_computed = False

    def _close(self) -> None:
        if self._pass is not None:
            self._work.append(self._pass)
        if self._after_pass:
            self._work.append(serial(*self._after_pass))
        self._pass = None
        self._multiplied = None
        self._after_pass = []
        self._has_computed = False

    def _new_pass(self, like: np.ndarray) -> Job:
        parts = min(max(self._threads, parts_for(4 * len(like))), max(len(like) // 64, 1))
        return Job(len(like), [], parts, CHUNK_BYTES // like.itemsize)

    def _open(self, like: np.ndarray, written: np.ndarray | None = None) -> Job:
        """The pass that a statement on such vectors joins."""
        is_hazard = written is not None and written is self._multiplied
        if self._pass is None or self._has_computed or is_hazard or self._pass.rows != len(like):
            self._close()
            self._pass = self._new_pass(like)
        return self._pass

    def _add(self, like: np.ndarray, written: np.ndarray | None, stage: Stage) -> None:
        job = self._open(like, written)
        self._pass = job._replace(stages=[*job.stages, stage])

    def _collect(self, sums: np.ndarray, out: np.ndarray) -> None:
        """After the pass, add up each part's row of `sums`."""
        parts, stride = sums.shape
        self._after_pass.append(vectors.collect()(sums, parts, stride, out, out.nbytes // 8))

    def set(self, out: Vector, value: Sum) -> None:
        """out = value."""
        target = out.array
        words = [word for sign, a, x in value.terms for word in (sign, a, int(a.dtype.kind == "c"), x)]
        combine = vectors.combine(real_type(target.dtype), target.dtype.kind == "c")
        self._add(target, target, combine(target, len(value.terms), *words))

    def inner(self, out: Number, x: Vector, y: Vector) -> None:
        """out = x^H y, or its real part."""
        dtype = x.array.dtype
        sums = aligned((self._open(x.array).parts, SUMS), np.float64, zeroed=True)
        self._add(x.array, None, vectors.inner(real_type(dtype), dtype.kind == "c")(x.array, y.array, sums))
        self._collect(sums, out.place)

    def finish_sums(self) -> None:
        """Complete the inner products so far, for the statements that follow."""
        self._close()

    def run(self, *work: Work) -> None:
        """Take down jobs or functions of their own."""
        self._close()
        self._work += work

    def program(self, halt: np.ndarray | None, moving: Sequence[tuple[np.ndarray, Any]] = ()) -> Program:
        """The arguments are those of `Program`."""
        self._close()
        return Program(self._work, moving, halt)
