"""One look for every plot, and one colour and marker for each method. matplotlib is imported only to draw."""

import functools
import importlib.util
import re
import textwrap
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from problems.benchmark.records import Record
from problems.text import printable


class Look(NamedTuple):
    label: str
    colour: str
    marker: str
    dashes: tuple[float, ...] = ()  # which tell the variants of one method apart


LOOKS = {
    "rgs": Look("block RGS", "#0072b2", "o"),
    "rcholqr": Look("RCholQR", "#d55e00", "s"),
    "bcgs2": Look("BCGS2", "#009e73", "^"),
    "bmgs": Look("BMGS", "#cc79a7", "v"),
    "bcgs": Look("BCGS", "#e41a1c", "<"),
    "bcgs-pip": Look("BCGS-PIP", "#e6ab02", ">"),
    "bcgs2-pip": Look("BCGS2-PIP", "#4fc3f7", "D"),
    "bcgs2-delayed": Look("BCGS2-delayed", "#000000", "p"),
    "rhqr": Look("RHQR", "#00a5a5", "h"),
    "selective": Look("selective", "#e7298a", "P"),
    "truncated": Look("truncated", "#5e3c99", "X"),
    "cg": Look("CG", "#4d7f00", "1"),
    "minres": Look("MINRES", "#7f0045", "2"),
    "bicgstab": Look("BiCGStab", "#005555", "3"),
    "auto": Look("auto", "#332288", "*"),
    "scipy": Look("SciPy", "#8c8c8c", "x"),
    "pyamg": Look("PyAMG", "#999933", "+"),
    "petsc": Look("PETSc", "#663300", "d"),
    "gmres": Look("PETSc gmres", "#7f3fbf", "d"),
    "pgmres": Look("PETSc pgmres", "#8f8f2e", "+"),
    "rcholqr2": Look("RCholQR2", "#b2182b", "s"),
    "rrrcholqr": Look("RRRCholQR", "#56b4e9", "o"),
    "rrrcholqr2": Look("RRRCholQR2", "#2243b6", "o"),
    "cholqr2": Look("CholQR2", "#aa4499", "D"),
    "scholqr2": Look("sCholQR2", "#66a61e", "^"),
    "scholqr3": Look("sCholQR3", "#117733", "^"),
    "householder": Look("Householder", "#222222", "."),
}
_LUMA = np.array([0.3, 0.59, 0.11])  # how much red, green and blue add to a colour's brightness
_BRIGHTEST = 170  # of 255, for a line that shows on white
_SPARE_COLOURS = 20
_SPARE_MARKERS = "osD^vPXph<>"
_DASHES = ((), (5, 1.5), (2, 1.2), (6, 1.5, 1, 1.5), (10, 2), (4, 1, 1, 1, 1, 1), (2, 3), (10, 2, 3, 2))
_OWN_LOOK = {"plot_label": "label", "plot_color": "colour", "plot_marker": "marker"}  # attribute: field of a `Look`
_WIDTH = 8.0  # inches; 10-point text is then still readable in a column of 800 pixels
_CAPTION_CHARACTERS = 105
_LEGEND_CHARACTERS = 84
# For words that may be a user's, which matplotlib must not read as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def _farthest_colour(taken: Iterable[str]) -> str:
    """Return the colour that shows on white and differs most from the nearest of those `taken`."""
    candidates = 17 * np.indices((16, 16, 16)).reshape(3, -1).T
    candidates = candidates[candidates @ _LUMA <= _BRIGHTEST]
    others = np.array([list(bytes.fromhex(colour[1:])) for colour in ("#ffffff", *taken)])
    distances = (candidates[:, None] - others) ** 2 @ _LUMA
    return "#" + bytes(candidates[distances.min(axis=1).argmax()].tolist()).hex()


@functools.cache
def _spare_colours() -> tuple[str, ...]:
    colours = [look.colour for look in LOOKS.values()]
    for _ in range(_SPARE_COLOURS):
        colours.append(_farthest_colour(colours))
    return tuple(colours[len(LOOKS) :])


def _spare_look(name: str, taken: set[str]) -> Look:
    """Return the look that follows from the name alone, unless its colour is `taken`."""
    rest, first = divmod(zlib.crc32(name.encode(errors="replace")), _SPARE_COLOURS)
    colours = _spare_colours()[first:] + _spare_colours()[:first]
    colour = next((colour for colour in colours if colour not in taken), colours[0])
    return Look(name, colour, _SPARE_MARKERS[rest % len(_SPARE_MARKERS)])


