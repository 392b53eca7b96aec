"""What has happened under a patch, and its text."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple


class Comparison(NamedTuple):
    scipys_seconds: float
    difference: float


class Record(NamedTuple):
    """Describes one call. Its `seconds` leave out those of `compiling` and `loading` kernels."""

    function: str
    seconds: float
    why_scipy: str | None = None
    comparison: Comparison | None = None
    compiling: float = 0.0
    loading: float = 0.0


@dataclass
class _Row:
    calls: int = 0
    seconds: float = 0.0
    reasons: Counter[str] = field(default_factory=Counter)
    checked: int = 0
    checked_seconds: float = 0.0
    scipys_seconds: float = 0.0
    difference: float = 0.0

    def cells(self, with_check: bool) -> list[str]:
        cells = [str(self.calls), f"{self.seconds:.3f}"]
        if with_check:
            figures = f"{self.checked_seconds:.3f}", f"{self.scipys_seconds:.3f}", f"{self.difference:.1e}"
            cells += [str(self.checked), *(figures if self.checked else "---")]
        why = ", ".join(f"{count} {reason}" for reason, count in self.reasons.most_common())
        return [*cells, str(self.reasons.total()), why]


class Table:
    """Collects the records of calls. If it `checks`, calls are also run by SciPy."""

    def __init__(self, checks: bool) -> None:
        self.checks = checks
        self._rows: dict[str, _Row] = defaultdict(_Row)
        self._compiling = 0.0
        self._loading = 0.0

    def add(self, record: Record) -> None:
        """One thread at a time may do so."""
        row = self._rows[record.function]
        row.calls += 1
        row.seconds += record.seconds
        self._compiling += record.compiling
        self._loading += record.loading
        if record.why_scipy:
            row.reasons[record.why_scipy] += 1
        if record.comparison:
            row.checked += 1
            row.checked_seconds += record.seconds
            row.scipys_seconds += record.comparison.scipys_seconds
            row.difference = max(row.difference, record.comparison.difference)

    def __str__(self) -> str:
        if not self._rows:
            return "rkrylov: no solver of scipy.sparse.linalg has been called."
        checks = ["checked", "ours, s", "SciPy, s", "largest difference"] if self.checks else []
        cells = [["function", "calls", "seconds", *checks, "to SciPy", "why"]]
        cells += [[name, *row.cells(self.checks)] for name, row in list(self._rows.items())]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:]), why]).rstrip()
            for name, *figures, why in cells
        ]
        if self._compiling:
            lines.append(
                f"Apart from these: {self._compiling:.1f} s to compile kernels, which are kept for later runs."
            )
        if self._loading >= 0.005:
            lines.append(f"Apart from these: {self._loading:.2f} s to load rkrylov and its kernels.")
        return "\n".join(lines)
