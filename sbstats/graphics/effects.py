"""The bar chart of the largest effects."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sbstats.graphics._axes import GREY, RED, STATUS_COLOURS, axes, label
from sbstats.text import plural, show

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def draw_effects(
    frame: pd.DataFrame, threshold: float | None, response: str, top: int, ax: Axes | None
) -> Axes:
    """Draw a table by factor with ``effect``, ``status`` and perhaps the ends of 95% intervals."""
    measured = frame.dropna(subset="effect")
    n_important = int((measured["status"] == "important").sum())
    largest = np.argsort(-measured["effect"].abs().to_numpy(), kind="stable")
    shown = measured.iloc[largest[: min(top, n_important + 8)]]

    ax = axes(ax, 7.5, 1.8 + 0.24 * max(len(shown), 3))
    rows = np.arange(len(shown))
    for status, colour in STATUS_COLOURS.items():
        chosen = (shown["status"] == status).to_numpy()
        if chosen.any():
            ax.barh(rows[chosen], shown["effect"][chosen], 0.7, color=colour, label=status)
    if "[0.025" in shown:
        ax.hlines(rows, shown["[0.025"], shown["0.975]"], color="black", label="95% interval")
    if threshold:
        for at, side in enumerate(np.unique(np.where(shown["effect"] < 0, -1, 1)).tolist() or [1]):
            name = f"threshold {show(threshold)}" if at == 0 else None
            ax.axvline(side * threshold, color=RED, linestyle="--", linewidth=1, label=name)
    ax.axvline(0, color="black", linewidth=0.6)
    names = [label(name) for name in shown.index]
    names += draw_rest(frame["upper limit"].drop(shown.index), len(shown), ax)
    ax.set_yticks(np.arange(len(names)), names)
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)
    ax.set_xlabel(f"Effect on {label(response)}, from low to high")
    ax.set_title(headline(n_important, len(frame), response), loc="left")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def headline(important: int, total: int, response: str) -> str:
    """The title of a plot of effects."""
    verb = "is" if important == 1 else "are"
    return f"{important:,} of {plural(total, 'factor')} {verb} important for {label(response)}"


def draw_rest(limits: pd.Series, row: int, ax: Axes) -> list[str]:
    """Draw the upper limit on the factors that have no bar, and return its label if it has one."""
    if limits.empty or not np.isfinite(limits).all():
        return []
    ax.barh(row, limits.max(), 0.7, label="upper limit", color="none", edgecolor=GREY, hatch="////")
    return [f"any one of the other {len(limits):,}" if len(limits) > 1 else label(limits.index[0])]
