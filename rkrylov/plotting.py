"""Convergence plots. matplotlib is imported only when one is drawn.

`ax.lines` holds the estimates alone, so that a caller can label the line of each result. The rest are collections.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

_MOST_LINES = 200
_MOST_RESTARTS = 60  # more lines would fill the plot, and the dots show them too
_GUIDE = "0.35"  # a grey


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise ImportError("plots need matplotlib: install it, or rkrylov's 'plot' extra") from None


def plot_convergence(
    residuals: np.ndarray,
    cycle_ends: Sequence[dict[int, float]],
    tolerances: Sequence[float],
    turns: Sequence[tuple[int, str | None]],
    ax: Any = None,
) -> Any:
    """Draw a table of residuals, a row for each step and a column for each right-hand side.

    A column's are true at step 0 and at its `cycle_ends`, which give the estimates there, or NaN. The `turns` are the
    preconditioners, each with its first step.
    """
    require_matplotlib()
    from matplotlib.ticker import MaxNLocator

    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="constrained")
    ax.set_yscale("log")
    table = np.where(residuals > 0, residuals, np.nan)
    if table.shape[1] == 1:
        color = _draw_column(ax, table[:, 0], cycle_ends[0])
    else:
        color = _draw_columns(ax, table, cycle_ends)
    if levels := [tolerance for tolerance in tolerances if 0 < tolerance < np.inf]:
        extremes = [min(levels), max(levels)] if max(levels) > 1.01 * min(levels) else levels[:1]
        ax.hlines(extremes, 0, max(len(table) - 1, 1), _GUIDE, "dashed", linewidth=1, label="tolerance")
    if len(turns) > 1:
        _mark_turns(ax, turns, color)
    _draw_legend(ax)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="step", ylabel="relative residual")
    ax.grid(axis="y", alpha=0.3)
    return ax


def _estimates(residuals: np.ndarray, ends: dict[int, float]) -> tuple[np.ndarray, np.ndarray]:
    """Return the points of a line that starts each cycle at the true residual, and breaks after its last estimate."""
    last = max(ends, default=0)
    if last and (residuals[last:] == residuals[last]).all():  # the column has finished there
        residuals = residuals[: last + 1]
    steps = []
    values = []
    for step, residual in enumerate(residuals.tolist()):
        if ends.get(step, 0) > 0:
            steps += [step, step]
            values += [ends[step], np.nan]
        steps.append(step)
        values.append(residual)
    return np.array(steps), np.array(values)


def _draw_true(ax: Any, residuals: np.ndarray, ends: dict[int, float], **style: Any) -> None:
    steps = [0, *ends]
    ax.scatter(steps, residuals[steps], zorder=3, linewidth=0, label="true residual", **style)


def _draw_column(ax: Any, residuals: np.ndarray, ends: dict[int, float]) -> Any:
    """Return its colour."""
    (line,) = ax.plot(*_estimates(residuals, ends), linewidth=1.2, label="estimate")
    _draw_true(ax, residuals, ends, s=24, color=line.get_color())
    restarts = [step for step in ends if step < len(residuals) - 1]
    if 0 < len(restarts) <= _MOST_RESTARTS:
        _draw_verticals(ax, restarts, color=line.get_color(), alpha=0.25, linewidth=0.7, label="restart")
    return line.get_color()


def _draw_columns(ax: Any, table: np.ndarray, cycle_ends: Sequence[dict[int, float]]) -> Any:
    """Return their colour."""
    columns = table.shape[1]
    for j in range(0, columns, max(-(-columns // _MOST_LINES), 1)):
        ax.plot(*_estimates(table[:, j], cycle_ends[j]), color="C0", alpha=0.4, linewidth=0.8, label="estimate")
        _draw_true(ax, table[:, j], cycle_ends[j], s=14, color="C1")
    return "C0"


def _draw_verticals(ax: Any, steps: Sequence[int], **style: Any) -> None:
    from matplotlib.collections import LineCollection

    segments = [[(step, 0), (step, 1)] for step in steps]
    ax.add_collection(LineCollection(segments, transform=ax.get_xaxis_transform(), **style), autolim=False)


def _mark_turns(ax: Any, turns: Sequence[tuple[int, str | None]], color: Any) -> None:
    changes = [step for step, _ in turns[1:]]
    _draw_verticals(ax, changes, color=_GUIDE, linestyle="dashdot", linewidth=1, label="new preconditioner")
    for step, name in turns:
        ax.annotate(
            name or "none",
            (step, 0),
            (3, 4),
            xycoords=ax.get_xaxis_transform(),
            textcoords="offset points",
            rotation=90,
            color=color,
            fontsize="small",
            parse_math=False,
        )


def _draw_legend(ax: Any) -> None:
    """Several columns or results share their entries."""
    handles, labels = ax.get_legend_handles_labels()
    for place, (handle, label) in enumerate(zip(handles, labels, strict=True)):
        if labels.index(label) < place:
            handle.set_label(f"_{label}")
    if handles:
        ax.legend(fontsize="small")
