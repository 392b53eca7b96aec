"""The plot of ``rkrylov stability``: a column of panels for each family or matrix."""

from typing import Any, NamedTuple

import numpy as np

from problems.benchmark.labels import labelled
from problems.benchmark.records import Record
from problems.benchmark.stability.results import flat_rows, grouped, has_dropped
from problems.benchmark.stability.summary import caption
from problems.benchmark.style import LITERAL, Look, curve, label_axes, legend_below, looks_in, new_figure, wrapped

_PANELS = {
    "orthogonality": "loss of orthogonality",
    "condition": "cond(Q)",
    "error": "‖X - Q R‖ / ‖X‖",
    "rank": "columns kept",
}
_DROPPED_STYLE = {"linestyle": ":", "marker": "", "alpha": 0.7}
_GUIDES = {"u cond(X)": (1, "--"), "u cond(X)²": (2, "-.")}  # name: (power, style)
_COLUMNS_A_PAGE = 4  # for which a figure is wide enough


class _Spread(NamedTuple):
    """One measure of one method along a family, over the seeds. It is NaN where any seed has broken down."""

    places: np.ndarray
    least: np.ndarray
    median: np.ndarray
    largest: np.ndarray
    has_dropped: np.ndarray


def _values(rows: list[Record], field: str) -> np.ndarray:
    return np.array([row[field] for row in rows], float)


def _spread(rows: list[Record], field: str) -> _Spread:
    members = list(grouped(rows, "member").values())
    along = "x" if rows[0]["generated"] else "columns"
    members.sort(key=lambda seeds: np.median(np.nan_to_num(_values(seeds, along), nan=np.inf)))
    values = [_values(seeds, field) for seeds in members]
    return _Spread(
        places=np.array([np.median(_values(seeds, along)) for seeds in members]),
        least=np.array([np.min(seeds) for seeds in values]),
        median=np.array([np.median(seeds) for seeds in values]),
        largest=np.array([np.max(seeds) for seeds in values]),
        has_dropped=np.array([any(map(has_dropped, seeds)) for seeds in members]),
    )


def _draw_method(ax: Any, rows: list[Record], field: str, look: Look) -> Any:
    """Where columns were dropped, the measures of Q say less, so their curves are dotted there."""
    spread = _spread(rows, field)
    if len(grouped(rows, "seed")) > 1:
        ax.fill_between(spread.places, spread.least, spread.largest, color=look.colour, alpha=0.18, linewidth=0)
    if field == "rank" or not spread.has_dropped.any():
        return curve(ax, look, spread.places, spread.median, markersize=4)
    joined = np.convolve(spread.has_dropped, [1, 1, 1])[1:-1] > 0  # with their neighbours, so that the curves meet
    curve(ax, look, spread.places, np.where(joined, spread.median, np.nan), **_DROPPED_STYLE)
    return curve(ax, look, spread.places, np.where(spread.has_dropped, np.nan, spread.median), markersize=4)


def _draw_guides(ax: Any, rows: list[Record], u: float) -> dict[str, Any]:
    conditions = _spread(rows, "x")
    handles = {}
    for name, (power, style) in _GUIDES.items():
        bound = u * np.minimum(conditions.median, 1 / u**2) ** power
        (handles[name],) = ax.plot(conditions.places, bound, style, color="grey", linewidth=1, zorder=0)
    return handles


def _draw_family(axes: Any, rows: list[Record], looks: dict[str, Look]) -> dict[str, Any]:
    from matplotlib.ticker import MaxNLocator

    handles = {}
    for ax, field in zip(axes, _PANELS, strict=True):
        label_axes(ax, "", "")
        for method, own in grouped(rows, "method").items():
            handles[looks[method].label] = _draw_method(ax, own, field, looks[method])
    if rows[0]["generated"]:
        axes[-1].set(xscale="log", xlim=(0.3, 1e17), xticks=[1, 1e8, 1e16], xlabel="cond(X)")
    else:
        axes[-1].set_xlabel("leading columns of X")
        axes[-1].xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    axes[-1].yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return handles


def _set_ranges(axes: Any, rows: list[Record], u: float) -> None:
    """Set the ranges before anything is drawn, since exact factors give a logarithmic axis nothing to go by."""
    loss, condition, error, rank = axes
    largest = {field: max(row[field] or 0 for row in rows) for field in ("condition", "error", "columns")}
    loss.set(yscale="log", ylim=(u / 10, 300))
    condition.set(yscale="log", ylim=(0.5, min(max(5 * largest["condition"], 12), 1 / u**2)))
    error.set(yscale="log", ylim=(u / 100, min(max(3 * largest["error"], 100 * u), 1 / u)))
    columns = max(largest["columns"], 1)
    rank.set_ylim(-0.05 * columns, 1.08 * columns)


def draw(record: Record) -> Any:
    """A curve is the median over the seeds, in a band from the least to the largest. It ends at a breakdown."""
    from matplotlib.lines import Line2D

    rows = flat_rows(record)
    families = grouped(rows, "family")
    looks = labelled(looks_in(rows), rows)
    u = float(np.finfo(record["setup"]["dtype"]).eps) / 2
    figure = new_figure(9.2, caption(record))
    figure.set_figwidth(figure.get_figwidth() * max(len(families) / _COLUMNS_A_PAGE, 1))
    grid = figure.subplots(len(_PANELS), len(families), sharex="col", sharey="row", squeeze=False)
    _set_ranges(grid[:, 0], rows, u)
    handles: dict[str, Any] = {}
    guides: dict[str, Any] = {}
    for axes, (family, own) in zip(grid.T, families.items(), strict=True):
        axes[0].set_title(wrapped(family, 80 // min(len(families), _COLUMNS_A_PAGE)), fontsize=10, **LITERAL)
        handles |= _draw_family(axes, own, looks)
        guides = _draw_guides(axes[0], own, u)
    for ax, name in zip(grid[:, 0], _PANELS.values(), strict=True):
        ax.set_ylabel(name)
    if any(map(has_dropped, rows)):
        guides["columns were dropped"] = Line2D([], [], color="black", linestyle=":")
    legend_below(figure, handles | guides)
    return figure
