"""A benchmark over many matrices: performance profiles (Dolan and More 2002), and their tables."""

import math
from collections import defaultdict
from statistics import geometric_mean
from typing import Any

from problems.benchmark.labels import footnote, label, labelled, lacks_sketch
from problems.benchmark.records import Record
from problems.benchmark.results import CONVERGED
from problems.benchmark.style import Look, curve, label_axes, legend_below, looks_in, new_figure
from problems.benchmark.tables import cell, format_table

SKETCHED = "sketched"
TOO_SHORT = "too short to sketch"
_MEASURES = {"seconds": "time", "steps": "steps", "reductions": "reductions"}


def ratios_to_best(rows: list[Record], field: str) -> dict[str, list[float]]:
    """Return each method's `field` over the least, on each matrix that it has solved, if it reports that field."""
    solved = [row for row in rows if row["status"] == CONVERGED and (row[field] or 0) > 0]
    least: dict[str, float] = defaultdict(lambda: math.inf)
    for row in solved:
        least[row["matrix"]] = min(least[row["matrix"]], row[field])
    ratios: dict[str, list[float]] = {row["method"]: [] for row in rows if row[field] is not None}
    for row in solved:
        ratios[row["method"]].append(row[field] / least[row["matrix"]])
    return ratios


def count_matrices(rows: list[Record]) -> int:
    return len({row["matrix"] for row in rows})


def solvable(rows: list[Record]) -> list[Record]:
    """Return all rows of each matrix that any method has solved."""
    solved = {row["matrix"] for row in rows if row["status"] == CONVERGED}
    return [row for row in rows if row["matrix"] in solved]


def by_sketching(rows: list[Record]) -> dict[str, list[Record]]:
    """The rows of the matrices on which the sketched methods had a sketch, and those of the others."""
    short = {row["matrix"] for row in rows if lacks_sketch(row)}
    return {
        SKETCHED: [row for row in rows if row["matrix"] not in short],
        TOO_SHORT: [row for row in rows if row["matrix"] in short],
    }


def comparable(rows: list[Record]) -> dict[str, list[Record]]:
    """The groups to compare, by title: two if the sketched methods had a sketch on only some of the solved matrices."""
    groups = by_sketching(solvable(rows))
    return groups if all(groups.values()) else {"": rows}


def _matrices(count: int) -> str:
    return f"{count} {'matrix' if count == 1 else 'matrices'}"


def overview(rows: list[Record], title: str = "") -> str:
    """A line for each method. The `title` says which matrices these are, if they are not all."""
    ratios = {field: ratios_to_best(rows, field) for field in _MEASURES}
    lines = []
    for method in dict.fromkeys(row["method"] for row in rows):
        own = [row for row in rows if row["method"] == method]
        solved = sum(row["status"] == CONVERGED for row in own)
        fastest = ratios["seconds"].get(method, []).count(1)
        means = [geometric_mean(table[method]) if table.get(method) else None for table in ratios.values()]
        loss = max((row["orthogonality"] for row in own if row["orthogonality"] is not None), default=None)
        lines.append(
            [label(method, own), str(solved), str(fastest), *(cell(mean, ".2f") for mean in means), cell(loss, ".0e")]
        )
    matrices = _matrices(count_matrices(rows))
    which = f"{matrices}, {title}" if title else f"All {matrices}"
    caption = f"{which}. Each figure is over the best method's, in the geometric mean of those solved"
    table = format_table(["method", "solved", "fastest", *_MEASURES.values(), "largest loss"], lines)
    return "\n".join(filter(None, [caption, table, footnote(rows)]))


def _profile(ax: Any, rows: list[Record], field: str, looks: dict[str, Look]) -> dict[str, Any]:
    from matplotlib.ticker import FormatStrFormatter

    ratios = ratios_to_best(rows, field)
    end = 1.1 * max([2, *(ratio for found in ratios.values() for ratio in found)])
    handles = {}
    for method, found in ratios.items():
        places = [1, *sorted(found), end]
        shares = [sum(ratio <= place for ratio in found) / count_matrices(rows) for place in places]
        handles[looks[method].label] = curve(ax, looks[method], places, shares, drawstyle="steps-post", markevery=0.2)
    ax.set_xscale("log", base=2)
    ax.set(xlim=(0.97, end), ylim=(0, 1.03))
    ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    return handles


def _panels(strip: Any, title: str, rows: list[Record], looks: dict[str, Look]) -> None:
    """Draw the panels with a legend of their own, since a method may run differently in each run."""
    axes = strip.subplots(1, len(_MEASURES), sharey=True)
    handles: dict[str, Any] = {}
    for ax, (field, name) in zip(axes, _MEASURES.items(), strict=True):
        handles |= _profile(ax, rows, field, labelled(looks, rows))
        label_axes(ax, f"{name} over the best", "")
    axes[0].set_ylabel(f"{title}\nshare of {_matrices(count_matrices(rows))}".strip())
    legend_below(strip, handles, footnote=footnote(rows))


def draw_profiles(runs: dict[str, list[Record]]) -> Any:
    """A row of panels for each run, under its title. It holds every matrix that any method has solved."""
    caption = "Performance profiles: the share of the matrices that a method solves within a factor of the best"
    figure = new_figure(0.4 + 3.2 * len(runs), caption)
    looks = looks_in([row for rows in runs.values() for row in rows])
    strips = figure.subfigures(len(runs), squeeze=False)[:, 0]
    for strip, (title, rows) in zip(strips, runs.items(), strict=True):
        _panels(strip, title, solvable(rows), looks)
    return figure
