"""Choosing a sparse kernel for a block, and sharing out its work. Blocks are C-ordered here."""

import functools
from typing import Any

import numpy as np

from orthogonalizers.kernels.dense import real_type
from orthogonalizers.runtime import pool
from orthogonalizers.runtime.memory import aligned
from rkrylov.operators import kernels
from rkrylov.operators.schedule import Schedule, schedule

Sweep = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # starts, indices, values, diagonal

# A schedule costs about what this many calls gain from it. The results are the same bits with or without.
_CALLS_BEFORE_SCHEDULING = 24


@functools.cache
def _types(index: np.dtype, entry: np.dtype, source: np.dtype, target: np.dtype) -> tuple[Any, ...]:
    """The parameters that select a kernel. It computes in double precision unless everything is single."""
    reals = [real_type(dtype) for dtype in (entry, source, target)]
    scalar = np.float64 if np.float64 in reals else np.float32
    return index.type, reals[0], entry.kind == "c", reals[1], reals[2], scalar


def _real_width(X: np.ndarray) -> int:
    return X.shape[1] * (2 if X.dtype.kind == "c" else 1)


def multiply_block(starts: np.ndarray, indices: np.ndarray, values: np.ndarray, X: np.ndarray, out: np.ndarray) -> None:
    types, width = _types(indices.dtype, values.dtype, X.dtype, out.dtype), _real_width(X)
    code, threads = kernels.multiply(*types, kernels.panel_for(width, types[-1])), pool.parts_for(len(values) * width)
    parts = 1 if threads == 1 else 4 * threads  # several each, since rows differ in length
    pool.run(len(X), (code, starts, indices, values, X, out, width), parts=parts, chunk=1024)


class TriangularLauncher:
    """Threads share out the columns of a block that is wide enough, and otherwise the rows, where those allow it."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, lower: Sweep, upper: Sweep) -> None:
        self._orders, self._sweeps = (rows, columns), (lower, upper)
        self._entries = len(lower[2]) + len(upper[2]) + 2 * len(rows)
        self._calls = 0
        self._buffers: list[np.ndarray] = []  # spare ones; each caller takes its own

    @functools.cached_property
    def _schedules(self) -> list[Schedule]:
        return [schedule(starts, indices, upper) for upper, (starts, indices, _, _) in enumerate(self._sweeps)]

    def _take_buffer(self, size: int) -> np.ndarray:
        try:
            buffer = self._buffers.pop()
        except IndexError:
            return aligned((size,), np.uint8)
        return buffer if len(buffer) >= size else aligned((size,), np.uint8)

    def __call__(self, X: np.ndarray, out: np.ndarray) -> None:
        types, width = _types(self._orders[0].dtype, self._sweeps[0][2].dtype, X.dtype, out.dtype), _real_width(X)
        threads, m = pool.parts_for(self._entries * width), len(X)
        panel = kernels.panel_for(width if width <= 2 else max(-(-width // threads), 3), types[-1])
        panels, code = -(-width // panel), kernels.substitute(*types, panel)
        parts = min(threads, panels)
        buffer = self._take_buffer(parts * m * panel * np.dtype(types[-1]).itemsize)
        sweeps = [
            (code, X, out, width, m, buffer, self._orders[upper], upper, *self._sweeps[upper]) for upper in range(2)
        ]
        self._calls += 1
        if panels == 1 and threads > 1 and self._calls > _CALLS_BEFORE_SCHEDULING:
            for sweep, plan in zip(sweeps, self._schedules, strict=True):
                plan.run(sweep, threads)
        else:  # each panel's rows are numbered after those of the panel before
            pool.run(panels * m, *sweeps, parts=parts, chunk=m, grain=m)
        self._buffers.append(buffer)
