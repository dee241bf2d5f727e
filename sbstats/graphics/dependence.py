"""The plots of the response against one factor or two, in natural units."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from sbstats.exceptions import import_extra
from sbstats.graphics._axes import BLUE, ORANGE, RED, axes, footnote, label
from sbstats.text import show

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = BLUE, ORANGE, "#009E73", RED, "#CC79A7", "#56B4E9", "black"
_STYLES = "-", "--", "-.", ":"
_BANDS = "Averaged over the other factors, with 95% intervals."


def draw_main_effects(panels: list[Any], response: str, note: str) -> Figure:
    """Draw a panel for each `Dependence` on one factor, all on one scale."""
    pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
    rows = -(-len(panels) // 3) if len(panels) < 10 else -(-len(panels) // 4)
    columns = -(-len(panels) // rows)
    size = max(0.6 + 2.4 * columns, 5), 0.7 + 2.2 * rows
    figure, grid = pyplot.subplots(rows, columns, figsize=size, sharey=True, layout="constrained")
    for at, ax in enumerate(np.ravel(grid)):
        if at < len(panels):
            _draw(panels[at], axes(ax))
            ax.set_ylabel(label(response) * (at % columns == 0))
        else:
            ax.remove()
    note = textwrap.fill(label(f"{_BANDS} {note}", 400), int(15 * size[0]))
    figure.supxlabel(note, x=0.01, ha="left", size="small", color="dimgrey")
    figure.set_label(f"{label(response)} against each factor")
    return figure


def draw_interaction(curves: Any, response: str, note: str, ax: Axes | None) -> Axes:
    """Draw a `Dependence` on two factors, with a line for each value of the second."""
    ax = axes(ax, 6.5, 4.2)
    _draw(curves, ax)
    along, across = label(curves.along.name), curves.across.name
    ax.set_ylabel(label(response))
    ax.set_title(f"{along} with {label(across)}", loc="left")
    title = textwrap.fill(label(across, 60), 18)
    ax.legend(title=title, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    footnote(ax, f"{_BANDS} {note}")
    return ax


def _draw(curves: Any, ax: Axes) -> None:
    along, names = curves.along, curves.across.values if curves.across else [""]
    x = np.arange(len(along.values)) if along.is_discrete else np.array(along.values)
    for at, (name, mean, error) in enumerate(zip(names, curves.mean, curves.error, strict=True)):
        style: dict[str, Any] = {"color": _COLOURS[at % len(_COLOURS)], "label": label(show(name))}
        line = _STYLES[at % len(_STYLES)]
        if along.is_discrete:
            shift = 0.2 * (at - (len(names) - 1) / 2) / len(names)
            fmt = "o" + line * bool(curves.across)
            ax.errorbar(x + shift, mean, 1.96 * error, fmt=fmt, capsize=3, **style)
        else:
            ax.plot(x, mean, line, **style)
            ends = mean - 1.96 * error, mean + 1.96 * error
            ax.fill_between(x, *ends, color=style["color"], alpha=0.2, linewidth=0)
    if along.is_discrete:
        ticks = [label(show(value), 16) for value in along.values]
        turned = sum(map(len, ticks)) > 22
        ax.set_xticks(x, ticks, rotation=40 * turned, ha="right" if turned else "center")
        ax.set_xlim(-0.5, len(x) - 0.5)
    elif along.is_log and x.min() > 0:
        ax.set_xscale("log")
        if x.max() < 30 * x.min():  # The labels of powers of ten would be too few, or collide.
            ticks = [f"{value:.3g}" for value in np.geomspace(x.min(), x.max(), 3)]
            ax.set_xticks([*map(float, ticks)], ticks)
            ax.tick_params(which="minor", labelbottom=False)
    else:
        ax.locator_params(axis="x", nbins=4)
    ax.set_xlabel(textwrap.fill(label(along.name, 64), 32))
