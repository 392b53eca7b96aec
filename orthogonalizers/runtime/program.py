"""Describing work for the pool: stages make a job, jobs make a program, and programs make the phases of a method.

This module loads no kernel.
"""

import array
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from orthogonalizers.runtime.layout import (
    END,
    FIRST_MOTION,
    GIVE_WAY,
    HALT,
    HEADER,
    JOBS,
    MOTIONS,
    PHASE,
    RESUME_JOB,
    RESUME_ROUND,
    SELF,
)
from orthogonalizers.runtime.memory import address
from orthogonalizers.runtime.signature import Moving, Stage
from orthogonalizers.runtime.threads import thread_count

_WORK_PER_THREAD = 20_000  # entries touched; for less, waking a thread costs more than it saves


class Job(NamedTuple):
    """Take each `chunk` of ``range(rows)`` through the `stages` in turn, in `parts` that may run at the same time and
    that start at multiples of `grain`."""

    rows: int
    stages: Sequence[Stage]
    parts: int = 1
    chunk: int = 1 << 60
    grain: int = 64


class Jump(NamedTuple):
    """Go on `by` so many jobs further, or earlier, `unless` that array begins with a number other than 0."""

    by: int
    unless: np.ndarray | None = None


# For what no kernel can do, a program returns to Python and calls a function with the number of the round.
Work = Job | Jump | Callable[[int], Any]


class Statements(NamedTuple):
    """A part of a program, and the `moving` arguments that go with it."""

    jobs: list[Work]
    moving: list[tuple[np.ndarray, Any]]


def serial(*stages: Stage) -> Job:
    """A job for kernels that work on small data."""
    return Job(1, stages)


def parts_for(work: int) -> int:
    """Into how many parts to cut a job that touches `work` entries."""
    return 1 if work < 2 * _WORK_PER_THREAD else min(thread_count(), work // _WORK_PER_THREAD)


@functools.cache
def _pool() -> Any:
    from orthogonalizers.runtime import pool

    return pool


class Program:
    """Jobs that run one after another, round after round.

    Parameters
    ----------
    jobs : sequence of Job or function
    moving : sequence of (ndarray, Moving or Stored)
        Arguments that are one of these very arrays stand for the address that goes with it.
    halt : int64 array, optional
        No job starts once a kernel has set ``halt[0]``.
    """

    def __init__(
        self, jobs: Sequence[Work], moving: Sequence[tuple[np.ndarray, Any]] = (), halt: np.ndarray | None = None
    ) -> None:
        self.jobs = jobs  # kernels know the arrays only by their addresses
        self.parts = 1
        self._halt = halt
        substitutes = {id(X): motion for X, motion in moving}
        words = [0] * (HEADER + len(jobs))
        motions: list[int] = []  # for each argument that changes: its place, start and step, and where it is stored
        for number, job in enumerate(jobs):
            if isinstance(job, Jump):
                words[HEADER + number] = len(words)
                words += 0 if job.unless is None else address(job.unless), 0, job.by
            if not isinstance(job, Job):
                continue
            self.parts = max(self.parts, job.parts)
            words[HEADER + number] = len(words)
            words += job.rows, job.parts, job.grain, job.chunk, len(job.stages)
            for stage in job.stages:
                words.append(len(stage))
                for item in stage:
                    if isinstance(item, np.ndarray):
                        item = substitutes.get(id(item)) or address(item)
                    if isinstance(item, tuple):
                        motions += (len(words), *item, 0) if type(item) is Moving else (len(words), 0, 0, *item)
                        item = 0
                    words.append(item or 0)
        words[GIVE_WAY] = _pool().give_way()
        words[HALT] = 0 if halt is None else address(halt)
        words[JOBS] = len(jobs)
        words[MOTIONS] = len(motions) // 4
        words[FIRST_MOTION] = len(words)
        self.words = array.array("q", words + motions)
        self.address = self.words[SELF] = self.words.buffer_info()[0]

    def call_function(self) -> None:
        """The one at which the kernel has returned."""
        job, self.words[RESUME_JOB] = self.words[RESUME_JOB], 0  # or after an exception, the next run would resume
        self.jobs[job - 1](self.words[RESUME_ROUND])  # type: ignore[operator]
        self.words[RESUME_JOB] = job

    def run(self, first: int = 0, stop: int = 1) -> None:
        """Run the rounds ``first:stop``. One thread at a time may do so."""
        pool = _pool()
        self.words[RESUME_JOB] = 0
        pool.execute(pool.program_leader(), self.address, first, stop, self.parts)
        while self.words[RESUME_JOB]:
            self.call_function()
            pool.execute(pool.program_leader(), self.address, self.words[RESUME_ROUND], stop, self.parts)


class Phases:
    """Programs that follow each other, one round of each, until one names `END`.

    By default the next in the list follows. A kernel names another in ``control[NEXT]``, and its round in
    ``control[ROUND]``. After `batch` of them, Python has a chance to notice Ctrl-C.
    """

    def __init__(self, programs: Sequence[Program], control: np.ndarray, batch: int) -> None:
        pool = _pool()
        self._programs = programs
        self._control = control
        self._table = array.array(
            "q", [address(control), pool.lead().address, *(program.address for program in programs)]
        )
        parts = max(program.parts for program in programs)
        self._execute = functools.partial(
            pool.execute, pool.phase_leader(), self._table.buffer_info()[0], 0, batch, parts
        )

    def run(self, phase: int) -> None:
        """One thread at a time may do so. After an exception, it must not run again."""
        control = self._control
        control[PHASE] = phase
        self._execute()
        while control[PHASE] != END:
            program = self._programs[control[PHASE]]
            if program.words[RESUME_JOB]:
                program.call_function()
            self._execute()


def run(*jobs: Work) -> None:
    Program(jobs).run()
