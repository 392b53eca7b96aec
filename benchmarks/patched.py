"""Whole programs with `patch_scipy` and without, each in a process of its own. They need the `libraries` extra.

The time is that of a program's work, after its imports and its data. With the patch, it includes importing rkrylov,
patching, and loading the kernels, which have been compiled before.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import geometric_mean, median

import numpy as np

from benchmarks.applications import APPLICATIONS, TOLERANCE

LARGEST_RATIO = 4


def _in_this_process(name: str, is_patched: bool, path: str) -> None:
    sys.modules["pypardiso"] = None  # as in the default install
    work = APPLICATIONS[name]()
    start, table = time.perf_counter(), ""
    if is_patched:
        import rkrylov

        table = rkrylov.patch_scipy()
    result = np.asarray(work())
    np.savez(path, seconds=time.perf_counter() - start, result=result, table=str(table))


def _in_new_process(name: str, is_patched: bool) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "outcome.npz")
        command = [sys.executable, "-m", __name__, name, "patched" if is_patched else "plain", path]
        subprocess.run(command, check=True, env=os.environ | {"FIPY_SOLVERS": "scipy"})
        return dict(np.load(path))


def compare(name: str, repeats: int) -> dict:
    _in_new_process(name, True)  # which compiles
    pairs = [(_in_new_process(name, False), _in_new_process(name, True)) for _ in range(repeats)]
    plain, patched = pairs[-1]
    difference = float(abs(patched["result"] - plain["result"]).max() / abs(plain["result"]).max())
    if not difference <= TOLERANCE:
        raise RuntimeError(f"{name}: the results differ by {difference}")
    seconds = [median(float(run["seconds"]) for run in runs) for runs in zip(*pairs, strict=True)]
    row = {"name": name, "seconds": seconds, "difference": difference, "table": str(patched["table"])}
    return row | {"ratio": seconds[0] / seconds[1]}


def measure(repeats: int) -> list[dict]:
    return [compare(name, min(repeats, 3)) for name in APPLICATIONS]


def describe(rows: list[dict]) -> str:
    lines = [
        f"{row['name']:<15} {row['seconds'][0]:6.2f} s, patched {row['seconds'][1]:6.2f} s  {row['ratio']:5.2f}x"
        f"  difference {row['difference']:.0e}"
        for row in rows
    ]
    ratios = [min(row["ratio"], LARGEST_RATIO) for row in rows]
    return "\n".join([*lines, f"Geometric mean {geometric_mean(ratios):.2f}, least {min(ratios):.2f}"])


if __name__ == "__main__":
    _in_this_process(sys.argv[1], sys.argv[2] == "patched", sys.argv[3])
