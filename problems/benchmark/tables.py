"""Tables for a terminal, in which every cell is plain text."""

from collections.abc import Sequence

from rich.cells import cell_len

from problems.benchmark.conditioning import CONDITION_LIMIT, GRAM_LIMIT
from problems.text import printable

ABSENT = "-"


def cell(value: float | None, spec: str) -> str:
    return ABSENT if value is None else format(value, spec)


def condition_cell(value: float | None, limit: float = CONDITION_LIMIT) -> str:
    """A measurement that had only a Gram matrix to go by ends at exactly `GRAM_LIMIT`."""
    if value is not None and (value >= limit or value == GRAM_LIMIT):
        return f">{min(value, limit):.0e}"
    return cell(value, ".1f" if value is not None and value < 100 else ".1e")


def format_table(header: Sequence[str], rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Aligned columns, the first `left` of them flush left. No cell is cut or folded, however narrow the terminal."""
    lines = [[printable(text) for text in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])

    def padded(i: int, text: str) -> str:
        room = " " * (widths[i] - cell_len(text))
        return text + room if i < left else room + text

    return "\n".join("  ".join(padded(i, text) for i, text in enumerate(line)).rstrip() for line in lines)
