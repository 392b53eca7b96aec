"""The machine's limits, the pool's workers and the BLAS's threads."""

import ctypes
import math
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from orthogonalizers.runtime import blas, pool
from orthogonalizers.runtime.machine import cpu_quota, memory_quota
from orthogonalizers.runtime.memory import address, aligned

VERSION_2 = "30 23 0:26 {} /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
VERSION_1 = "".join(
    f"31 23 0:27 {{0}} /sys/fs/cgroup/{name} rw,nosuid - cgroup cgroup rw,{name}\n"
    for name in ("cpu,cpuacct", "memory")
)
# The process's groups, the mounts, the files under /sys/fs/cgroup, and the cores and bytes that they grant.
MACHINES = {
    "Slurm": (
        "0::/slurm/job_7/step_0\n",
        VERSION_2.format("/"),
        {
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/job_7/memory.max": "4000",
            "slurm/memory.max": "9000",
            "slurm/job_8/memory.max": "10",
            "slurm/job_7/step_0/cpu.max": "max 100000",
            "slurm/cpu.max": "250000 100000",
        },
        (2.5, 4000),
    ),
    "systemd": ("0::/a.slice/b.service\n", VERSION_2.format("/"), {"a.slice/memory.high": "700"}, (math.inf, 700)),
    "container": ("0::/\n", VERSION_2.format("/"), {"memory.max": "500", "cpu.max": "50000 100000"}, (0.5, 500)),
    "version 1": (
        "5:memory:/slurm/job_7\n3:cpu,cpuacct:/slurm/job_7\n1:name=systemd:/other\n",
        VERSION_1.format("/"),
        {
            "memory/memory.limit_in_bytes": "9223372036854771712",
            "memory/slurm/job_7/memory.limit_in_bytes": "3000",
            "memory/other/memory.limit_in_bytes": "10",
            "cpu,cpuacct/slurm/job_7/cpu.cfs_quota_us": "-1",
            "cpu,cpuacct/slurm/job_7/cpu.cfs_period_us": "100000",
            "cpu,cpuacct/slurm/cpu.cfs_quota_us": "300000",
            "cpu,cpuacct/slurm/cpu.cfs_period_us": "100000",
        },
        (3, 3000),
    ),
    "version 1 in a container": (
        "5:memory:/docker/abc\n",
        VERSION_1.format("/docker/abc"),
        {"memory/memory.limit_in_bytes": "800"},
        (math.inf, 800),
    ),
    "nonsense": ("?\n", "?\n", {"memory.max": "?"}, (math.inf, math.inf)),
}


@pytest.mark.parametrize("name", MACHINES)
def test_limits_of_the_process_and_its_parent_groups(name, tmp_path):
    groups, mounts, limits, expected = MACHINES[name]
    files = {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
    for path, text in (files | {f"sys/fs/cgroup/{path}": text + "\n" for path, text in limits.items()}).items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text)
    assert (cpu_quota(tmp_path), memory_quota(tmp_path)) == expected


def test_a_mount_point_whose_name_is_not_text_hides_no_limit(tmp_path):
    for path, content in {
        "proc/self/cgroup": b"0::/job\n",
        "proc/self/mountinfo": b"9 1 8:1 / /media/caf\xe9\x85 rw - vfat /dev/sda1 rw\n"
        + VERSION_2.format("/").encode(),
        "sys/fs/cgroup/job/memory.max": b"4000\n",
    }.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_bytes(content)
    assert memory_quota(tmp_path) == 4000


@pytest.mark.parametrize("nanoseconds", [1_000, 100_000, 10_000_000])
def test_an_idle_worker_polls_for_a_time_however_slow_the_machine(nanoseconds):
    """On a clock of the test's, which moves on by so much each time that the worker gives way."""
    now = [10**9]

    @ctypes.CFUNCTYPE(None)
    def give_way():
        now[0] += nanoseconds

    @ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_int64), ctypes.c_int64)
    def clock(timespec, _):
        timespec[0], timespec[1] = divmod(now[0], 10**9)

    own = np.array([1, *(ctypes.cast(f, ctypes.c_void_p).value for f in (give_way, clock)), 0, 0])
    board = aligned((64,), np.int64, zeroed=True)
    pool._Kernel(pool.assist().address)(address(board), address(own), 0, 0)
    assert 10**6 <= now[0] - 10**9 <= 10**6 + 2 * nanoseconds


def test_overlapping_solves_give_each_thread_its_own_mkl_threads_back(monkeypatch):
    local = threading.local()

    def set_local(count):
        before, local.count = getattr(local, "count", 0), count
        return before

    mkl = SimpleNamespace(internal_api="mkl", dynlib=SimpleNamespace(MKL_Set_Num_Threads_Local=set_local))
    monkeypatch.setattr(blas, "_blas_libraries", lambda own: [blas._controls(mkl)] * (own == blas._is_per_thread(mkl)))
    inside, first_done, seen = threading.Event(), threading.Event(), []

    def second():
        set_local(5)
        with blas.serial_blas():
            inside.set()
            first_done.wait(60)
            seen.append(local.count)
        seen.append(local.count)

    with blas.serial_blas():
        (thread := threading.Thread(target=second)).start()
        inside.wait(60)
        seen.append(local.count)
    seen.append(local.count)
    first_done.set()
    thread.join()
    assert seen == [1, 0, 1, 5]
