"""Scheduling a column step: passes over vectors of several lengths, work on numbers, and sums over all processes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from orthogonalizers.kernels import vectors
from orthogonalizers.listing.passes import Listing
from orthogonalizers.rows import Rows
from orthogonalizers.runtime.program import Job, Work, serial
from orthogonalizers.runtime.signature import Stage

_STREAMED_BYTES = 196_608  # of each column at a time, so that w stays in cache while the basis streams past
_CACHED_BYTES = 1 << 19  # of the whole basis at a time, where a pass reads it twice


class Space(NamedTuple):
    """Where vectors live: with the basis, with its sketch, or with its coefficients."""

    name: str
    rows: int
    dtype: np.dtype
    parts: int  # of a pass over them


class PendingSum(NamedTuple):
    """One over all processes, which waits for the next reduction."""

    reals: int  # in the message
    write_term: Callable[[np.ndarray], list[Job]]  # this process's, into a part of the message
    read_total: Callable[[np.ndarray], Stage]  # from that part


def _reduction(rows: Rows, sums: list[PendingSum]) -> list[Work]:
    """All of them in one message."""
    message = np.zeros(sum(each.reals for each in sums))
    summing, totals = rows.sum_jobs(message)
    writing: list[Work] = []
    reading = []
    first = 0
    for each in sums:
        own = slice(first, first + each.reals)
        writing += each.write_term(message[own])
        reading.append(each.read_total(totals[own]))
        first = own.stop
    return [*writing, *summing, serial(*reading)]


class SpacedListing(Listing):
    """A pass goes over one `Space`. Sums over the rows of the `basis` wait until a statement may need one of them."""

    def __init__(self, basis: Any) -> None:
        super().__init__(threads=1)
        self._rows = basis.rows
        self._capacity = basis.capacity
        self._tall = Space("the basis", basis.rows.local, basis.dtype, basis.step_parts)
        self._space = self._tall  # of the open pass
        self._reads = 0  # its statements that read a matrix
        self._changes_column = False
        self._pending: list[PendingSum] = []
        self._numbers: list[Stage] = []  # of the last job on numbers, which all run even if one halts the program

    def _open(self, like: np.ndarray, written: np.ndarray | None = None) -> Job:
        """`_enter` has ended the last pass if it had to."""
        if self._pass is None:
            self._pass = Job(self._space.rows, [], self._space.parts, _STREAMED_BYTES // like.itemsize)
        return self._pass

    def _close(self) -> None:
        if self._pass is not None and self._reads > 1:
            chunk_bytes = max(_CACHED_BYTES // self._capacity, 4096) // 1024 * 1024
            self._pass = self._pass._replace(chunk=chunk_bytes // self._space.dtype.itemsize)
        super()._close()
        if self._pending:
            self._work += _reduction(self._rows, self._pending)
        self._pending = []
        self._reads = 0
        self._changes_column = False

    def _enter(self, space: Space, uses_sums: bool) -> None:
        """Before a statement on vectors, which may use the result of any inner product so far."""
        if space is not self._space or (uses_sums and self._pending):
            self._close()
        self._space = space

    def _finish_local_sums(self) -> None:
        if self._after_pass:
            self._close()

    def _on_numbers(self, stage: Stage) -> None:
        """It goes before the open pass if that only changes tall vectors, so that the pass can go on."""
        if self._pending or self._after_pass or self._space is not self._tall:
            self._close()
        last = self._work[-1] if self._work else None
        if not (isinstance(last, Job) and last.stages is self._numbers):
            self._numbers = []
            self._work.append(Job(1, self._numbers))
        self._numbers.append(stage)

    def _label(self) -> int:
        """End all that is open, for a jump to or from here. Return the number of the next job."""
        self._close()
        self._numbers = []
        return len(self._work)

    def _before_halting(self) -> None:
        """What has been booked as subtracted must have been."""
        if self._changes_column:
            self._close()

    def _complete(self, space: Space, sums: np.ndarray, count: int, read: Callable[[np.ndarray], Stage]) -> None:
        """After the pass, add up the first `count` of each part's `sums`, and `read` them."""
        parts, stride = sums.shape

        def collect(out: np.ndarray) -> Stage:
            return vectors.collect()(sums, parts, stride, out, count)

        if space is self._tall:
            self._pending.append(PendingSum(count, lambda message: [serial(collect(message))], read))
        else:
            total = np.empty(count)
            self._after_pass += collect(total), read(total)
