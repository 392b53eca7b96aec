"""The README's plot: the jobs of the sections `everyday` and `elements`."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter


def speed_figure(rows: list[dict]) -> Figure:
    """On a logarithmic axis, each bar starts at 1, so that twice as slow is as long as twice as fast."""
    rows = sorted(rows, key=lambda row: row["ratio"])
    ratios = [row["ratio"] for row in rows]
    figure = Figure((7.5, 0.8 + 0.25 * len(rows)), layout="constrained")
    ax = figure.subplots()
    colours = ["tab:blue" if ratio >= 1 else "tab:orange" for ratio in ratios]
    ax.barh([row["name"] for row in rows], [ratio - 1 for ratio in ratios], left=1, color=colours)
    for place, row in enumerate(rows):
        label = f"{row['ratio']:.1f}x {row['fastest']}" if row["fastest"] else f"over {row['ratio']:g}x"
        ax.annotate(label, (max(row["ratio"], 1), place), (3, 0), textcoords="offset points", va="center", fontsize=8)
    ax.axvline(1, color="black", linewidth=1)
    least = min(*ratios, 1) / 1.2
    largest = max(*ratios, 2)
    ax.set_xscale("log")
    ax.set_xlim(least, largest * (largest / least) ** 0.4)  # with room for the longest bar's label
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.margins(y=0.01)
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_xlabel("The fastest other solver's time over rkrylov's, on 2 cores")
    return figure


def draw(rows: list[dict], path: Path) -> None:
    speed_figure(rows).savefig(path, dpi=110)
