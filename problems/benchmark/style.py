"""One look for every plot, and one colour and marker for each method. matplotlib is imported only to draw."""

import itertools
import textwrap
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from problems.text import printable


class Look(NamedTuple):
    label: str
    colour: str
    marker: str


LOOKS = {
    "rgs": Look("block RGS", "#0072b2", "o"),
    "rcholqr": Look("RCholQR", "#d55e00", "s"),
    "bcgs2": Look("BCGS2", "#009e73", "^"),
    "bmgs": Look("BMGS", "#cc79a7", "v"),
    "bcgs": Look("BCGS", "#e41a1c", "<"),
    "bcgs-pip": Look("BCGS-PIP", "#e6ab02", ">"),
    "bcgs2-pip": Look("BCGS2-PIP", "#4fc3f7", "D"),
    "bcgs2-delayed": Look("BCGS2-delayed", "#000000", "p"),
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
_SPARE_MARKERS = "PXph<"
_WIDTH = 8.0  # inches; 10-point text is then still readable in a column of 800 pixels
_CAPTION_CHARACTERS = 105
# For words that may be a user's, which matplotlib must not read as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def _farthest_colour(taken: Iterable[str]) -> str:
    """Return the colour that shows on white and differs most from the nearest of those `taken`."""
    candidates = 17 * np.indices((16, 16, 16)).reshape(3, -1).T
    candidates = candidates[candidates @ _LUMA <= _BRIGHTEST]
    others = np.array([list(bytes.fromhex(colour[1:])) for colour in ("#ffffff", *taken)])
    distances = (candidates[:, None] - others) ** 2 @ _LUMA
    return "#" + bytes(candidates[distances.min(axis=1).argmax()].tolist()).hex()


def looks_of(methods: Iterable[str]) -> dict[str, Look]:
    """Each method's look. A user's class gets a colour that no other of the `methods` has."""
    methods = list(dict.fromkeys(methods))
    looks = {name: LOOKS[name] for name in methods if name in LOOKS}
    users = [name for name in methods if name not in LOOKS]
    for name, marker in zip(users, itertools.cycle(_SPARE_MARKERS), strict=False):
        looks[name] = Look(name, _farthest_colour(look.colour for look in looks.values()), marker)
    return {name: looks[name] for name in methods}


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
    defaults = {"marker": look.marker, "markersize": 5, "markerfacecolor": "none", "markevery": max(len(y) // 12, 1)}
    return ax.plot(x, y, color=look.colour, linewidth=1.4, **defaults | options)[0]


def label_axes(ax: Any, x: str, y: str) -> None:
    ax.set(xlabel=x, ylabel=y)
    ax.grid(alpha=0.3)
    ax.set_axisbelow(True)


def legend_below(figure: Any, handles: dict[str, Any], columns: int = 4, footnote: str = "") -> None:
    if not handles:
        return
    legend = figure.legend(handles.values(), ["-"] * len(handles), loc="outside lower center", ncols=columns)
    legend.set_frame_on(False)
    legend.set_title(footnote, {"size": 8})
    for text, label in zip(legend.get_texts(), handles, strict=True):  # set late, since matplotlib hides "_name"
        text.set(text=wrapped(label, 100 // columns), **LITERAL)
