"""``make bench``: every figure of docs/performance.md. The real matrices come from ``problems.load``."""

import argparse
import importlib
import json
import os
from contextlib import nullcontext
from pathlib import Path

from benchmarks import plot
from benchmarks.systems import without_pardiso

SECTIONS = (
    "core",
    *("everyday", "elements", "spsolve", "multigrid", "growth", "peers", "ilu", "recycling", "plugin", "stepping"),
    *(
        "switching",
        "latency",
        "ablation",
        "recurrences",
        "shifted",
        "patched",
        "gates",
        "splu",
        "least_squares",
        "exponential",
        "eigs",
        "lstsq",
        "kernels",
        "costs",
        "small",
        "scaling",
        "reading",
        "startup",
        "comparison",
    ),
)
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--output", type=Path, default=Path("results"), help="folder for the JSON files and the plot")
    args = parser.parse_args()
    if unknown := set(args.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()!r}")
    for name in THREAD_VARIABLES:
        if name in os.environ:
            print(f"Note: {name} is set, and the documented figures were taken without it.")
    args.output.mkdir(parents=True, exist_ok=True)
    jobs: list[dict] = []
    for name in args.sections or SECTIONS:
        section = importlib.import_module(f"benchmarks.{name}")
        print(f"\n{section.__doc__}", flush=True)
        with nullcontext() if name == "spsolve" else without_pardiso():
            rows = section.measure(args.repeats)
        print(section.describe(rows), flush=True)
        (args.output / f"{name}.json").write_text(json.dumps({"format_version": 1, "rows": rows}, indent=1))
        if name in ("everyday", "elements"):
            plot.draw(jobs := jobs + rows, args.output / "speed.png")
        if name == "comparison":
            section.draw(rows, args.output)


main()
