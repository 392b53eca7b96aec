"""The README's plot: how many times faster than PETSc's better run."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.peers import speedup


def draw(rows: list[dict], path: Path) -> None:
    rows = [row for row in rows if speedup(row, "PETSc")]
    labels = [
        f"{row['name']}, {row['columns']} column{'s' * (row['columns'] > 1)}, restart {row['restart']}"
        + ", ILU(0)" * row["ilu"]
        for row in rows
    ]
    figure = Figure((7.5, 0.6 + 0.3 * len(rows)), layout="constrained")
    ax = figure.subplots()
    ax.bar_label(ax.barh(labels, [speedup(row, "PETSc") for row in rows]), fmt="%.1fx", padding=3)
    ax.axvline(1, color="black", linewidth=1)
    ax.invert_yaxis()
    ax.margins(x=0.1)
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_xlabel("PETSc's time over rkrylov's, on 2 cores")
    figure.savefig(path, dpi=110)
