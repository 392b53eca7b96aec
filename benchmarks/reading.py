"""Reading a Matrix Market file: problems.load against scipy.io.mmread(...).tocsr()."""

import tempfile
from pathlib import Path

import numpy as np
import scipy.io
from scipy import sparse

import problems
from problems.benchmark.timing import medians, peak_bytes

ROWS = 400_000


def banded(kind: str) -> sparse.coo_array:
    offsets = [-700, -25, -1, 0, 1, 25, 700]
    rng = np.random.default_rng(0)
    values = rng.integers(1, 9, (7, ROWS)) if kind == "short values" else rng.standard_normal((7, ROWS))
    A = sparse.dia_array((values * (1 + 2j if kind == "complex" else 1.0), offsets), shape=(ROWS, ROWS))
    return (A + A.T if kind == "symmetric" else A).asformat("csc" if kind == "by columns" else "csr").tocoo()


def compare(kind: str, path: Path, repeats: int) -> dict:
    scipy.io.mmwrite(path, banded(kind), symmetry="symmetric" if kind == "symmetric" else "general")
    runs = {"rkrylov": lambda: problems.load(path), "SciPy": lambda: scipy.io.mmread(path, spmatrix=False).tocsr()}
    memory = {name: peak_bytes(run) for name, run in runs.items()}
    return {"name": kind, "file_bytes": path.stat().st_size, "seconds": medians(runs, repeats), "bytes": memory}


def measure(repeats: int) -> list[dict]:
    with tempfile.TemporaryDirectory() as folder:
        kinds = "by rows", "by columns", "symmetric", "complex", "short values"
        return [compare(kind, Path(folder, "A.mtx"), repeats) for kind in kinds]


def describe(rows: list[dict]) -> str:
    def line(row: dict) -> str:
        time, memory = (row[key]["rkrylov"] / row[key]["SciPy"] for key in ("seconds", "bytes"))
        start = f"{row['name']:<14} {row['file_bytes'] / 1e6:4.0f} MB {row['seconds']['rkrylov'] * 1e3:6.0f} ms"
        return f"{start} {time:5.2f} of SciPy's time {memory:5.2f} of its memory"

    return "\n".join(map(line, rows))
