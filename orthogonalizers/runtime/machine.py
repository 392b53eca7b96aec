"""The cores and the memory that this process may use."""

import functools
import math
import os
import re
from pathlib import Path, PurePosixPath


def _lines(file: Path) -> list[str]:
    """Read a file that lists paths, which may hold any bytes."""
    return os.fsdecode(file.read_bytes()).split("\n")


def control_groups(controller: str, root: Path = Path("/")) -> list[Path]:
    """The folders of this process's control group and of its parents, in version 2 and in version 1.

    A container may see only part of the tree, with its own group at the top.
    """
    try:
        memberships = [line.split(":", 2) for line in _lines(root / "proc/self/cgroup")]
        mounts = [line.split(" ") for line in _lines(root / "proc/self/mountinfo")]
    except OSError:
        return [root / "sys/fs/cgroup"]
    folders = []
    for _, controllers, group in (fields for fields in memberships if len(fields) == 3):
        if controllers and controller not in controllers.split(","):
            continue
        for fields in (fields for fields in mounts if len(fields) >= 10):
            (top, place), kind, options = map(_unescaped, fields[3:5]), fields[-3], fields[-1].split(",")
            if (kind == "cgroup" and controller in options) if controllers else kind == "cgroup2":
                own = PurePosixPath(group)
                below = own.relative_to(top) if own.is_relative_to(top) and ".." not in own.parts else PurePosixPath()
                folders += [root / place.lstrip("/") / folder for folder in (below, *below.parents)]
    return folders


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _numbers(*files: Path) -> list[int]:
    """Empty if a file is missing, or says that there is no limit."""
    try:
        numbers = [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if min(numbers, default=0) > 0 else []


@functools.cache
def cpu_quota(root: Path = Path("/")) -> float:
    """The cores that control groups grant."""
    names = (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    limits = (_numbers(*(folder / name for name in files)) for folder in control_groups("cpu", root) for files in names)
    return min((limit[0] / limit[1] for limit in limits if len(limit) == 2), default=math.inf)


def memory_quota(root: Path = Path("/")) -> float:
    """The bytes that control groups grant, before they throttle or kill."""
    names = ("memory.max", "memory.high", "memory.limit_in_bytes")
    limits = (limit for folder in control_groups("memory", root) for name in names for limit in _numbers(folder / name))
    return min(limits, default=math.inf)


def available_cores() -> int:
    """The cores that this process may run on."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, cpu_quota()))


@functools.cache
def machine_memory() -> int:
    """Bytes of memory in the machine, the container or the job. Not what is free now, so that runs repeat."""
    try:
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return 16 << 30
    return int(min(total, memory_quota()))


def in_units(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"
