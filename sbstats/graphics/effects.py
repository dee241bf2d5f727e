"""The bar chart of the largest effects."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sbstats.graphics._axes import GREY, RED, STATUS_COLOURS, axes, finish, label
from sbstats.text import plural, show

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def draw_effects(
    frame: pd.DataFrame, threshold: float | None, response: str, top: int, ax: Axes | None
) -> Axes:
    """Draw a `summary_frame`: its total effects if it has them, and else its signed ones."""
    is_important, threshold = frame["status"] == "important", threshold or 0
    if "total effect" in frame:
        size, ends, what = frame["total effect"], "total ", f"Total effect on {label(response)}"
        is_shown = is_important | (frame["effect"].notna() & (size > size.max() / 100))
    else:
        size, ends, what = frame["effect"], "", f"Effect on {label(response)}, from low to high"
        is_shown = size.notna()
    shown = frame.assign(first=is_important, size=size.abs(), bar=size)[is_shown & size.notna()]
    shown = shown.sort_values(["first", "size"], ascending=False, kind="stable")
    shown = shown.iloc[: min(top, is_important.sum() + (5 if ends else 8))]

    ax, rows = axes(ax, 7.5, 2 + 0.24 * max(len(shown), 3)), np.arange(len(shown))
    for status, colour in STATUS_COLOURS.items():
        if (chosen := (shown["status"] == status).to_numpy()).any():
            ax.barh(rows[chosen], shown["bar"][chosen], 0.7, color=colour, label=status)
    if len(shown) and f"{ends}[0.025" in shown:
        lower, upper = shown[f"{ends}[0.025"], shown[f"{ends}0.975]"]
        ax.hlines(rows, lower, upper, color="black", label="95% interval")
    sides = np.unique(np.where(shown["bar"] < 0, -1, 1)).tolist() or [1]
    for at, side in enumerate(sides * bool(threshold)):
        name = None if at else f"threshold {show(threshold)}"
        ax.axvline(side * threshold, color=RED, linestyle="--", linewidth=1, label=name)
    ax.axvline(0, color="black", linewidth=0.6)
    names, rest = [*map(label, shown.index)], frame["upper limit"].drop(shown.index)
    if len(rest) and np.isfinite(rest).all():
        hollow: dict[str, Any] = {"color": "none", "edgecolor": GREY, "hatch": "////"}
        ax.barh(len(shown), rest.max(), 0.7, label="upper limit", **hollow)
        names += [f"any one of the other {len(rest):,}" if len(rest) > 1 else label(rest.index[0])]
    ax.set_yticks(np.arange(len(names)), names)
    count = is_important.sum()
    title = f"{count:,} of {plural(len(frame), 'factor')} {'is' if count == 1 else 'are'} important"
    ylim = max(len(names), 1) - 0.4, -0.6
    return finish(ax, f"{title} for {label(response)}", beside=True, xlabel=what, ylim=ylim)
