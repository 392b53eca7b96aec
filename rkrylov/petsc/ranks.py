"""The ranks of a KSP: how they share a node, and how they go on or fail together."""

import contextvars
import ctypes
import functools
import os
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from orthogonalizers.rows import DistributedRows, Rows
from orthogonalizers.runtime.calls import Caller, function_address
from orthogonalizers.runtime.machine import available_cores, machine_memory
from orthogonalizers.runtime.program import Work
from orthogonalizers.runtime.threads import thread_count
from rkrylov.petsc.library import last_error
from rkrylov.petsc.log import OrthogonalizationEvent


class Watchers(NamedTuple):
    """What follows a KSP's steps. Python code could raise on one rank alone."""

    python_monitor: bool
    python_test: bool
    any_but_default: bool  # a monitor of any kind, or a test that is not PETSc's own
    log: bool  # PETSc's profiler


class Agreement(NamedTuple):
    """What all ranks have agreed on for one solve."""

    threads: int  # the same everywhere, so that the small algebra that each rank repeats gives the same bits
    memory: int  # bytes for each rank
    entries: int  # of A on the rank that has most, or 0 if that is not known
    watchers: Watchers  # on any rank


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
        self.caller, self.by_address = Caller(), True
        self.event = OrthogonalizationEvent(self.local)
        self._fault: Exception | None = None
        self._users_context = contextvars.copy_context()  # which holds NumPy's error settings

    @property
    def fault(self) -> Exception | None:
        """This rank's first exception, in Python or in a function that a program has called."""
        if self._fault is None and self.caller.status:
            self._fault = PETSc.Error(self.caller.status)
            self._fault.__cause__ = self.caller.take_exception() or last_error(self.caller.status)
        return self._fault

    @fault.setter
    def fault(self, error: Exception | None) -> None:
        self._fault, self.caller.status = error, int(error is not None)

    def _sum(self, partial: np.ndarray) -> np.ndarray:
        partial = partial if self.fault is None else np.full_like(partial, np.nan)
        return Rows._sum(self, partial) if self.shares == 1 else super()._sum(partial)

    def _summing(self, partial: np.ndarray, total: np.ndarray) -> list[Work]:
        marking_failure = self.caller.nan_after_failure(partial)
        allreduce = function_address(MPI.__file__, "MPI_Allreduce")
        if self.shares == 1 or not (self.by_address and allreduce and hasattr(self.comm, "handle")):
            return [marking_failure, *super()._summing(partial, total)]
        handles = (ctypes.c_int64(thing.handle).value for thing in (MPI.DOUBLE, MPI.SUM, self.comm))
        return [marking_failure, self.caller.job([(allreduce, partial, total, partial.nbytes // 8, *handles)])]

    def least(self, *numbers: int) -> list[int]:
        """The minimum of each number over the ranks, in one counted reduction."""
        result = np.array(numbers, np.int64)
        if self.shares > 1:
            self.comm.Allreduce(MPI.IN_PLACE, result, MPI.MIN)
        self.count(result.nbytes)
        return result.tolist()

    def attempt(self, function: Callable[..., Any], *args: Any) -> Any:
        """Call what may be a user's code, under the user's NumPy error settings. If it raises, return None."""
        try:
            return self._users_context.copy().run(function, *args)
        except Exception as error:
            self.fault = self.fault or error
            return None

    def agree(self, settings: dict[str, Any], mine: Watchers, entries: int) -> Agreement:
        """Open a solve with one reduction. All ranks raise if one has a fault, or other `settings` than the rest."""
        self._users_context = contextvars.copy_context()
        cores, neighbours = _node_share(self.comm)
        digest = zlib.crc32(repr(settings).encode()) if self.shares > 1 else 0
        sound, low, high, threads, memory, minus_entries, *absent = self.least(
            self.fault is None,
            digest,
            -digest,
            min(cores, thread_count()),
            machine_memory() // 2 // neighbours,
            -entries,
            *(not present for present in mine),
        )
        if sound and low != -high:
            for name, value in self.comm.bcast(settings).items():
                if settings[name] != value:
                    self.fault = ValueError(f"{name} is {settings[name]} here, but {value} on rank 0")
        if not sound or low != -high:
            self.raise_together()
        return Agreement(threads, memory, -minus_entries, Watchers(*(not nowhere for nowhere in absent)))

    def raise_own(self) -> None:
        """Raise if a monitor or a test in C has failed. It fails as PETSc's own do: on all ranks, or fatally."""
        if self.caller.status:
            fault, self.fault = self.fault, None
            assert fault is not None
            raise fault

    def raise_together(self) -> None:
        """Raise on every rank if any has a fault: there its own, and elsewhere one that quotes the first."""
        fault, self.fault = self.fault, None
        (first,) = self.least(self.shares if fault is None else self.index)
        if first == self.shares:
            return
        cause = (fault and fault.__cause__) or fault  # PETSc wraps what a callback raises in its own error
        refused, text = self.comm.bcast((isinstance(fault, ValueError), f"{type(cause).__name__}: {cause}"), first)
        raise fault or (ValueError if refused else RuntimeError)(f"rank {first} failed with {text}")
