"""Which rows of the tall data live here, and the one place where sums over rows are completed."""

from typing import Any, Protocol

import numpy as np

from orthogonalizers.runtime.program import Work, serial


class StepLog(Protocol):
    """A front end's profiler, which is told of each orthogonalization."""

    def begin(self, _: int = 0) -> None: ...

    def end(self, method: Any, coefficients: np.ndarray) -> None:
        """It is not called for a step that fails."""


class LaterSum:
    """Within its ``with`` block, the next sum over the rows takes this one along. After it, there is the `total`."""

    total: np.ndarray

    def __init__(self, rows: "Rows", partial: np.ndarray) -> None:
        self._rows = rows
        self._partial = partial

    def __enter__(self) -> "LaterSum":
        self._rows._waiting = self
        return self

    def __exit__(self, failure: Any, *_: Any) -> None:
        is_unsent = self._rows._waiting is self
        self._rows._waiting = None
        if is_unsent and failure is None:
            self.total = self._rows.sum(self._partial)

    def send_with(self, other: np.ndarray) -> np.ndarray:
        """Return the total of the other."""
        own = self._partial
        both = self._rows.sum(np.concatenate([own.ravel(), other.ravel()]))
        self.total = both[: own.size].reshape(own.shape)
        rest = both[own.size :].reshape(other.shape)
        return (rest if np.iscomplexobj(other) else rest.real).astype(other.dtype)


class Rows:
    """All `total` rows in this process.

    Attributes
    ----------
    total : int
        Rows over all processes.
    start, local : int
        This process holds the global rows ``start:start + local``.
    shares, index : int
        The number of processes that share the rows, and this one's place among them.
    counts : list of int
        Each process's number of rows.
    log : StepLog or None
        Programs that are built while there is one return to Python for it.
    """

    log: StepLog | None = None

    def __init__(self, total: int) -> None:
        self.total = self.local = total
        self.start = self.index = 0
        self.shares, self.counts = 1, [total]
        self._sums = 0
        self._bytes = 0
        self._in_programs = np.zeros(2, np.int64)  # the same two counts
        self._waiting: LaterSum | None = None

    @property
    def reductions(self) -> int:
        """The sums so far."""
        return self._sums + self._in_programs.item(0)

    @property
    def reduced_bytes(self) -> int:
        """The size of their messages."""
        return self._bytes + self._in_programs.item(1)

    @property
    def share(self) -> int:
        """The rows of an average process, which all of them agree on."""
        return -(-self.total // self.shares)

    def sum(self, partial: np.ndarray) -> np.ndarray:
        """Add up each process's `partial` sum over its own rows. Every process gets the same result."""
        if self._waiting is None:
            return self._sum(partial)
        waiting, self._waiting = self._waiting, None
        return waiting.send_with(np.asarray(partial))

    def summing_along(self, partial: np.ndarray) -> LaterSum:
        return LaterSum(self, partial)

    def _sum(self, partial: np.ndarray) -> np.ndarray:
        self.count(partial.nbytes)
        return partial

    def sum_jobs(self, partial: np.ndarray) -> tuple[list[Work], np.ndarray]:
        """`sum` as work for a program, and where the total will be. That is `partial` if one process has all rows."""
        from orthogonalizers.kernels.steps import count_sum

        total = partial if self.shares == 1 else np.empty_like(partial)
        return [serial(count_sum()(self._in_programs, partial.nbytes)), *self._summing(partial, total)], total

    def _summing(self, partial: np.ndarray, total: np.ndarray) -> list[Work]:
        return []

    def count(self, size: int) -> None:
        """Note a sum of `size` bytes."""
        self._sums += 1
        self._bytes += size

    def stack(self, mine: np.ndarray) -> tuple[np.ndarray, slice]:
        """Every process's R factor of its own rows, one above the other, and where this one's is. One reduction."""
        edges = np.cumsum([0, *np.minimum(self.counts, mine.shape[1])])
        place = slice(edges[self.index], edges[self.index + 1])
        everyone = np.zeros((edges[-1], mine.shape[1]), mine.dtype)
        everyone[place] = mine
        return self.sum(everyone), place


class DistributedRows(Rows):
    """Rows split in rank order over the mpi4py communicator `comm`, `counts[r]` of them on rank r."""

    def __init__(self, comm: Any, counts: Any) -> None:
        super().__init__(int(sum(counts)))
        self.comm = comm
        self.shares, self.index = comm.Get_size(), comm.Get_rank()
        self.counts = [int(count) for count in counts]
        self.start, self.local = int(sum(counts[: self.index])), int(counts[self.index])

    def _sum(self, partial: np.ndarray) -> np.ndarray:
        mine = np.ascontiguousarray(super()._sum(partial))
        total = np.empty_like(mine)
        self.comm.Allreduce(mine, total)
        return total

    def _summing(self, partial: np.ndarray, total: np.ndarray) -> list[Work]:
        comm = self.comm
        return [] if self.shares == 1 else [lambda _: comm.Allreduce(partial, total)]
