"""GMRES as it chooses for itself, with M built: this release against 0.4.0, PETSc, and its own products alone."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median
from typing import NamedTuple

import numpy as np
import scipy.sparse

import problems
import rkrylov
from benchmarks import jobs
from benchmarks.ranks import mpiexec, petsc_ranks
from benchmarks.systems import MAX_STEPS, RTOL, rows_for, true_residual
from orthogonalizers.runtime.memory import aligned
from orthogonalizers.runtime.program import Program
from problems.benchmark.timing import medians, time_once
from rkrylov.operators import as_operator

ROOT = Path(__file__).parents[1]
BASELINE = "0.4.0"
_BASELINE_COMMIT = "71b3b63"
_PRODUCTS = 10  # of each of A and M, in one timing


def _loaded(name: str, shift: float = 0.0):
    A = problems.load(name).A
    return A + shift * scipy.sparse.eye_array(A.shape[0]) if shift else A


class CoreJob(NamedTuple):
    name: str
    make: Callable
    columns: int
    ilu: bool = True

    def prepare(self):
        """A, and a Gaussian B. One column comes as a vector."""
        A = scipy.sparse.csr_array(self.make())
        shape = (A.shape[0], self.columns) if self.columns > 1 else A.shape[0]
        return A, np.random.default_rng(0).standard_normal(shape)


BLOCKS = (
    CoreJob("convection(48, 3, 50)", partial(jobs.convection, 48, 3, 50), 16),
    CoreJob("wang4", partial(_loaded, "Wang/wang4"), 16),
    CoreJob("recirculating(200, 1000)", partial(jobs.recirculating, 200, 1000), 8),
    CoreJob("helmholtz(32, 3, 10)", partial(jobs.helmholtz, 32, 3, 10), 8),
    CoreJob("stokes(20, 3)", partial(jobs.stokes, 20, 3), 8),
    CoreJob("H2O + 0.2 I", partial(_loaded, "PARSEC/H2O", 0.2), 32),
)
ONE_COLUMN = (
    CoreJob("convection(64, 3, 50)", partial(jobs.convection, 64, 3, 50), 1, ilu=False),
    CoreJob("recirculating(300, 1000)", partial(jobs.recirculating, 300, 1000), 1),
    CoreJob("helmholtz(48, 3, 10)", partial(jobs.helmholtz, 48, 3, 10), 1),
    CoreJob("stokes(28, 3)", partial(jobs.stokes, 28, 3), 1),
    CoreJob("wang4", partial(_loaded, "Wang/wang4"), 1),
    CoreJob("FEM_3D_thermal1", partial(_loaded, "Botonakis/FEM_3D_thermal1"), 1, ilu=False),
)


def baseline_sources() -> Path | None:
    """That release, unpacked from git under build/, where its kernels stay compiled. None without its commit."""
    folder = ROOT / "build" / f"release-{BASELINE}"
    if not folder.exists():
        command = ["git", "-C", str(ROOT), "archive", _BASELINE_COMMIT, "rkrylov", "orthogonalizers", "problems"]
        archive = subprocess.run(command, capture_output=True)
        if archive.returncode:
            return None
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    return folder


@contextmanager
def _release(sources: Path, data: str, job: CoreJob, answers: list[dict]) -> Iterator[Callable[[], None]]:
    """A function that has a process on these `sources` solve once, and adds to its `answers`."""
    command = [sys.executable, str(ROOT / "benchmarks" / "core_worker.py"), data, "ilu" if job.ilu else "none"]
    variables = os.environ | {"PYTHONPATH": str(sources), "PYTHONSAFEPATH": "1"}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=variables) as worker:

        def solve() -> None:
            print(file=worker.stdin, flush=True)
            answers.append(json.loads(worker.stdout.readline()))

        yield solve


def _race_releases(job: CoreJob, A, B, repeats: int) -> dict[str, dict]:
    """Each in a process of its own, in turn."""
    sources = {"rkrylov": ROOT, BASELINE: baseline_sources()}
    answers: dict[str, list[dict]] = {name: [] for name in sources if sources[name]}
    with tempfile.TemporaryDirectory() as data, ExitStack() as stack:
        scipy.sparse.save_npz(Path(data) / "A.npz", A, compressed=False)
        np.save(Path(data) / "B.npy", B)
        runs = {name: stack.enter_context(_release(sources[name], data, job, answers[name])) for name in answers}
        medians(runs, repeats, shuffled=True)
    if any(not answer["residual"] <= 1.01 * RTOL for own in answers.values() for answer in own):
        raise RuntimeError(f"{job.name} has not converged: {answers}")
    return {
        name: {field: median(answer[field] for answer in own[1:]) for field in ("seconds", "steps", "peak_bytes")}
        for name, own in answers.items()
    }


def with_stored_diagonal(A):
    """PETSc's ILU refuses a matrix that stores no zeros there."""
    A = A.tocoo()
    diagonal = np.arange(A.shape[0])
    places = np.r_[A.row, diagonal], np.r_[A.col, diagonal]
    return scipy.sparse.csr_array((np.r_[A.data, 0.0 * diagonal], places), A.shape)


