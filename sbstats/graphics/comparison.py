"""The plot of a comparison of methods."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sbstats.base.report import plural, show
from sbstats.exceptions import InputError
from sbstats.graphics._axes import BLUE, GREY, ORANGE, axes, label

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from sbstats.comparison import ComparisonResults


def plot_comparison(comparison: ComparisonResults, *, ax: Axes | None = None) -> Axes:
    """Plot the runs of each method as a bar, with what it found beside it.

    Parameters
    ----------
    comparison : ComparisonResults
        The results of `sbstats.compare`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not hasattr(comparison, "trials"):
        raise InputError("This plot shows a comparison. Pass it sbstats.compare(results).")
    frame, truth = comparison.summary_frame(), comparison.truth
    if comparison.repeats > 1:
        good, kinds = np.ones(len(frame), dtype=bool), (f"mean of {comparison.repeats:,} fits", "")
    elif truth is None:
        good, kinds = frame["agreement"] == 1, ("same factors as the first", "other factors")
    else:
        good = (frame["false_finds"] == 0) & (frame["found"] == len(truth))
        kinds = ("no mistake", "some mistake")
    kind = np.where(frame["converged"] < 1, 2, np.where(good, 0, 1))

    ax = axes(ax, 8.5, 1.6 + 0.36 * len(frame))
    rows, runs = np.arange(len(frame)), frame["runs"].to_numpy()
    for at, name in enumerate((*kinds, "not finished")):
        if (chosen := kind == at).any():
            ax.barh(rows[chosen], runs[chosen], 0.7, color=(BLUE, ORANGE, GREY)[at], label=name)
    ends = runs + 2 * frame["runs_se"].to_numpy() if comparison.repeats > 1 else runs
    if (ends > runs).any():
        ax.hlines(rows, 2 * runs - ends, ends, color="black", label="two standard errors")
    for row, end in zip(rows, ends, strict=True):
        words = _caption(frame.iloc[row], comparison)
        ax.annotate(words, (end, row), (4, 0), textcoords="offset points", va="center", size=9)
    ax.set_yticks(rows, [label(name) for name in frame.index])
    ax.set_ylim(len(frame) - 0.4, -0.6)
    ax.set_xlim(0, 1.6 * max(ends.max(), 1))
    ax.locator_params(axis="x", integer=True)
    ax.set_xlabel("Simulation runs")
    size = len(next(iter(comparison.results.values())).factors)
    ax.set_title(f"Screening {plural(size, 'factor')}", loc="left")
    ax.legend(frameon=False, fontsize="small", loc="lower right", bbox_to_anchor=(1, 1), ncols=3)
    return ax


def _caption(row: pd.Series, comparison: ComparisonResults) -> str:
    runs, truth = plural(round(row["runs"]), "run"), comparison.truth
    if not row["converged"]:
        runs = f"not finished after {runs}"
    if not truth:
        return f"{runs}, {show(round(row['found'], 1))} found"
    if comparison.repeats > 1:
        return f"{runs}, power {row['power']:.2f}, {row['false_finds']:.2f} false"
    false = f", {int(row['false_finds']):,} false" if row["false_finds"] else ""
    return f"{runs}, {round(row['power'] * len(truth)):,} of {len(truth):,} found{false}"
