"""A triangular solve on several threads, by runs of consecutive rows that wait for the runs they depend on.

Runs keep the matrix in its order and so in cache, which level sets of single rows would not. They are cut where a row
looks furthest back for its nearest dependency. On a grid that is the start of a line or a plane, so that one thread
can start on the next plane while another finishes this one.
"""

from typing import Any, NamedTuple

import numpy as np

from orthogonalizers.runtime import pool
from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.native import atomic_add, atomic_read, call, pointer

_RUN_ENTRIES = 6000  # enough work to make up for passing a run's results between cores
_LEAST_PARALLELISM = 1.5
_LINE = 8  # flags are a cache line apart


@kernel
def follow_runs() -> Any:
    """Claim runs in their order and hand each to the sweep. A run only waits for ones that were claimed before it, so
    this ends however many threads take part."""

    def run(args: Any, lo: int, hi: int, part: int) -> None:
        flags, count, give_way = pointer(args[0], np.int64), args[1], args[2]
        runs, needs = pointer(args[3], np.int64), pointer(args[4], np.int64)
        task = atomic_add(flags, count * _LINE, 1)
        while task < count:
            for k in range(runs[4 * task + 2], runs[4 * task + 3]):
                polls = 0
                while not atomic_read(flags, needs[k] * _LINE):
                    polls += 1
                    if polls > 2000:
                        call(give_way, ())
            call(args[5], (args[6], runs[4 * task], runs[4 * task + 1], np.int64(0)))
            atomic_add(flags, task * _LINE, 1)
            task = atomic_add(flags, count * _LINE, 1)

    return run


class Schedule(NamedTuple):
    runs: np.ndarray  # in the order of their levels: first row, end, and the range of `needs` that is the run's own
    needs: np.ndarray
    parallelism: float  # all entries over those on the longest chain of runs

    def run(self, sweep: pool.Stage, threads: int) -> None:
        if self.parallelism < _LEAST_PARALLELISM:
            pool.run(int(self.runs[:, 1].max()), sweep, parts=1)
            return
        flags, words = np.zeros((len(self.runs) + 1) * _LINE, np.int64), np.array(pool.words_of(sweep[1:]), np.int64)
        parts = min(threads, int(self.parallelism + 0.5))
        stage = follow_runs(), flags, len(self.runs), pool.give_way(), self.runs, self.needs, sweep[0], words
        pool.run(parts, stage, parts=parts, grain=1)


def _cuts(starts: np.ndarray, earlier: np.ndarray, length: int) -> np.ndarray:
    m = len(starts) - 1
    reach = np.full(m, m)
    filled = np.flatnonzero(np.diff(starts))
    reach[filled] = filled - earlier[starts[filled + 1] - 1]
    cuts = [0]
    while cuts[-1] + 2 * length < m:
        first = cuts[-1] + length // 2
        cuts.append(first + int(reach[first : first + length].argmax()))
    return np.array([*cuts, m])


def _with_runs_of(length: int, starts: np.ndarray, earlier: np.ndarray) -> Schedule:
    cuts = _cuts(starts, earlier, length)
    count, edges = len(cuts) - 1, starts[cuts]
    run_of = np.repeat(np.arange(count, dtype=np.int32), np.diff(cuts))
    needs, finish, begin = [], np.zeros(count), np.zeros(count)
    for task in range(count):
        needed = np.flatnonzero(np.bincount(run_of[earlier[edges[task] : edges[task + 1]]])[:task])
        begin[task] = finish[needed].max(initial=0)
        finish[task] = begin[task] + edges[task + 1] - edges[task] + cuts[task + 1] - cuts[task]
        needs.append(needed)
    order = np.argsort(begin, kind="stable")
    ends = np.cumsum([0] + [len(needs[task]) for task in order])
    runs = np.column_stack([cuts[order], cuts[order + 1], ends[:-1], ends[1:]]).astype(np.int64)
    renumbered = np.argsort(order)[np.concatenate([needs[task] for task in order])].astype(np.int64)
    return Schedule(runs, renumbered, float((edges[-1] + cuts[-1]) / finish.max()))


def schedule(starts: np.ndarray, indices: np.ndarray, upper: int) -> Schedule:
    """For a sweep whose k-th row has the sorted entries ``starts[k]:starts[k + 1]``, the nearest dependency last."""
    m = len(starts) - 1
    earlier = m - 1 - indices if upper else indices
    length = max(_RUN_ENTRIES * m // (len(indices) + m), 64, m // 8192)
    best = _with_runs_of(length, starts, earlier)
    if best.parallelism < 2 and length >= 256:  # planes or lines may be shorter than two runs
        best = max(best, _with_runs_of(length // 4, starts, earlier), key=lambda plan: plan.parallelism)
    return best
