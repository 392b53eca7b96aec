"""Measuring the time and the memory of contenders side by side."""

import gc
import random
import statistics
import time
import tracemalloc
from collections.abc import Callable, Mapping, Sequence

from problems.benchmark.probes import Stopwatch
from rkrylov.linear.reusable import release_spare_workspace

# Idle BLAS threads spin for a while after a call, and would take a core from whoever runs next. Short runs
# follow each other at once, as they do in a program.
_SETTLE_SECONDS, _SHORT_SECONDS = 0.15, 0.02


def time_once(run: Callable[..., object], *args: object) -> dict[str, float]:
    """The seconds of ``run(stopwatch, *args)``: the ``"total"``, and each phase that it has put on the stopwatch."""
    watch = Stopwatch()
    gc.collect(1)
    watch.run("total", run, watch, *args)
    if watch.seconds["total"] > _SHORT_SECONDS:
        time.sleep(_SETTLE_SECONDS)
    return dict(watch.seconds)


def median_run(runs: Sequence[dict[str, float]]) -> dict[str, float]:
    """The run with the median total, or the mean of the middle two, so that its phases still add up."""
    ordered = sorted(runs, key=lambda run: run["total"])
    low, high = ordered[(len(runs) - 1) // 2], ordered[len(runs) // 2]
    return {phase: (low.get(phase, 0) + high.get(phase, 0)) / 2 for phase in low | high}


def medians(
    contenders: Mapping[str, Callable[[], object]], repeats: int, warm: bool = True, shuffled: bool = False
) -> dict[str, float]:
    """The median seconds of each contender over `repeats` interleaved runs, after an untimed one if `warm`.

    If `shuffled`, each round has a new order: whoever follows a long run may pay more for fresh memory.
    """
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    turns, shuffler = list(contenders.items()), random.Random(0)
    for _ in range(repeats + warm):
        for name, run in shuffler.sample(turns, len(turns)) if shuffled else turns:
            seconds[name].append(time_once(lambda _, run: run(), run)["total"])
    return {name: statistics.median(times[warm:]) for name, times in seconds.items()}


def peak_bytes(run: Callable[[], object]) -> int:
    """The most that Python and NumPy hold during `run`, touched or not, over what they held before it."""
    was_tracing = tracemalloc.is_tracing()
    release_spare_workspace()
    gc.collect()  # a probe's class may still hold the last basis
    if not was_tracing:
        tracemalloc.start()
    try:
        tracemalloc.reset_peak()
        before = tracemalloc.get_traced_memory()[0]
        run()
        return tracemalloc.get_traced_memory()[1] - before
    finally:
        if not was_tracing:
            tracemalloc.stop()
