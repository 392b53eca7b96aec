"""One release's side of the `core` race. It runs as a script, on whichever rkrylov its path finds.

It is given a folder with A and B. For each line of standard input it solves once, and answers with a line of JSON.
"""

import json
import re
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import scipy.sparse

import rkrylov


def _status_bytes(field: str) -> int:
    """From Linux's account of this process, or 0."""
    with suppress(OSError, TypeError):
        return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    return 0


def solve(A, B, M) -> dict:
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # which resets the peak
    before = _status_bytes("VmRSS")
    start = time.perf_counter()
    result = rkrylov.solve(A, B, M=M, method="gmres")
    seconds = time.perf_counter() - start
    peak = _status_bytes("VmHWM") - before
    residual = np.max(np.linalg.norm(B - A @ result.x, axis=0) / np.linalg.norm(B, axis=0))
    return {"seconds": seconds, "steps": result.iterations, "residual": float(residual), "peak_bytes": peak}


def main() -> None:
    folder = Path(sys.argv[1])
    A, B = scipy.sparse.load_npz(folder / "A.npz"), np.load(folder / "B.npy")
    M = rkrylov.ilu(A) if sys.argv[2] == "ilu" else None
    for _ in sys.stdin:
        print(json.dumps(solve(A, B, M)), flush=True)


if __name__ == "__main__":
    main()
