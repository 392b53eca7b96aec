"""A simulation: whole solves on 2 ranks, in which each reduction waits as long as it would on a large machine."""

import math
from functools import partial
from typing import NamedTuple

from benchmarks import jobs
from benchmarks.core import CoreJob
from benchmarks.ranks import PLUGIN, mpiexec, petsc_ranks
from benchmarks.switching import JOBS, shared_options
from benchmarks.systems import RTOL, rows_for, true_residual
from problems.benchmark.timing import medians


class Machine(NamedTuple):
    ranks: int
    gigabytes_a_second: float
    latency: float = 2e-6  # of each stage of a reduction

    @property
    def name(self) -> str:
        return f"{self.ranks:,} ranks, {self.gigabytes_a_second:g} GB/s" if self.ranks > 1 else "no delay"

    @property
    def costs(self) -> dict[str, float]:
        """By their names in collectives.c."""
        stages = math.ceil(math.log2(self.ranks))
        return {"stages": stages, "latency": self.latency, "seconds_per_byte": 1e-9 / self.gigabytes_a_second}


MACHINES = (Machine(1, 10), Machine(1000, 10), Machine(100_000, 10), Machine(1000, 0.5), Machine(100_000, 0.5))
SYSTEMS = (
    CoreJob("convection(20, 3, 50)", partial(jobs.convection, 20, 3, 50), 1, ilu=False),
    *(job for job in JOBS if job.name in ("FEM_3D_thermal1", "wang4")),
    CoreJob("convection(40, 3, 50)", partial(jobs.convection, 40, 3, 50), 1, ilu=False),
)
SOLVERS = {
    "gmres": {"ksp_type": "gmres"},
    "plugin, restart 30": PLUGIN | {"ksp_gmres_restart": 30},
    "plugin": PLUGIN,
    "pgmres": {"ksp_type": "pgmres"},
    "bcgs": {"ksp_type": "bcgs"},
}


def simulate(job: CoreJob, machines: tuple[Machine, ...], repeats: int) -> dict:
    A, b = job.prepare()
    runs, steps, reductions, seconds = {}, {}, {}, {}
    with petsc_ranks(2, A, b, is_profiled=True) as ranks:
        for name, own in SOLVERS.items():
            ranks.ask("set_up", name, shared_options(job, A, 2) | own)
            ranks.ask("solve", name)
            reductions[name] = ranks.ask("count_reductions", name)[0]
            x, steps[name] = ranks.outcome()
            if true_residual(A, b, x) <= 1.01 * RTOL:
                runs[name] = partial(ranks.ask, "solve", name)
        for machine in machines:
            ranks.ask("slow_reductions", machine.costs)
            seconds[machine.name] = medians(runs, repeats, warm=False, shuffled=True)
    return {"name": job.name, "share": A.shape[0] // 2, "steps": steps, "reductions": reductions, "seconds": seconds}


def measure(repeats: int) -> list[dict]:
    return list(rows_for(SYSTEMS, partial(simulate, machines=MACHINES, repeats=repeats))) if mpiexec() else []


def describe(rows: list[dict]) -> str:
    lines = []
    for row in rows:
        lines.append(f"{row['name']}, {row['share']} rows a rank: gmres / each on {'; '.join(row['seconds'])}")
        for name in SOLVERS:
            ratios = [
                times["gmres"] / times[name] for times in row["seconds"].values() if {"gmres", name} <= set(times)
            ]
            counts = f"{row['steps'][name]:4} steps {row['reductions'][name]:4} reductions"
            lines.append(f"  {name:<19}{counts}" + ("".join(f"{ratio:6.2f}" for ratio in ratios) or "  not converged"))
    return "\n".join(lines) or "Needs PETSc."
