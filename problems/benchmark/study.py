"""The plot of a parameter study: each measure against the parameter that was varied."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from problems.benchmark.entries import variant_name
from problems.benchmark.labels import footnote, labelled
from problems.benchmark.records import Record
from problems.benchmark.results import CONVERGED
from problems.benchmark.style import (
    LITERAL,
    Look,
    bare_name,
    curve,
    label_axes,
    legend_below,
    looks_in,
    new_figure,
    wrapped,
)
from problems.benchmark.summary import caption

_PANELS = {"steps": "steps", "seconds": "seconds", "condition": "largest cond(Q)", "reads": "vectors read in a step"}
_UNSOLVED: dict[str, Any] = {"linestyle": "", "marker": "x", "color": "black", "markersize": 9}
_WIDE_RANGE = 8  # of a parameter's largest value over its least, from which its axis is logarithmic


class Parameter(NamedTuple):
    field: str  # "arguments" or "options"
    name: str

    def value(self, row: Record) -> Any:
        return row[self.field].get(self.name)


def _varied(rows: list[Record]) -> list[Parameter]:
    """Return the parameters for which these rows of one method have several values."""
    named = (Parameter(field, name) for field in ("arguments", "options") for row in rows for name in row[field])
    return [parameter for parameter in dict.fromkeys(named) if len(set(map(parameter.value, rows))) > 1]


def _by_method(rows: list[Record]) -> dict[str, list[Record]]:
    groups: dict[str, list[Record]] = {}
    for row in rows:
        groups.setdefault(bare_name(row["method"]), []).append(row)
    return groups


def parameters_of(rows: list[Record]) -> list[Parameter]:
    """Return the parameters that were varied for any method. There are some only in a study."""
    return list(dict.fromkeys(parameter for own in _by_method(rows).values() for parameter in _varied(own)))


def _along(rows: list[Record], parameter: Parameter) -> Iterator[Record]:
    """Rename each row after its curve: its method, and the other parameters that were varied for that."""
    for name, own in _by_method(rows).items():
        varied = _varied(own)
        varies_arguments = any(other.field == "arguments" for other in varied)
        for row in own:
            others = [other for other in varied if other != parameter and other.value(row) is not None]
            options = variant_name({other.name: other.value(row) for other in others if other.field == "options"})
            arguments = [f"{other.name}={other.value(row)!r}" for other in others if other.field == "arguments"]
            if not varies_arguments:
                method = row["method"].removesuffix(f", {row['variant']}")  # with any arguments as they were written
            elif arguments:
                method = f"{name}({', '.join(arguments)})"
            else:
                method = name
            yield row | {"method": f"{method}, {options}" if options else method}


def _places(ax: Any, values: list[Any]) -> dict[Any, float]:
    """Set up the x axis, and return each value's place on it. Any but numbers are evenly spaced."""
    if all(type(value) in (int, float) for value in values):
        places = {value: value for value in sorted(values)}
        if 0 < _WIDE_RANGE * min(values) <= max(values):
            ax.set_xscale("log")
    else:
        places = {value: place for place, value in enumerate(values)}
    ax.set_xticks(list(places.values()), [wrapped(str(value), 14) for value in places], **LITERAL)
    ax.set_xticks([], minor=True)
    return places


def _draw_method(ax: Any, points: list[tuple[float, Record]], field: str, look: Look, is_level: bool) -> Any:
    x = [place for place, _ in points]
    least, median, largest = zip(*(row["spreads"][field] for _, row in points), strict=True)
    ax.fill_between(x, least, largest, color=look.colour, alpha=0.15, linewidth=0)
    line = curve(ax, look, x, median, markevery=[0, -1] if is_level else 1)
    unsolved = [(place, row["spreads"][field][1]) for place, row in points if row["status"] != CONVERGED]
    if unsolved:
        ax.plot(*zip(*unsolved, strict=True), **_UNSOLVED)
    return line


def _panel(ax: Any, rows: list[Record], parameter: Parameter, field: str, looks: dict[str, Look]) -> dict[str, Any]:
    """A method that lacks the parameter is a level line."""
    places = _places(ax, [value for value in dict.fromkeys(map(parameter.value, rows)) if value is not None])
    handles = {}
    for method, look in looks.items():
        own = [row for row in rows if row["method"] == method and field in row["spreads"]]
        points = [(places[parameter.value(row)], row) for row in own if parameter.value(row) is not None]
        level = [(place, row) for row in own[:1] for place in places.values()]
        if own:
            ordered = sorted(points or level, key=lambda point: point[0])
            handles[look.label] = _draw_method(ax, ordered, field, look, is_level=not points)
    label_axes(ax, "", _PANELS[field])
    ax.set_xlabel(parameter.name.replace("_", " ") if parameter.field == "options" else parameter.name, **LITERAL)
    if field == "condition":
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    return handles


def _panels(part: Any, rows: list[Record], parameter: Parameter) -> None:
    from matplotlib.lines import Line2D

    rows = list(_along(rows, parameter))
    looks = labelled(looks_in(rows), rows)
    fields = [field for field in _PANELS if any(field in row["spreads"] for row in rows)]
    handles: dict[str, Any] = {}
    for place, field in enumerate(fields, 1):
        ax = part.add_subplot(-(-len(fields) // 2), 2, place)
        handles |= _panel(ax, rows, parameter, field, looks)
    if any(row["status"] != CONVERGED and row["spreads"] for row in rows):
        handles["not converged"] = Line2D([], [], **_UNSOLVED)
    legend_below(part, handles, footnote=footnote(rows))


def draw_study(rows: list[Record], settings: Record) -> Any:
    """Draw one matrix's rows from `over_seeds`. A curve is the median, in a band from the least to the largest."""
    parameters = parameters_of(rows)
    figure = new_figure(0.5 + 5.6 * len(parameters), caption(rows[0], settings))
    for part, parameter in zip(figure.subfigures(len(parameters), squeeze=False)[:, 0], parameters, strict=True):
        _panels(part, rows, parameter)
    return figure
