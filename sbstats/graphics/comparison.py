"""The plot of a comparison of methods."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sbstats.graphics._axes import BLUE, GREY, ORANGE, axes, label
from sbstats.text import plural, show

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def draw_comparison(
    frame: pd.DataFrame, *, n_factors: int, n_true: int | None, repeats: int, ax: Axes | None
) -> Axes:
    """Draw a table by method. `n_true` counts the truly important factors, if they are known."""
    if repeats > 1:
        good, kinds = np.ones(len(frame), dtype=bool), (f"mean of {repeats:,} fits", "")
    elif n_true is None:
        good, kinds = frame["agreement"] == 1, ("same factors as the first", "other factors")
    else:
        good = (frame["false_finds"] == 0) & (frame["found"] == n_true)
        kinds = ("no mistake", "some mistake")
    kind = np.where(frame["converged"] < 1, 2, np.where(good, 0, 1))

    ax = axes(ax, 8.5, 1.6 + 0.36 * len(frame))
    rows, runs = np.arange(len(frame)), frame["runs"].to_numpy()
    for at, name in enumerate((*kinds, "not finished")):
        if (chosen := kind == at).any():
            ax.barh(rows[chosen], runs[chosen], 0.7, color=(BLUE, ORANGE, GREY)[at], label=name)
    ends = runs + 2 * frame["runs_se"].to_numpy() if repeats > 1 else runs
    if (ends > runs).any():
        ax.hlines(rows, 2 * runs - ends, ends, color="black", label="two standard errors")
    for row, end in zip(rows, ends, strict=True):
        words = _caption(frame.iloc[row], n_true, repeats)
        ax.annotate(words, (end, row), (4, 0), textcoords="offset points", va="center", size=9)
    ax.set_yticks(rows, [label(name) for name in frame.index])
    ax.set(xlim=(0, 1.6 * max(ends.max(), 1)), ylim=(len(frame) - 0.4, -0.6))
    ax.locator_params(axis="x", integer=True)
    ax.set_xlabel("Simulation runs")
    ax.set_title(f"Screening {plural(n_factors, 'factor')}", loc="left")
    ax.legend(frameon=False, fontsize="small", loc="lower right", bbox_to_anchor=(1, 1), ncols=3)
    return ax


def _caption(row: pd.Series, n_true: int | None, repeats: int) -> str:
    runs = plural(round(row["runs"]), "run")
    if not row["converged"]:
        runs = f"not finished after {runs}"
    if not n_true:
        return f"{runs}, {show(round(row['found'], 1))} found"
    if repeats > 1:
        return f"{runs}, power {row['power']:.2f}, {row['false_finds']:.2f} false"
    false = f", {int(row['false_finds']):,} false" if row["false_finds"] else ""
    return f"{runs}, {round(row['power'] * n_true):,} of {n_true:,} found{false}"
