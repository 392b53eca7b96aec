"""The basis update against memory bandwidth and BLAS's GEMM, and the time spent in three orthogonalizers."""

import statistics
import time

import numpy as np

import problems
import rkrylov
from orthogonalizers import BCGS2, RGS, Selective
from orthogonalizers.bases import new_basis
from orthogonalizers.rows import Rows
from orthogonalizers.runtime.blas import serial_blas
from orthogonalizers.runtime.threads import parallel_map, thread_count
from problems.benchmark.timing import medians

ROWS = 64**3
METHODS = {"selective": Selective, "rgs": RGS, "bcgs2": BCGS2}


def _update(width: int, blocks: int, dtype):
    """A function that runs (W - Q C) R^-1 for one more block, as an Arnoldi step does, and its basis."""
    rng = np.random.default_rng(0)
    basis = new_basis(Rows(ROWS), width * (blocks + 1), np.dtype(dtype), width)
    block = rng.standard_normal((ROWS, width))
    for _ in range(blocks + 1):
        basis.scratch(width)[...] = block
        basis.append(basis.scratch(width))
    C, R = rng.standard_normal((width * blocks, width)) / basis.size, np.eye(width)

    def run():
        basis.clear()
        for _ in range(blocks):
            basis._keep(basis.scratch(width))
        basis.append(basis.scratch(width), C, R)

    return run, basis


def bandwidth(repeats: int) -> dict:
    """GB/s of the one-column update against 200 vectors, and the best of three ways to stream the same memory."""
    update, basis = _update(1, 200, np.float64)
    data = basis._Q[:, :200]
    pieces = np.array_split(np.lib.stride_tricks.as_strided(data, (data.size,), (8,)), thread_count())

    def threaded(function):
        with serial_blas():
            parallel_map(function, pieces)

    streams = {
        "gemv": lambda: data @ np.ones(200),
        "dot": lambda: threaded(lambda piece: np.dot(piece, piece)),
        "max": lambda: threaded(np.max),
    }
    runs = {"update": update, **streams}
    # Ten passes in a row, as in a cycle. A single one would mostly measure how long idle cores take to wake.
    seconds = medians({name: lambda run=run: [run() for _ in range(10)] for name, run in runs.items()}, repeats)
    rates = {name: 10 * data.nbytes / took / 1e9 for name, took in seconds.items()}
    return {"update": rates.pop("update"), "limit": max(rates.values())}


def flop_rate(dtype, repeats: int) -> dict:
    """GFLOP/s of the 32-column update against 15 blocks, the mean of a cycle, and of a large square GEMM."""
    square = np.random.default_rng(0).standard_normal((2500, 2500)).astype(dtype)
    seconds = medians({"update": _update(32, 15, dtype)[0], "gemm": lambda: square @ square}, repeats)
    return {"update": 2 * ROWS * 32 * 32 * 15 / seconds["update"] / 1e9, "limit": 2 * 2500**3 / seconds["gemm"] / 1e9}


def orthogonalization(columns: int, restart: int, repeats: int) -> dict:
    """Seconds that one float64 cycle on cd3 spends in each orthogonalizer."""
    A, B = problems.convection_diffusion(64), np.random.default_rng(0).standard_normal((ROWS, columns))
    spent = {name: [] for name in METHODS}

    def cycle(name, method):
        class Timed(method):
            def extend(self, W):
                start = time.perf_counter()
                R = super().extend(W)
                spent[name][-1] += time.perf_counter() - start
                return R

        options = {"restart": restart, "block_size": columns, "basis_dtype": np.float64, "rtol": 0}
        solver = rkrylov.Solver(A, orthogonalizer=Timed, callback=lambda step: step.iteration == restart, **options)

        def run():
            spent[name].append(0.0)
            solver.solve(B)

        return run

    medians({name: cycle(name, method) for name, method in METHODS.items()}, repeats)
    return {name: statistics.median(seconds[1:]) for name, seconds in spent.items()}


def measure(repeats: int) -> dict:
    return {
        "GB/s, 1 column": bandwidth(2 * repeats),
        "GFLOP/s, 32 columns, float64": flop_rate(np.float64, repeats),
        "GFLOP/s, 32 columns, float32": flop_rate(np.float32, repeats),
        "seconds, 1 column, restart 200": orthogonalization(1, 200, min(repeats, 3)),
        "seconds, 32 columns, restart 30": orthogonalization(32, 30, min(repeats, 3)),
    }


def describe(rows: dict) -> str:
    lines = []
    for name, row in rows.items():
        if "limit" in row:
            update, reference = row["update"], row["limit"]
            lines.append(f"{name}: update {update:.1f}, reference {reference:.1f}, {update / reference:.2f}x")
        else:
            lines.append(f"{name}: " + ", ".join(f"{method} {seconds:.2f}" for method, seconds in row.items()))
    return "\n".join(lines)
