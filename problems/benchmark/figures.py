"""A benchmark's plots: one figure for each matrix."""

from collections.abc import Iterator
from typing import Any

from problems.benchmark.labels import footnote, labelled
from problems.benchmark.records import Record
from problems.benchmark.results import CONVERGED, by_matrix
from problems.benchmark.style import LITERAL, Look, curve, label_axes, legend_below, looks_in, new_figure, wrapped
from problems.benchmark.summary import caption
from problems.benchmark.tables import cell, condition_cell

# field: (label, opacity, hatch)
_PHASES = {
    "seconds_orthogonalization": ("orthogonalization", 1.0, ""),
    "seconds_matrix": ("A", 0.55, ""),
    "seconds_preconditioner": ("M", 0.2, ""),
    "seconds_reductions": ("reductions", 1.0, ""),
    "seconds_other": ("other", 0.0, "////"),
}
_CURVES = {
    "history": "largest relative residual",
    "orthogonality_history": "loss of orthogonality",
    "condition_history": "cond(Q)",
}


def _fill(colour: str, opacity: float, hatch: str) -> dict[str, Any]:
    return {"facecolor": (colour, opacity), "edgecolor": colour, "hatch": hatch, "linewidth": 0.6}


def _name_bars(ax: Any, rows: list[Record], looks: dict[str, Look]) -> None:
    names = (looks[row["method"]].label + ("" if row["status"] == CONVERGED else f" ({row['status']})") for row in rows)
    ax.set_yticks(range(len(rows)), [wrapped(name, 26) for name in names], fontsize=9, **LITERAL)
    ax.set_ylim(len(rows) - 0.4, -0.6)


def _phases(ax: Any, rows: list[Record], looks: dict[str, Look]) -> None:
    from matplotlib.patches import Patch

    for place, row in enumerate(rows):
        left = 0.0
        if (reducing := row["seconds_reductions"]) is not None:
            row = row | {"seconds_other": max(row["seconds"] - reducing, 0)}
        elif row["seconds_other"] is None:  # the phases were not timed
            row = row | {"seconds_other": row["seconds"]}
        for field, (_, opacity, hatch) in _PHASES.items():
            if row[field]:
                ax.barh(place, row[field], left=left, **_fill(looks[row["method"]].colour, opacity, hatch))
                left += row[field]
    shown = [look for field, look in _PHASES.items() if field != "seconds_other" and any(row[field] for row in rows)]
    if shown:
        shown.append(_PHASES["seconds_other"])
    keys = [Patch(label=label, **_fill("dimgrey", opacity, hatch)) for label, opacity, hatch in shown]
    ax.legend(
        handles=keys, loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize=8, columnspacing=0.8
    )
    ax.locator_params(axis="x", nbins=4)
    label_axes(ax, "seconds (median)", "")
    _name_bars(ax, rows, looks)


def _bars(ax: Any, rows: list[Record], looks: dict[str, Look], field: str, label: str) -> None:
    values = [row[field] and row[field] / (1e6 if field == "memory_bytes" else 1) for row in rows]
    largest = max(filter(None, values), default=1)
    if field == "memory_bytes":
        ax.set_xlim(0, 1.4 * largest)
    else:
        ax.set(xscale="log", xlim=(0.5, max((2 * largest) ** 1.5, 20)))
        ax.minorticks_off()
    start = ax.get_xlim()[0]
    for place, (row, value) in enumerate(zip(rows, values, strict=True)):
        ax.barh(place, max((value or 0) - start, 0), left=start, color=looks[row["method"]].colour)
        text = condition_cell(value) if field == "condition" else cell(value, ".1f" if start == 0 else ",.0f")
        ax.annotate(text, (value or start, place), (3, 0), textcoords="offset points", va="center", fontsize=8)
    label_axes(ax, label, "")


def _by_step(ax: Any, rows: list[Record], looks: dict[str, Look], field: str, label: str) -> dict[str, Any]:
    """The residual starts at step 0, and the measures of the basis at step 1."""
    ax.set_yscale("log")
    label_axes(ax, "step", label)
    handles = {}
    for row in rows:
        if values := [value or None for value in row[field]]:
            look, first = looks[row["method"]], int(field != "history")
            handles[look.label] = curve(ax, look, range(first, first + len(values)), values)
    if field == "condition_history":
        ax.set_ylim(0.9, max(ax.get_ylim()[1], 12))
    return handles


def _figure(rows: list[Record], settings: Record, looks: dict[str, Look]) -> Any:
    bars = 0.6 + 0.24 * max(len(rows), 5)
    figure = new_figure(4.2 + 2 * bars, caption(rows[0], settings))
    upper, middle, lower = figure.subfigures(3, height_ratios=(3, bars + 0.3, bars))
    curves = {key: label for key, label in _CURVES.items() if key == "history" or any(row[key] for row in rows)}
    axes = upper.subplots(1, len(curves), squeeze=False)[0]
    handles, *_ = [_by_step(ax, rows, looks, *panel) for ax, panel in zip(axes, curves.items(), strict=True)]
    _phases(middle.subplots(), rows, looks)
    panels = {"condition": "largest cond(Q)", "reductions": "reductions", "memory_bytes": "peak memory, MB"}
    axes = lower.subplots(1, 3, sharey=True)
    for ax, (field, label) in zip(axes, panels.items(), strict=True):
        _bars(ax, rows, looks, field, label)
    _name_bars(axes[0], rows, looks)
    legend_below(figure, handles, footnote=footnote(rows))
    return figure


def draw(record: Record) -> Iterator[Any]:
    """Draw the figure of each matrix in turn, for a record from `over_seeds`."""
    looks = looks_in(record["results"])
    return (_figure(rows, record["settings"], labelled(looks, rows)) for rows in by_matrix(record).values())
