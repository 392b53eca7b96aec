"""The threads that run kernels.

A job is cut into a fixed number of parts, so its result does not depend on who runs which. They are dealt out in
order, a share to each thread, so that job after job a thread meets the rows that are in its own cache. Whoever has
finished takes parts from the others, and so the caller never waits for a worker to wake. Idle workers poll in native
code for a moment, which makes a dispatch cost a microsecond, and then sleep.

Numba's own threading layers are not used: GNU OpenMP does not survive ``fork``, and the others add a third pool or a
dependency.
"""

import _thread
import atexit
import ctypes
import functools
import os
import sys
import threading
from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import device, kernel
from orthogonalizers.runtime.layout import (
    CHUNK,
    END,
    FIRST_MOTION,
    FIRST_STAGE,
    GIVE_WAY,
    GRAIN,
    HALT,
    HEADER,
    JOBS,
    JUMP,
    MOTIONS,
    NEXT,
    PARTS,
    PHASE,
    RESUME_JOB,
    RESUME_ROUND,
    ROUND,
    ROWS,
    SELF,
    STAGES,
    UNLESS,
)
from orthogonalizers.runtime.memory import address, aligned
from orthogonalizers.runtime.native import advance, atomic_add, atomic_read, atomic_replace, call, pointer
from orthogonalizers.runtime.signature import Words
from orthogonalizers.runtime.threads import thread_count

_POLLING_NANOSECONDS = 1_000_000  # longer than Python takes between two jobs of a solve
_POLLS_BEFORE_YIELDING = 2000  # offering the core to others takes a microsecond, in which a job would be missed
_MOST_THREADS = 256
# A board has a share for each thread, on cache lines of its own. The first also says what holds for all.
_SHARE_WORDS = 16
_UNCLAIMED, _END, _JOB, _FINISHED, _THREADS, _BUSY = 0, 1, 2, 3, 8, 9
_TIME_UTC = 1

_Kernel = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4)
_PrivateBoard = ctypes.c_int64 * _SHARE_WORDS


@device
def _run_part(job_address: int, part: int) -> None:
    job = pointer(job_address, np.int64)
    rows, parts, grain, chunk, stages = job[ROWS], job[PARTS], job[GRAIN], job[CHUNK], job[STAGES]
    grains = (rows + grain - 1) // grain
    lo, end = grains * part // parts * grain, min(grains * (part + 1) // parts * grain, rows)
    while lo < end:
        hi, at = min(lo + chunk, end), FIRST_STAGE
        for _ in range(stages):
            call(job[at + 1], (job_address + 8 * (at + 2), lo, hi, part))
            at += 1 + job[at]
        lo = hi


@device
def _claim_part(share: Any) -> bool:
    """Run a part of this share of the posted job, if one is left."""
    left = atomic_read(share, _UNCLAIMED)
    if left == 0 or not atomic_replace(share, _UNCLAIMED, left, left - 1):
        return False
    _run_part(share[_JOB], share[_END] - left)  # the job stays posted for as long as a claimed part is unfinished
    atomic_add(share, _FINISHED, 1)
    return True


