"""The plots of sequential bifurcation: its upper limit and its tree."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy

from sbstats.graphics._axes import BLUE, GREY, RED, STATUS_COLOURS, axes, finish, label
from sbstats.text import show

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_OUTCOME_COLOURS = {**STATUS_COLOURS, "split": "#B8D8EA", "dropped": "#CCCCCC"}
_NAMED_LEAVES = 25  # More names than this overlap under the tree.


def draw_limits(
    history: pd.Series, threshold: float | None, response: str, ax: Axes | None
) -> Axes:
    """Draw the upper limit, which is indexed by the number of runs."""
    ax = axes(ax)
    ax.step(history.index, history, where="post", color=BLUE, marker="o", markersize=3)
    if threshold:
        ax.axhline(threshold, color=RED, linestyle="--", label=f"threshold {show(threshold)}")
    if len(history) and history.min() > 0 and history.max() > 30 * history.min():
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
    ax.set_xlim(left=0)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Simulation runs", ylabel=f"Largest group sum for {label(response, 24)}")
    return finish(ax, "Upper limit on the effects not yet measured")


def draw_tree(tree: pd.DataFrame, important: list[str], n_runs: int, ax: Axes | None) -> Axes:
    """Draw a table of groups with ``start``, ``stop``, ``depth``, ``first`` and ``outcome``."""
    size, deepest = np.max(tree[["stop", "depth"]].to_numpy(), axis=0, initial=1)
    ax = axes(ax, 9, 3.2 + 0.28 * deepest)
    for outcome, groups in tree.groupby("outcome", sort=False):
        colour = _OUTCOME_COLOURS[outcome]
        widths = groups["stop"] - groups["start"]
        # A white edge would hide a bar that is only a few factors wide.
        edges = np.where(widths > size / 100, "white", colour).tolist()
        ax.barh(groups["depth"], widths, 0.8, groups["start"], color=colour, edgecolor=edges)
        ax.plot([], [], "s", color=colour, label=outcome)
    found = tree[tree["outcome"] == "important"]
    middles = found["start"] + 0.5
    ax.plot(middles, found["depth"], "o", color=BLUE, markersize=4)

    named = found[found["first"].isin(important[:_NAMED_LEAVES])]
    places = _spread(middles[named.index].to_numpy(), size / 45, size)
    for place, (_, leaf) in zip(places, named.iterrows(), strict=True):
        xs, ys = [leaf["start"] + 0.5] * 2 + [place], [leaf["depth"], deepest + 0.6, deepest + 1.4]
        ax.plot(xs, ys, color=GREY, linewidth=0.6, zorder=0)
    ax.set_xticks(places, [label(name, 28) for name in named["first"]], rotation=90, size="small")
    ax.set_yticks(range(0, deepest + 1, 1 + deepest // 12))
    ax.set(xlim=(0, size), ylim=(deepest + 1.4, -0.6))
    ax.set(xlabel=f"The {size:,} factors searched, in order", ylabel="Splits")
    return finish(ax, f"Bifurcation tree, {n_runs:,} runs", beside=True)


def _spread(places: np.ndarray, gap: float, end: float) -> np.ndarray:
    """Move rising positions as little as possible to be `gap` apart and inside (0, end)."""
    if not len(steps := gap * np.arange(len(places))):
        return places
    rising = scipy.optimize.isotonic_regression(places - steps).x
    return np.clip(rising, gap / 2, end - steps[-1] - gap / 2) + steps
