"""The threads that run kernels.

A job is cut into a fixed number of parts, so its result does not depend on who runs which. The caller claims parts
like any worker and never waits for one to wake. Idle workers poll in native code for a millisecond or two, which
makes a dispatch cost microseconds, and then sleep. Numba's own threading layers are not used: GNU OpenMP does not
survive ``fork``, and the others add a third pool or a dependency.
"""

import array
import atexit
import ctypes
import functools
import os
import sys
import threading
from typing import Any, NamedTuple

import numpy as np
from numba import types

from orthogonalizers.runtime.compiler import compile_function
from orthogonalizers.runtime.memory import address, aligned
from orthogonalizers.runtime.native import atomic_add, atomic_read, atomic_replace, call, pointer
from orthogonalizers.runtime.threads import thread_count

# A kernel's address, then its arguments. An array stands for its address, and None for zero.
Stage = tuple[Any, ...]

_WORK_PER_THREAD = 20_000  # entries touched; for less, waking a thread costs more than it saves
_POLLS = 4000
_UNCLAIMED, _FINISHED, _JOB = 0, 8, 16  # the board's fields, a cache line each


def _serve(board: Any, job_address: int, parts: int, polls: int, give_way: int) -> None:
    """Post the job, if there is one, and run parts until it is done; else run parts until `polls` find nothing."""
    if job_address:
        board[_JOB], board[_FINISHED] = job_address, 0
        atomic_add(board, _UNCLAIMED, parts)
    idle = 0
    while atomic_read(board, _FINISHED) < parts if job_address else idle < polls:
        left = atomic_read(board, _UNCLAIMED)
        if left == 0 or not atomic_replace(board, _UNCLAIMED, left, left - 1):
            idle += 1
            call(give_way, ())
            continue
        posted = board[_JOB]  # it stays posted for as long as a claimed part is unfinished
        job = pointer(posted, np.int64)
        rows, job_parts, grain, chunk, stages = job[0], job[1], job[2], job[3], job[4]
        part, grains = job_parts - left, (rows + grain - 1) // grain
        lo, end = grains * part // job_parts * grain, min(grains * (part + 1) // job_parts * grain, rows)
        while lo < end:
            hi = min(lo + chunk, end)
            for stage in range(stages):
                at = job[5 + stage]
                call(job[at], (posted + 8 * (at + 1), lo, hi, part))
            lo = hi
        atomic_add(board, _FINISHED, 1)
        idle = 0


class _Native(NamedTuple):
    code: Any
    serve: Any
    give_way: int


@functools.cache
def _native() -> _Native:
    code = compile_function(_serve, types.void(types.CPointer(types.int64), *[types.int64] * 4))
    serve = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 5)(code.address)
    if sys.platform == "win32":
        give_way = ctypes.windll.kernel32.SwitchToThread
    else:
        give_way = ctypes.CDLL(None).sched_yield
    return _Native(code, serve, ctypes.cast(give_way, ctypes.c_void_p).value or 0)


class _Pool:
    def __init__(self) -> None:
        self.lock = threading.Lock()  # held by the one caller whose job is on the board
        self.board = aligned((24,), np.int64, zeroed=True)
        self.board_address = address(self.board)
        self.workers: list[tuple[threading.Thread, threading.Event]] = []
        self.stopping = False

    def _work(self, wanted: threading.Event, native: _Native) -> None:
        while wanted.wait():
            wanted.clear()  # before polling, so that a job posted just as the polling ends is not slept through
            if self.stopping:
                return
            native.serve(self.board_address, 0, 0, _POLLS, native.give_way)

    def wake(self, count: int) -> None:
        while len(self.workers) < count:
            wanted = threading.Event()
            thread = threading.Thread(target=self._work, args=(wanted, _native()), name="rkrylov", daemon=True)
            try:
                thread.start()
            except RuntimeError:  # no more threads to be had; the caller runs their parts
                break
            self.workers.append((thread, wanted))
        for _, wanted in self.workers[:count]:
            if not wanted.is_set():
                wanted.set()

    def close(self) -> None:
        """End the workers and keep the lock, so that neither a fork nor the interpreter's exit meets one."""
        self.lock.acquire()
        self.stopping = True
        for thread, wanted in self.workers:
            wanted.set()
            thread.join()
        self.workers, self.stopping = [], False


_pool = _Pool()
atexit.register(_pool.close)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_pool.close, after_in_parent=_pool.lock.release, after_in_child=_pool.lock.release)


def give_way() -> int:
    """The address of the C function that offers this thread's core to another."""
    return _native().give_way


def words_of(stage: Stage) -> list[int]:
    return [address(item) if isinstance(item, np.ndarray) else item or 0 for item in stage]


def parts_for(work: int) -> int:
    """Into how many parts to cut a job that touches `work` entries."""
    return 1 if work < 2 * _WORK_PER_THREAD else min(thread_count(), work // _WORK_PER_THREAD)


def run(rows: int, *stages: Stage, work: int = 0, parts: int = 0, chunk: int = 1 << 60, grain: int = 64) -> None:
    """Take each `chunk` of ``range(rows)`` through the `stages` in turn, in `parts` that start at multiples of `grain`.

    `parts` defaults to ``parts_for(work)``.
    """
    native, parts = _native(), parts or parts_for(work)
    words = [rows, parts, grain, chunk, len(stages)] + [0] * len(stages)
    for number, stage in enumerate(stages):
        words[5 + number] = len(words)
        words += words_of(stage)
    job = array.array("q", words)
    if parts > 1 and not _pool.lock.locked():
        with _pool.lock:
            _pool.wake(min(parts, thread_count()) - 1)
            native.serve(_pool.board_address, job.buffer_info()[0], parts, 0, native.give_way)
    else:  # the same parts, on a board that no worker watches
        board = (ctypes.c_int64 * 24)()
        native.serve(ctypes.addressof(board), job.buffer_info()[0], parts, 0, native.give_way)
