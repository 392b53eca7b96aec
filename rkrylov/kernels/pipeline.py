"""A triangular solve on several threads, as a pipeline.

The rows are cut into slabs, each of which starts at a row that depends on none just before it: on a grid, the planes.
Every slab is divided among the lanes in the same way, so that one thread starts on the next plane while another
finishes this one. A lane then finds most of what it needs in its own cache, which level sets of single rows would not.
"""

from typing import Any, NamedTuple

import numpy as np

from orthogonalizers.runtime import pool
from orthogonalizers.runtime.compiler import kernel
from orthogonalizers.runtime.native import advance, atomic_add, atomic_read, atomic_store, call
from orthogonalizers.runtime.program import Job
from orthogonalizers.runtime.signature import Pointer, Stage, Words

# In the time that a sweep takes for an entry: what a row costs besides, and passing word to another core.
_ROW_WORK = 3
_LATENCY = 1500
_RUN_WORK = 2000  # between two chances to pass word
_LEAST_SPEEDUP = 1.3
_LINE = 16  # counters are on cache lines of their own
_POLLS = 20_000  # that the first lane waits for the others to arrive, and any lane spins before it gives way


@kernel
def follow_lanes() -> Any:
    """Hand a lane's runs to the sweep, each once the other lanes have come far enough.

    Lanes wait for each other, so the first does all the work unless the others arrive in time. The first three lines of
    `counters` count the arrivals, the first lane's decisions, and the sweeps that were shared. The others count each
    lane's finished runs. They only grow, so the job can be repeated.
    """

    def run(
        part: int,
        counters: Pointer[np.int64],
        lanes: int,
        rows: int,
        give_way: int,
        firsts: Pointer[np.int64],
        runs: Pointer[np.int64],
        seen: Pointer[np.int64],
        sweep: int,
        operands: Words,
    ) -> None:
        lane = part
        own = advance(seen, lane * (lanes + 2 * _LINE))
        visits = own[lanes] + 1
        shared = own[lanes + 1]
        polls = 0
        own[lanes] = visits
        atomic_add(counters, 0, 1)
        if lane == 0:
            while polls < _POLLS and atomic_read(counters, 0) < visits * lanes:
                polls += 1
            atomic_add(counters, 2 * _LINE, polls < _POLLS)
            atomic_add(counters, _LINE, 1)
        while atomic_read(counters, _LINE) < visits:
            call(give_way, ())
        if atomic_read(counters, 2 * _LINE) == shared:
            if lane == 0:
                call(sweep, (operands, np.int64(0), rows, np.int64(0)))
            return
        own[lanes + 1] = shared + 1
        for number in range(firsts[lane], firsts[lane + 1]):
            this = advance(runs, number * (2 + lanes))
            for other in range(lanes):
                needed = shared * (firsts[other + 1] - firsts[other]) + this[2 + other]
                polls = 0
                while own[other] < needed:
                    own[other] = atomic_read(counters, (3 + other) * _LINE)
                    polls += 1
                    if polls > _POLLS:
                        call(give_way, ())
            call(sweep, (operands, this[0], this[1], np.int64(0)))
            atomic_store(counters, (3 + lane) * _LINE, counters[(3 + lane) * _LINE] + 1)

    return run


class Pipeline(NamedTuple):
    runs: np.ndarray  # lane after lane: a run's first row, its end, and how many runs of each lane it waits for
    firsts: np.ndarray  # where each lane's runs start, and the last one's end
    speedup: float  # as estimated

    def job(self, rows: int, sweep: Stage) -> Job:
        lanes = len(self.firsts) - 1
        counters = np.zeros((3 + lanes) * _LINE, np.int64)
        seen = np.zeros((lanes, lanes + 2 * _LINE), np.int64)
        stage = follow_lanes()(counters, lanes, rows, pool.give_way(), self.firsts, self.runs, seen, *sweep)
        return Job(lanes, [stage], lanes, grain=1)


def _slabs(reach: np.ndarray, least_rows: int) -> np.ndarray:
    """The edges of slabs of at least `least_rows` rows, given how far back each row's nearest dependency is."""
    candidates = np.flatnonzero(reach >= least_rows)
    edges = [0]
    while (next_one := np.searchsorted(candidates, edges[-1] + least_rows)) < len(candidates):
        edges.append(candidates[next_one])
    return np.array([*edges, len(reach)])


def _divide(slabs: np.ndarray, work: np.ndarray, lanes: int) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the runs, and their lanes. `work` is that of all rows before each."""
    sizes = np.diff(work[slabs])
    counts = np.maximum(sizes // (lanes * _RUN_WORK), 1) * lanes
    slab = np.repeat(np.arange(len(sizes)), counts)
    place = np.arange(len(slab)) - (np.cumsum(counts) - counts)[slab]
    edges = np.searchsorted(work, work[slabs[slab]] + sizes[slab] * place // counts[slab])
    edges = np.append(edges, slabs[-1])
    filled = np.diff(edges) > 0
    return edges[np.append(filled, True)], (place * lanes // counts[slab])[filled]


def _duration(work: list[int], lane_of: list[int], needs: list[list[int]], lanes: int) -> float:
    finished: list[list[float]] = [[-_LATENCY] for _ in range(lanes)]  # when a lane has done so many runs
    for size, lane, counts in zip(work, lane_of, needs, strict=True):
        ready = max(finished[other][count] for other, count in enumerate(counts)) + _LATENCY
        finished[lane].append(max(ready, finished[lane][-1]) + size)
    return max(times[-1] for times in finished)


def pipeline(starts: np.ndarray, indices: np.ndarray, adjacent: np.ndarray, upper: bool, lanes: int) -> Pipeline | None:
    """Plan up to `lanes` lanes for the arrays of a `Sweep`. Return None if one thread would be about as fast."""
    m = len(adjacent)
    indices = indices[starts[0] : starts[-1]]
    starts = starts - starts[0]
    earlier = m - 1 - indices if upper else indices
    work = starts + _ROW_WORK * np.arange(m + 1)
    reach = np.full(m, m)
    filled = np.flatnonzero(np.diff(starts))
    reach[filled] = filled - earlier[starts[filled + 1] - 1]
    reach[adjacent != 0] = 1
    rows_a_run = max(_RUN_WORK * m // int(work[-1]), 1)
    while lanes > 1 and len(slabs := _slabs(reach, lanes * rows_a_run)) <= 2 * lanes:
        lanes //= 2
    if lanes == 1:
        return None

    edges, lane_of = _divide(slabs, work, lanes)
    needs = np.zeros((len(lane_of), lanes), np.int64)
    has_entries = np.diff(starts[edges]) > 0
    for lane in range(lanes):
        mine = lane_of == lane
        number = np.repeat((np.cumsum(mine) * mine).astype(np.int32), np.diff(edges))  # of a row's run in this lane
        if has_entries.any():
            needs[has_entries, lane] = np.maximum.reduceat(number.take(earlier), starts[edges[:-1]][has_entries])
        needs[:, lane] = np.maximum(needs[:, lane], number[edges[:-1] - 1] * (adjacent[edges[:-1]] != 0)) * ~mine
    speedup = work[-1] / _duration(np.diff(work[edges]).tolist(), lane_of.tolist(), needs.tolist(), lanes)
    runs = np.column_stack([edges[:-1], edges[1:], needs])[np.argsort(lane_of, kind="stable")].astype(np.int64)
    firsts = np.append(0, np.cumsum(np.bincount(lane_of, minlength=lanes))).astype(np.int64)
    return Pipeline(runs, firsts, speedup) if speedup >= _LEAST_SPEEDUP else None
