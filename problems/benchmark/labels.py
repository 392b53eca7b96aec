"""Naming a method by what has run: without its sketch, or with steps in Python."""

from collections.abc import Iterable

from problems.benchmark.records import Record
from problems.benchmark.style import Look

IN_PYTHON = "†"
_FOOTNOTE = f"{IN_PYTHON} its steps ran in Python"


def lacks_sketch(row: Record) -> bool:
    """Whether the method is a sketched one, and the vectors were too short for its sketch."""
    return bool(row["needs_sketch"]) and row["sketch"] == "none"


def runs_in_python(row: Record) -> bool:
    """A file from an earlier release does not say."""
    return row.get("compiled_steps") is False


def _remark(text: str, applies: list[bool]) -> str:
    if not any(applies):
        return ""
    return text if all(applies) else f"{text} in {sum(applies)} of {len(applies)}"


def label(name: str, rows: list[Record]) -> str:
    """Return the label for one method's runs, such as ``"block RGS †, no sketch in 2 of 5"``."""
    ran = [row for row in rows if row["sketch"] is not None or row.get("compiled_steps") is not None]
    python = _remark(f" {IN_PYTHON}", [runs_in_python(row) for row in ran])
    unsketched = _remark(", no sketch", [lacks_sketch(row) for row in ran])
    return name + python + unsketched


def labelled(looks: dict[str, Look], rows: list[Record]) -> dict[str, Look]:
    """The `looks`, with the labels of these runs."""
    return {
        method: look._replace(label=label(look.label, [row for row in rows if row["method"] == method]))
        for method, look in looks.items()
    }


def footnote(rows: Iterable[Record]) -> str:
    """What the labels of these runs leave to explain."""
    return _FOOTNOTE if any(map(runs_in_python, rows)) else ""