def check_look(look: Record, where: str) -> None:
    """Refuse what matplotlib could not draw. Where that is not installed, nothing is drawn."""
    for attribute, value in look.items():
        if attribute not in _OWN_LOOK or not isinstance(value, str) or not value.strip():
            raise ValueError(f"{where}.{attribute} must be a text that is not empty, got {value!r}")
    if not (look and importlib.util.find_spec("matplotlib")):
        return
    from matplotlib.colors import is_color_like
    from matplotlib.markers import MarkerStyle

    if not is_color_like(colour := look.get("plot_color", "black")):
        raise ValueError(f"{where}.plot_color must be a colour of matplotlib's, such as '#aa3377', got {colour!r}")
    if (marker := look.get("plot_marker", "o")) not in MarkerStyle.markers:
        raise ValueError(f"{where}.plot_marker must be a marker of matplotlib's, such as 'o' or 's', got {marker!r}")


def own_look(kind: type) -> Record:
    """Return what a class says of its look, as it is kept with its results."""
    look = {attribute: value for attribute in _OWN_LOOK if (value := getattr(kind, attribute, None)) is not None}
    check_look(look, kind.__name__)
    return look


def bare_name(method: str) -> str:
    """Return the method's name without its arguments and options."""
    return re.split("[(,]", method, maxsplit=1)[0]


def looks_of(methods: Iterable[str], own: Mapping[str, Record] | None = None) -> dict[str, Look]:
    """Return each method's look, with what its class has said of its `own`, by its `bare_name`.

    A look does not depend on the other methods, except where two would get one colour by chance, or one label.
    """
    methods = list(dict.fromkeys(methods))
    bare: dict[str, Look] = {}
    for name in sorted(set(map(bare_name, methods))):
        look = LOOKS.get(name) or _spare_look(name, {look.colour for look in bare.values()})
        said = (own or {}).get(name, {})
        bare[name] = look._replace(**{_OWN_LOOK[attribute]: value for attribute, value in said.items()})
    labels = Counter(look.label for look in bare.values())
    variants: Counter[str] = Counter()
    looks = {}
    for method in methods:
        name = bare_name(method)
        label = bare[name].label if name in LOOKS or labels[bare[name].label] == 1 else name
        dashes = _DASHES[variants[name] % len(_DASHES)]
        looks[method] = bare[name]._replace(label=label + method.removeprefix(name), dashes=dashes)
        variants[name] += 1
    return looks


def looks_in(rows: list[Record]) -> dict[str, Look]:
    """Return the look of each method in these rows of results."""
    return looks_of((row["method"] for row in rows), {bare_name(row["method"]): row["look"] for row in rows})


def wrapped(text: str, width: int) -> str:
    return textwrap.fill(printable(text), width, max_lines=4, break_on_hyphens=False)


def new_figure(height: float, caption: str) -> Any:
    """A figure that belongs to no window, under a caption that says what it was made on."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(_WIDTH, height), layout="constrained")
    figure.suptitle(wrapped(caption, _CAPTION_CHARACTERS), fontsize=10, **LITERAL)
    return figure


def curve(ax: Any, look: Look, x: Any, y: Any, **options: Any) -> Any:
    """One method's line, with gaps where `y` is None."""
    y = [float("nan") if value is None else value for value in y]
    defaults = {
        "linestyle": (0, look.dashes) if look.dashes else "-",
        "marker": look.marker,
        "markersize": 5,
        "markerfacecolor": "none",
        "markevery": max(len(y) // (4 if look.dashes else 12), 1),  # so that the dashes show
    }
    return ax.plot(x, y, color=look.colour, linewidth=1.4, **defaults | options)[0]


def label_axes(ax: Any, x: str, y: str) -> None:
    ax.set(xlabel=x, ylabel=y)
    ax.grid(alpha=0.3)
    ax.set_axisbelow(True)


def legend_below(figure: Any, handles: dict[str, Any], columns: int = 4, footnote: str = "") -> None:
    if not handles:
        return
    if max(map(len, handles)) > _LEGEND_CHARACTERS // columns:
        columns = min(columns, 3)
    place = {"loc": "outside lower center", "ncols": columns, "handlelength": 3, "columnspacing": 1.2}
    legend = figure.legend(handles.values(), ["-"] * len(handles), **place)
    legend.set_frame_on(False)
    legend.set_title(footnote, {"size": 8})
    for text, label in zip(legend.get_texts(), handles, strict=True):  # set late, since matplotlib hides "_name"
        text.set(text=wrapped(label, _LEGEND_CHARACTERS // columns), **LITERAL)
