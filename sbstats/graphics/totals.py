"""The plots of total effects: their shapes, and their course along a curve."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sbstats.graphics._axes import GREY, RED, STATUS_COLOURS, axes, finish, label

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_NAMED = 15  # More labels than this cover each other.


def draw_shapes(
    frame: pd.DataFrame, threshold: float | None, linear: float, response: str, ax: Axes | None
) -> Axes:
    """Draw ``nonlinear part`` against ``total effect``. Below the share `linear` it is small."""
    ax = axes(ax, 6.5, 5)
    frame = frame.dropna(subset="total effect")
    x, y = frame["total effect"], frame["nonlinear part"]
    edge = 1.15 * max(x.max() if len(x) else 0, threshold or 0) or 1
    ax.fill_between([0, edge], [0, linear * edge], color=GREY, alpha=0.15, linewidth=0)
    ax.plot([0, edge], [0, edge], color=GREY, linewidth=0.8)
    style: dict[str, Any] = {"color": "dimgrey", "fontsize": "small", "ha": "right", "va": "center"}
    ax.text(0.98 * edge, 0.1 * linear * edge, "linear", **style)
    ax.text(0.9 * edge, 0.95 * edge, "curved or interacting", **style)
    for status, colour in STATUS_COLOURS.items():
        if (chosen := frame["status"] == status).any():
            ax.scatter(x[chosen], y[chosen], 28, colour, label=status, clip_on=False, zorder=3)
    named = x[frame["status"] == "important"].nlargest(_NAMED).index
    _name_points(ax, {name: (x[name], y[name]) for name in named}, edge)
    if threshold:
        ax.axvline(threshold, color=RED, linestyle="--", linewidth=1, label="threshold")
    ax.set(xlim=(0, edge), ylim=(0, edge), xlabel=f"Total effect on {label(response)}")
    return finish(ax, "How the factors act", beside=True, ylabel="Part that is not linear")


def _name_points(ax: Axes, points: dict[str, tuple[float, float]], edge: float) -> None:
    """Put each name at the lowest free place above its point, with a line to the point."""
    letter, line = 0.02 * edge, 0.04 * edge  # The size of small type in a plot of the usual size.
    leader = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "relpos": (0, 0), "shrinkA": 0}
    taken: list[tuple[float, float]] = []
    # From right to left, so that neighbouring names form a staircase.
    for name, (x, y) in sorted(points.items(), key=lambda item: -item[1][0]):
        text, height = label(name, 20), y + line / 2
        for other in sorted(at for start, at in taken if start < x + letter * len(text)):
            if abs(other - height) < line:
                height = other + line
        taken.append((x, height))
        ax.annotate(text, (x, y), (x, height), fontsize="small", arrowprops=leader)


def draw_effect_curves(frame: pd.DataFrame, response: str, ax: Axes | None) -> Axes:
    """Draw a table with a row for each entry of a curve and a column for each factor."""
    ax = axes(ax, 7.5, 4)
    index, along = frame.index, frame.index.name or "Entry"
    if index.dtype.kind == "m":
        index, along = index.total_seconds(), f"{along}, in seconds"
    elif index.dtype.kind == "M":
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        along = index.name or "Date"
        ax.xaxis.set_major_locator(dates := AutoDateLocator())
        ax.xaxis.set_major_formatter(ConciseDateFormatter(dates))
    elif index.nlevels > 1:
        index = np.arange(len(frame))
    for name, curve in frame.items():
        ax.plot(index, curve.to_numpy(), label=label(name))
    ax.axhline(0, color="black", linewidth=0.6)
    ax.set(xlabel=label(along), ylabel=f"Change in {label(response)}, from low to high")
    return finish(ax, "The effects along the curve", beside=True)