@device
def _share_out(job_address: int, parts: int, threads: int, board: Any, give_way: int) -> None:
    """Post a job, take part in it, and wait until it is done."""
    for thread in range(threads - 1, -1, -1):
        share, end = advance(board, thread * _SHARE_WORDS), parts * (thread + 1) // threads
        share[_JOB], share[_END], share[_FINISHED] = job_address, end, 0
        atomic_add(share, _UNCLAIMED, end - parts * thread // threads)
    for thread in range(threads):
        while _claim_part(advance(board, thread * _SHARE_WORDS)):
            pass
    for thread in range(threads):
        share, polls = advance(board, thread * _SHARE_WORDS), 0
        while atomic_read(share, _FINISHED) < share[_END] - parts * thread // threads:
            polls += 1
            if polls > _POLLS_BEFORE_YIELDING:
                call(give_way, ())


@device
def _move_arguments(words: Any, number: int) -> None:
    """Give those that are `Moving` or `Stored` their values for this round."""
    for at in range(words[FIRST_MOTION], words[FIRST_MOTION] + 4 * words[MOTIONS], 4):
        place, start, step, stored = words[at], words[at + 1], words[at + 2], words[at + 3]
        words[place] = pointer(stored, np.int64)[0] if stored else start + number * step


@kernel
def lead() -> Any:
    """Run the rounds ``lo:hi`` of a program, posting its jobs on the board at the address `part`. At a Python function
    it returns, and notes where to resume. `program.Program` has the layout."""

    def run(lo: int, hi: int, part: int, words: Words) -> None:
        board = pointer(part, np.int64)
        halt = pointer(words[HALT], np.int64)
        at = words[RESUME_JOB]
        words[RESUME_JOB] = 0
        board[_BUSY] = 1
        for number in range(lo, hi):
            _move_arguments(words, number)
            while at < words[JOBS] and not (words[HALT] and halt[0]):
                if not words[HEADER + at]:
                    words[RESUME_ROUND] = number
                    words[RESUME_JOB] = at + 1
                    board[_BUSY] = 0
                    return
                job_address = words[SELF] + 8 * words[HEADER + at]
                job = pointer(job_address, np.int64)
                threads = min(job[PARTS], board[_THREADS])
                at += 1
                if not job[PARTS]:
                    if not (job[UNLESS] and pointer(job[UNLESS], np.int64)[0]):
                        at += job[JUMP] - 1
                    _move_arguments(words, number)
                elif threads > 1:
                    _share_out(job_address, job[PARTS], threads, board, words[GIVE_WAY])
                else:  # by the caller itself, as a function of another library may require
                    for each in range(job[PARTS]):
                        _run_part(job_address, each)
            at = 0
        board[_BUSY] = 0

    return run


@kernel
def lead_phases() -> Any:
    """Run up to `hi` phases. The table has the addresses of their control words, of `lead`, and of each program."""

    def run(hi: int, part: int, table: Words) -> None:
        control = pointer(table[0], np.int64)
        for _ in range(hi):
            words = pointer(table[2 + control[PHASE]], np.int64)
            if not words[RESUME_JOB]:
                control[NEXT] = control[PHASE] + 1
            call(table[1], (words, control[ROUND], control[ROUND] + 1, part))
            if words[RESUME_JOB]:
                return
            control[PHASE] = control[NEXT]
            if control[PHASE] == END:
                return

    return run


@kernel
def assist() -> Any:
    """Run a worker's parts until the board has been idle for a while. At the address `lo` are its number, two C
    functions, and room for a timespec."""

    def run(lo: int, board: Words) -> None:
        own, idle_since = pointer(lo, np.int64), 0
        number, give_way, clock = own[0], own[1], own[2]
        while True:
            polls = 0
            while polls < _POLLS_BEFORE_YIELDING and not atomic_read(board, number * _SHARE_WORDS + _UNCLAIMED):
                polls += 1
            if polls < _POLLS_BEFORE_YIELDING:
                threads, idle_since = board[_THREADS], 0
                for turn in range(threads):
                    while _claim_part(advance(board, (number + turn) % threads * _SHARE_WORDS)):
                        pass
                continue
            call(give_way, ())
            if not atomic_read(board, _BUSY):  # else a program is in a serial job, and cannot wake anyone after it
                call(clock, (advance(own, 3), np.int64(_TIME_UTC)))
                now = own[3] * 1_000_000_000 + own[4]
                idle_since = idle_since or now
                if not 0 <= now - idle_since < _POLLING_NANOSECONDS:
                    return

    return run


@functools.cache
def _c_function(posix_name: str, windows_library: str, windows_name: str) -> int:
    if sys.platform == "win32":
        function = getattr(ctypes.CDLL(windows_library), windows_name)
    else:
        function = getattr(ctypes.CDLL(None), posix_name)
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def give_way() -> int:
    """The address of the C function that offers this thread's core to another."""
    return _c_function("sched_yield", "kernel32", "SwitchToThread")


@functools.cache
def program_leader() -> Any:
    return _Kernel(lead().address)


@functools.cache
def phase_leader() -> Any:
    return _Kernel(lead_phases().address)


class _Worker:
    """A thread that `threading` does not list, since a program may wait for all of those to end."""

    def __init__(self, number: int, board_address: int, code: int) -> None:
        self.wanted = threading.Event()
        self._is_stopping = False
        self._alive = threading.Lock()
        self._alive.acquire()
        _thread.start_new_thread(self._work, (number, board_address, code))

    def _work(self, number: int, board_address: int, code: int) -> None:
        try:
            clock = _c_function("timespec_get", "ucrtbase", "_timespec64_get")
            own = np.array([number, give_way(), clock, 0, 0], np.int64)
            while self.wanted.wait():
                self.wanted.clear()  # before polling, so that a job posted as the polling ends is not slept through
                if self._is_stopping:
                    return
                _Kernel(code)(board_address, address(own), 0, 0)
        finally:
            self._alive.release()

    def stop(self) -> None:
        self._is_stopping = True
        self.wanted.set()
        with self._alive:  # free once the thread has ended
            pass


class _Pool:
    def __init__(self) -> None:
        self.lock = threading.Lock()  # held by the one caller whose jobs are on the board
        self.board = aligned((_MOST_THREADS * _SHARE_WORDS,), np.int64, zeroed=True)
        self.board_address = address(self.board)
        self.workers: list[_Worker] = []
        self.is_retired = False

    def wake(self, count: int, code: int) -> None:
        while len(self.workers) < count and not self.is_retired:
            try:
                self.workers.append(_Worker(len(self.workers) + 1, self.board_address, code))
            except RuntimeError:  # no more threads to be had; the caller runs their parts
                break
        for worker in self.workers[:count]:
            if not worker.wanted.is_set():
                worker.wanted.set()

    def close(self) -> None:
        """End the workers and keep the lock, so that a fork meets none."""
        self.lock.acquire()
        for worker in self.workers:
            worker.stop()
        self.workers = []

    def retire(self) -> None:
        """At the interpreter's exit. Later handlers may still solve, on their own thread, and may fork."""
        self.close()
        self.is_retired = True
        self.lock.release()


_pool = _Pool()
atexit.register(_pool.retire)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_pool.close, after_in_parent=_pool.lock.release, after_in_child=_pool.lock.release)


def execute(leader: Any, program_address: int, first: int, stop: int, parts: int) -> None:
    """Have a `leader` run ``first:stop`` of a program whose jobs have at most `parts` parts."""
    threads = min(parts, thread_count(), _MOST_THREADS) if parts > 1 else 1
    if threads > 1 and not _pool.lock.locked():
        code = assist().address  # compiled outside the lock, which a fork takes before the compiler's
        with _pool.lock:
            _pool.board[_THREADS] = threads
            _pool.wake(threads - 1, code)
            leader(program_address, first, stop, _pool.board_address)
    else:  # the same parts, on a board that no worker watches
        board = _PrivateBoard()
        board[_THREADS] = 1
        leader(program_address, first, stop, ctypes.addressof(board))
