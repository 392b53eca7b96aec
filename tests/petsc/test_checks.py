"""Each function in checks/, on 1 to 4 ranks with uneven shares. Of 3 or 4, one has no rows."""

import json
import runpy
import sys
from pathlib import Path

import pytest

from benchmarks.ranks import COLLECTIVES

HERE = Path(__file__).parent
CHECKS = runpy.run_path(str(HERE / "worker.py"))["list_checks"]()


@pytest.fixture(
    scope="module",
    params=[
        pytest.param((1, "by_address"), marks=pytest.mark.slow),
        (2, "by_address"),
        pytest.param((3, "petsc4py"), marks=pytest.mark.slow),
        pytest.param((4, "by_address"), marks=pytest.mark.slow),
    ],
    ids="{0[0]}ranks-{0[1]}".format,
)
def job(request, mpi, tmp_path_factory):
    """The exit status, the output, and for each rank {check: None, a traceback or {"skipped": reason}}."""
    if mpi.petsc.is_complex:
        pytest.skip("the checks are written for a real PETSc")
    folder, (ranks, path) = tmp_path_factory.mktemp("job"), request.param
    counter = folder / "collectives.so"
    mpi.output("mpicc", "-shared", "-fPIC", COLLECTIVES, "-o", counter)
    command = "env", f"LD_PRELOAD={counter}", f"PRODUCTS={path}", sys.executable, HERE / "worker.py", folder
    status, output = mpi.run("mpiexec", "-n", ranks, *command)
    reports = [folder / f"rank{rank}" for rank in range(ranks)]
    assert all(report.exists() for report in reports), output
    return status, output, [dict(map(json.loads, report.read_text().splitlines())) for report in reports]


@pytest.mark.parametrize("name", CHECKS)
def test_on_every_rank(job, name):
    _, output, reports = job
    for rank, report in enumerate(reports):
        if name not in report:
            pytest.fail(f"rank {rank} did not finish this check:\n{output[-4000:]}", pytrace=False)
        if isinstance(report[name], dict):
            pytest.skip(report[name]["skipped"])
        if report[name] is not None:
            pytest.fail(f"on rank {rank}:\n{report[name]}", pytrace=False)


def test_the_job_ends_cleanly(job):
    status, output, _ = job
    assert (status, output) == (0, "")
