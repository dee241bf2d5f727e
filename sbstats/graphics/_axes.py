"""What all plots share: axes, colours, and labels that keep users' names as text."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

from sbstats.exceptions import InputError, import_extra
from sbstats.text import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, ORANGE, RED, GREY = "#0072B2", "#E69F00", "#D55E00", "#999999"
STATUS_COLOURS = {"important": BLUE, "undecided": ORANGE, "unimportant": GREY}


def axes(ax: Axes | None, width: float = 7, height: float = 4) -> Axes:
    """The given axes, or new ones of this size in inches."""
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    elif not hasattr(ax, "spines"):
        raise InputError(f"ax is a {type(ax).__name__}. Give one matplotlib Axes, or leave it out.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label(name: object, width: int = 36) -> str:
    """A name that fits, and that matplotlib will neither read as mathematics nor hide."""
    text = shorten(str(name), width).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def finish(ax: Axes, title: str, *, beside: bool = False, **labels: Any) -> Axes:
    """Set the title and the `labels`, and put any legend inside the axes or `beside` them."""
    ax.set(**labels)
    ax.set_title(title, loc="left")
    if ax.get_legend_handles_labels()[0]:
        place: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if beside else {}
        ax.legend(frameon=False, fontsize="small", **place)
    return ax


def footnote(ax: Axes, text: str) -> None:
    """Put small print below the label of the horizontal axis."""
    below: dict[str, Any] = {"textcoords": "offset points", "va": "top", "color": "dimgrey"}
    text = textwrap.fill(label(text, 400), 75)
    ax.annotate(text, (0, 0), (0, -6), ("axes fraction", ax.xaxis.label), size="small", **below)
