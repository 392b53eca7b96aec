"""Files of results: versioned JSON that is replaced whole, and checked when it is read."""

import json
import math
import os
import platform
import sys
from collections.abc import Collection
from importlib import metadata
from pathlib import Path
from typing import Any, TypeAlias

import rkrylov
from orthogonalizers.runtime.threads import thread_count
from problems.files import atomic_write
from problems.text import reporting

FORMAT_VERSION = 1

Record: TypeAlias = dict[str, Any]

# A schema is a type, a tuple of types, a list of one schema, or a dictionary of schemas. Other keys are let through.
NUMBER, OPTIONAL_NUMBER = (int, float), (int, float, type(None))
OPTIONAL_COUNT, OPTIONAL_TEXT = (int, type(None)), (str, type(None))
OPTIONAL_FLAG = (bool, type(None))
ENVIRONMENT = {"processor": str, "threads": int, "versions": dict}


def finite(value: Any) -> float | None:
    """JSON has no NaN or inf."""
    return float(value) if math.isfinite(value) else None


def _processor() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())


def new_record(kind: str, **content: Any) -> Record:
    """The `content`, under a header that says what it is and what it was measured with."""
    versions = {"python": platform.python_version(), "rkrylov": rkrylov.__version__}
    for package in ("numpy", "scipy", "numba", "pyamg", "petsc4py"):
        for distribution in metadata.distributions(name=package):
            versions.setdefault(package, distribution.version)
    environment = {"processor": _processor(), "threads": thread_count(), "versions": versions}
    return {"format_version": FORMAT_VERSION, "kind": kind, "environment": environment, **content}


def as_json(record: Record) -> str:
    return json.dumps(record, indent=1, allow_nan=False) + "\n"


def write_text(text: str, path: Path) -> None:
    with atomic_write(path) as stream:
        stream.write(text.encode())


def check_schema(value: Any, schema: Any, where: str = "") -> None:
    expected = type(schema) if isinstance(schema, dict | list) else schema
    if not isinstance(value, expected) or (isinstance(value, NUMBER) and not abs(value) <= sys.float_info.max):
        raise ValueError(f"{where} cannot be {json.dumps(value)[:40]}")
    if isinstance(schema, list):
        for i, item in enumerate(value):
            check_schema(item, schema[0], f"{where}[{i}]")
    elif isinstance(schema, dict):
        for key, part in schema.items():
            place = f"{where}.{key}" if where else key
            if key not in value:
                raise ValueError(f"{place} is missing")
            check_schema(value[key], part, place)


def _parsed(path: str | os.PathLike[str], kinds: Collection[str]) -> Record:
    try:
        record = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"not JSON, or cut short ({error})") from None
    if not isinstance(record, dict) or record.get("kind") not in list(kinds):
        commands = " or ".join(f"'rkrylov {kind}'" for kind in kinds)
        raise ValueError(f"not a file of results from {commands}")
    return record


def kind_of(path: str | os.PathLike[str], kinds: Collection[str]) -> str:
    """Tell which of these commands has written the file."""
    with reporting(path):
        return _parsed(path, kinds)["kind"]


def read_record(path: str | os.PathLike[str], kind: str, schema: Record) -> Record:
    """The results that ``rkrylov KIND`` wrote to `path`."""
    with reporting(path):
        record = _parsed(path, [kind])
        check_schema(record, {"format_version": int})
        if not 1 <= record["format_version"] <= FORMAT_VERSION:
            raise ValueError(
                f"its format_version is {record['format_version']}, and this release reads up to {FORMAT_VERSION}: "
                "upgrade rkrylov"
            )
        check_schema(record, {"environment": ENVIRONMENT, **schema})
    return record
