"""The ranks of a KSP: how they share a node, and how they go on or fail together."""

import contextvars
import functools
import os
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from orthogonalizers.rows import DistributedRows
from orthogonalizers.runtime.machine import available_cores, machine_memory
from orthogonalizers.runtime.threads import thread_count


class Terms(NamedTuple):
    """What all ranks have agreed on for one solve."""

    threads: int  # the same everywhere, so that the small algebra that each rank repeats gives the same bits
    memory: int  # bytes for each rank
    python_monitor: bool  # whether any rank has one, which could raise there alone
    python_test: bool


@functools.cache
def _keys() -> tuple[int, int]:
    return MPI.Comm.Create_keyval(nopython=True), MPI.Comm.Create_keyval(nopython=True)


def _node_share(comm: Any) -> tuple[int, int]:
    """The cores that this rank has to itself, and the ranks on its node. They are kept on the communicator."""
    keys = _keys()
    if comm.Get_attr(keys[0]) is None:
        mine = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        neighbours = node.allgather(mine)
        node.Free()
        cores = available_cores() // sum(not mine.isdisjoint(theirs) for theirs in neighbours)
        if comm.Get_size() < MPI.COMM_WORLD.Get_size():  # the other ranks cannot be asked where they run
            cores = 1
        comm.Set_attr(keys[0], max(cores, 1))
        comm.Set_attr(keys[1], len(neighbours))
    return comm.Get_attr(keys[0]), comm.Get_attr(keys[1])


class Ranks(DistributedRows):
    """Distributed rows on which one rank's exception becomes everyone's.

    A rank that has met one goes on in step with the others, but adds NaN to every sum. That ends the solve on all
    ranks at no cost in messages, and `raise_together` then tells them why.
    """

    def __init__(self, comm: Any, counts: Any) -> None:
        super().__init__(comm, counts)
        self.fault: Exception | None = None
        self._users_context = contextvars.copy_context()  # which holds NumPy's error settings

    def sum(self, partial: np.ndarray) -> np.ndarray:
        return super().sum(partial if self.fault is None else np.full_like(partial, np.nan))

    def least(self, *numbers: int) -> list[int]:
        """The minimum of each number over the ranks, in one counted reduction."""
        mine = np.array(numbers, np.int64)
        result = np.empty_like(mine)
        self.comm.Allreduce(mine, result, MPI.MIN)
        self.reductions += 1
        self.reduced_bytes += mine.nbytes
        return result.tolist()

    def attempt(self, function: Callable[..., Any], *args: Any) -> Any:
        """Call what may be a user's code, under the user's NumPy error settings. If it raises, return None."""
        try:
            return self._users_context.copy().run(function, *args)
        except Exception as error:
            self.fault = self.fault or error
            return None

    def agree(self, settings: dict[str, Any], python_monitor: bool, python_test: bool) -> Terms:
        """Open a solve with one reduction. All ranks raise if one has a fault, or other `settings` than the rest."""
        self._users_context = contextvars.copy_context()
        cores, neighbours = _node_share(self.comm)
        digest = zlib.crc32(repr(settings).encode())
        sound, low, high, threads, memory, no_monitor, no_test = self.least(
            self.fault is None,
            digest,
            -digest,
            min(cores, thread_count()),
            machine_memory() // 2 // neighbours,
            not python_monitor,
            not python_test,
        )
        if sound and low != -high:
            for name, value in self.comm.bcast(settings).items():
                if settings[name] != value:
                    self.fault = ValueError(f"{name} is {settings[name]} here, but {value} on rank 0")
        if not sound or low != -high:
            self.raise_together()
        return Terms(threads, memory, not no_monitor, not no_test)

    def raise_together(self) -> None:
        """Raise on every rank if any has a fault: there its own, and elsewhere one that quotes the first."""
        fault, self.fault = self.fault, None
        (first,) = self.least(self.shares if fault is None else self.index)
        if first == self.shares:
            return
        cause = (fault and fault.__cause__) or fault  # PETSc wraps what a callback raises in its own error
        refused, text = self.comm.bcast((isinstance(fault, ValueError), f"{type(cause).__name__}: {cause}"), first)
        raise fault or (ValueError if refused else RuntimeError)(f"rank {first} failed with {text}")