def shared_options(job: CoreJob, A, count: int) -> dict:
    """The PC is on the right, so that all are held to the same true residual. It is ILU(0) of each rank's block, with
    overlap for a saddle point, whose blocks would be singular."""
    blocks = "bjacobi" if count == 1 or A.diagonal().all() else "asm"
    return {"pc_type": blocks if job.ilu else "none", "ksp_pc_side": "right", "ksp_rtol": RTOL, "ksp_max_it": MAX_STEPS}


def _petsc_seconds(job: CoreJob, A, B) -> float | None:
    """The better of its GMRES(30) on 1 and on 2 ranks, or None if neither converges. Our PETSc is real."""
    times = []
    for count in (1, 2) if mpiexec() and A.dtype.kind != "c" else ():
        with petsc_ranks(count, with_stored_diagonal(A), B) as ranks:
            ranks.ask("set_up", "gmres", shared_options(job, A, count) | {"ksp_gmres_restart": 30})
            seconds = time_once(lambda _, ranks=ranks: ranks.ask("solve", "gmres"))["total"]
            if true_residual(A, B, ranks.outcome()[0]) <= 1.01 * RTOL:
                times.append(seconds)
    return min(times, default=None)


def product_seconds(job: CoreJob, A, repeats: int) -> float:
    """A and M on one block, in double precision."""
    X, Y, Z = (aligned((A.shape[0], job.columns), A.dtype, zeroed=True) for _ in range(3))
    X[...] = 1
    M = as_operator(rkrylov.ilu(A), "M") if job.ilu else None
    work = [*(M.work(X, Y, 1000) if M else []), *as_operator(A, "A").work(Y if M else X, Z, 1000)]
    return medians({"products": partial(Program(work).run, 0, _PRODUCTS)}, repeats)["products"] / _PRODUCTS


def race(job: CoreJob, repeats: int, with_petsc: bool = True) -> dict:
    A, B = job.prepare()
    row = {"name": job.name, "columns": job.columns, **_race_releases(job, A, B, repeats)}
    row["product_seconds"] = product_seconds(job, A, repeats) * row["rkrylov"]["steps"]
    row["petsc_seconds"] = _petsc_seconds(job, A, B) if with_petsc else None
    return row


def measure(repeats: int) -> list[dict]:
    return list(rows_for(BLOCKS + ONE_COLUMN, partial(race, repeats=repeats)))


def _speedup(row: dict) -> float:
    return row[BASELINE]["seconds"] / row["rkrylov"]["seconds"]


def _line(row: dict) -> str:
    ours = row["rkrylov"]
    line = f"{row['name']:<25} {row['columns']:2} columns {ours['seconds']:7.3f} s {ours['steps']:4.0f} steps"
    line += f" {ours['peak_bytes'] / 1e6:4.0f} MB, products {row['product_seconds'] / ours['seconds']:4.0%}"
    if BASELINE in row:
        old = row[BASELINE]
        line += f"; {BASELINE} {_speedup(row):5.2f}x {old['steps']:4.0f} steps {old['peak_bytes'] / 1e6:4.0f} MB"
    if row["petsc_seconds"]:
        line += f"; PETSc {row['petsc_seconds'] / ours['seconds']:5.2f}x"
    return line


def describe(rows: list[dict]) -> str:
    lines = [_line(row) for row in rows]
    for title, is_block in ("Blocks", True), ("One column", False):
        ratios = [_speedup(row) for row in rows if BASELINE in row and (row["columns"] > 1) == is_block]
        if ratios:
            lines.append(f"{title}: {BASELINE} / rkrylov {geometric_mean(ratios):.2f} in the geometric mean")
    return "\n".join(lines)
