"""Plots of screening results."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sbstats.base import settings
from sbstats.base.report import show
from sbstats.exceptions import InputError
from sbstats.graphics._axes import BLUE, GREY, RED, STATUS_COLOURS, axes, label, pick_response

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sbstats.base import ScreeningResults
    from sbstats.bifurcation import BifurcationResults

_OUTCOME_COLOURS = {**STATUS_COLOURS, "split": "#B8D8EA", "dropped": "#CCCCCC"}
_NAMED_LEAVES = 25


def _threshold(results: ScreeningResults, response: str) -> float | None:
    threshold = results.threshold
    return threshold[response] if isinstance(threshold, dict) else threshold


def _require_tree(results: ScreeningResults) -> None:
    if not hasattr(results, "_search"):
        raise InputError("These results are not from bifurcation. Use plot_effects instead.")


def plot_effects(
    results: ScreeningResults,
    *,
    response: str | None = None,
    top: int = 25,
    ax: Axes | None = None,
) -> Axes:
    """Plot the largest effects against the threshold, with 95% intervals where there are any.

    Parameters
    ----------
    results : ScreeningResults
        The results of any screening method.
    response : str, optional
        The response to show; by default the first.
    top : int
        The most factors to show.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
    """
    response = pick_response(results.responses, response)
    frame = results.summary_frame()
    frame = frame.loc[response] if len(results.responses) > 1 else frame
    measured = frame.dropna(subset="effect")
    n_important = int((measured["status"] == "important").sum())
    largest = np.argsort(-measured["effect"].abs().to_numpy(), kind="stable")
    shown = measured.iloc[largest[: min(settings.integer("top", top), n_important + 8)]]

    ax = axes(ax, 7.5, 1.8 + 0.24 * max(len(shown), 3))
    rows = np.arange(len(shown))
    for status, colour in STATUS_COLOURS.items():
        chosen = (shown["status"] == status).to_numpy()
        if chosen.any():
            ax.barh(rows[chosen], shown["effect"][chosen], 0.7, color=colour, label=status)
    if "[0.025" in shown:
        ax.hlines(rows, shown["[0.025"], shown["0.975]"], color="black", label="95% interval")
    if threshold := _threshold(results, response):
        for at, side in enumerate(np.unique(np.where(shown["effect"] < 0, -1, 1)).tolist() or [1]):
            name = f"threshold {show(threshold)}" if at == 0 else None
            ax.axvline(side * threshold, color=RED, linestyle="--", linewidth=1, label=name)
    ax.axvline(0, color="black", linewidth=0.6)
    ax.set_yticks(rows, [label(name) for name in shown.index])
    ax.set_ylim(max(len(shown), 1) - 0.4, -0.6)
    ax.set_xlabel(f"Effect on {label(response)}, from low to high")
    ax.set_title(f"{n_important:,} of {len(frame):,} factors are important", loc="left")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def plot_limits(
    results: BifurcationResults, *, response: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the largest sum of any unsplit group, which limits every unmeasured effect, by runs.

    Parameters
    ----------
    results : BifurcationResults
        The results of sequential bifurcation.
    response : str, optional
        The response to show; by default the first.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
    """
    _require_tree(results)
    response = pick_response(results.responses, response)
    history = results.limit_history
    history = history[response] if len(results.responses) > 1 else history
    ax = axes(ax)
    ax.step(history.index, history, where="post", color=BLUE, marker="o", markersize=3)
    if threshold := _threshold(results, response):
        ax.axhline(threshold, color=RED, linestyle="--", label=f"threshold {show(threshold)}")
        ax.legend(frameon=False)
    if len(history) and history.min() > 0 and history.max() > 30 * history.min():
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
    ax.set_xlim(left=0)
    ax.locator_params(axis="x", integer=True)
    ax.set_xlabel("Simulation runs")
    ax.set_ylabel(f"Largest group sum for {label(response, 24)}")
    ax.set_title("Upper limit on the effects not yet measured", loc="left")
    return ax


def plot_tree(results: BifurcationResults, *, ax: Axes | None = None) -> Axes:
    """Plot each group as a bar over its factors, with its two parts below it.

    Parameters
    ----------
    results : BifurcationResults
        The results of sequential bifurcation.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
    """
    _require_tree(results)
    tree = results.tree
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

    named = found[found["first"].isin(results.important[:_NAMED_LEAVES])]
    places = _spread(middles[named.index].to_numpy(), size / 45, size)
    for place, (_, leaf) in zip(places, named.iterrows(), strict=True):
        xs, ys = [leaf["start"] + 0.5] * 2 + [place], [leaf["depth"], deepest + 0.6, deepest + 1.4]
        ax.plot(xs, ys, color=GREY, linewidth=0.6, zorder=0)
    ax.set_xticks(places, [label(name, 28) for name in named["first"]], rotation=90, size="small")
    ax.set_xlim(0, size)
    ax.set_ylim(deepest + 1.4, -0.6)
    ax.set_yticks(range(0, deepest + 1, 1 + deepest // 12))
    ax.set_xlabel(f"The {size:,} factors searched, in order")
    ax.set_ylabel("Splits")
    ax.set_title(f"Bifurcation tree, {results.nobs:,} runs", loc="left")
    if len(tree):
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _spread(places: np.ndarray, gap: float, end: float) -> np.ndarray:
    """Move rising positions as little as possible to be `gap` apart and inside (0, end)."""
    from scipy.optimize import isotonic_regression

    steps = gap * np.arange(len(places))
    if not len(places):
        return places
    return (
        np.clip(isotonic_regression(places - steps).x, gap / 2, end - steps[-1] - gap / 2) + steps
    )
