"""A picture of how each method works, on an example that is small enough to follow by eye."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import ListedColormap

import sbstats as sb

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["bifurcation", "group", "random", "secondary", "shapes", "validation"]

BLUE, ORANGE, RED, GREY, PALE = "#0072B2", "#E69F00", "#D55E00", "#999999", "#ECECEC"
EFFECTS = np.full(16, 0.05)
EFFECTS[[2, 10]] = 5, 3
"""Factors 3 and 11 matter, at a threshold of 1."""


def _panels(widths: Sequence[float], height: float, *, sharey: bool = False) -> list[Axes]:
    size = {"figsize": (8, height), "layout": "constrained", "width_ratios": widths}
    axes = plt.subplots(1, len(widths), sharey=sharey, squeeze=False, **size)[1][0]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return list(axes)


def _grid(ax: Axes, cells: np.ndarray, title: str, marked: Sequence[int]) -> None:
    """A row for each run and a column for each factor. A row of NaN is a gap."""
    rows, columns = cells.shape
    edges = np.arange(columns + 1) + 0.5, np.arange(rows + 1) - 0.5
    colours = ListedColormap([PALE, BLUE])
    ax.pcolormesh(*edges, cells, cmap=colours, vmin=0, vmax=1, edgecolors="white", linewidth=1)
    ax.set(ylim=(rows - 0.5, -0.5), yticks=[], xticks=range(1, columns + 1))
    ax.set_xlabel("Factor (those that matter are in red)" if marked else "Factor")
    ax.set_title(title, loc="left", fontsize="medium")
    ax.tick_params(length=0, labelsize="small")
    ax.spines[:].set_visible(False)
    for number in marked:
        ax.get_xticklabels()[number - 1].set(color=RED, fontweight="bold")


def _bars(ax: Axes, values: np.ndarray, title: str) -> None:
    ax.barh(np.arange(len(values)), values, 0.75, color=GREY)
    ax.set_title(title, loc="left", fontsize="medium")
    ax.tick_params(left=False, labelsize="small")


def _group(ax: Axes, row: int, start: int, size: int) -> None:
    """A group of factors with its summed effect, in blue if that is above the threshold."""
    total = EFFECTS[start : start + size].sum()
    ax.barh(row, size - 0.12, 0.62, start + 0.56, color=BLUE if total > 1 else PALE)
    colour = "white" if total > 1 else "black"
    ax.text(start + 0.5 + size / 2, row, f"{total:.3g}", ha="center", va="center", color=colour)


def _rounds(ax: Axes, labels: Sequence[str]) -> None:
    ax.set(xlim=(0.5, 16.5), ylim=(len(labels) - 0.5, -0.5), xticks=range(1, 17), xlabel="Factor")
    ax.set_yticks(range(len(labels)), labels)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    title = "The summed effect of each group. Grey groups are below the threshold of 1."
    ax.set_title(title, loc="left", fontsize="medium")


def shapes() -> None:
    """Three factors with the same total effect, of which one has an effect from low to high."""
    x = np.linspace(-1, 1, 50)
    line, bowl, pair = axes = _panels([1, 1, 1], 2.9, sharey=True)
    # On [-1, 1], a total effect is the root of 12 times the variance that the factor causes.
    line.plot(x, x, color=BLUE)
    bowl.plot(x, np.sqrt(15 / 4) * (x**2 - 1 / 3), color=BLUE)
    for other, word, colour in [(1, "high", BLUE), (0, "central", GREY), (-1, "low", ORANGE)]:
        pair.plot(x, np.sqrt(3) * other * x, color=colour)
        pair.text(1.06, np.sqrt(3) * other, f"other factor\n{word}", va="center", size="small")
    for ax, title, change in zip(axes, ["Linear", "Curved", "Interacting"], [2, 0, 0], strict=True):
        ax.set_title(f"{title}\ntotal effect 2\nlow to high {change}", loc="left", size="medium")
        ax.set_xticks([-1, 0, 1], ["low", "centre", "high"])
    line.set_ylabel("Response")


def bifurcation() -> None:
    """The tree of groups."""
    (ax,) = _panels([1], 3.2)
    starts = [0]
    for row, size in enumerate([16, 8, 4, 2, 1]):
        for start in starts:
            _group(ax, row, start, size)
        kept = [start for start in starts if EFFECTS[start : start + size].sum() > 1]
        starts = [start + half for start in kept for half in (0, size // 2)]
        for start in starts if size > 1 else []:
            middle = start + 0.5 + size / 4
            ax.plot([middle, middle], [row + 0.31, row + 0.69], color=GREY, zorder=0)
    _rounds(ax, [f"Round {number}" for number in range(1, 6)])


def group() -> None:
    """Two-stage group screening."""
    (ax,) = _panels([1], 2)
    for start in range(0, 16, 4):
        _group(ax, 0, start, 4)
        for member in range(4) if EFFECTS[start : start + 4].sum() > 1 else []:
            _group(ax, 1, start + member, 1)
    _rounds(ax, ["Stage 1", "Stage 2"])


def random() -> None:
    """One batch of runs, and the columns that explain its responses."""
    res = sb.RandomScreening(lambda x: x @ EFFECTS / 2, sb.Factors.coded(16), n_runs=12).fit()
    runs = res.runs.sort_values("y", ascending=False)
    grid, bars = _panels([3, 1.2], 3.6, sharey=True)
    high = (runs[res.factors.names] > 0).to_numpy(float)
    _grid(grid, high, "Each row is a run. Blue factors are high, and grey ones low.", [3, 11])
    _bars(bars, runs["y"].to_numpy(), "Response, sorted")


def validation() -> None:
    """Predictions from the right list of factors, and from one that lacks a factor."""
    points = np.random.default_rng(0).uniform(-1, 1, (20, 16))
    lists = {"Factors 3 and 11: passes": [2, 10], "Factor 3 alone: rejected": [2]}
    axes = _panels([1, 1], 3.5, sharey=True)
    ends = np.array([-4, 4])
    for ax, (title, kept) in zip(axes, lists.items(), strict=True):
        ax.fill_between(ends, ends - 0.5, ends + 0.5, color=PALE, label="tolerance")
        predicted = points[:, kept] @ EFFECTS[kept] / 2
        ax.scatter(predicted, points @ EFFECTS / 2, 20, BLUE, label="new run")
        ax.set_title(title, loc="left", size="medium")
        ax.set_xlabel("Predicted from the listed factors")
    axes[0].set_ylabel("Simulated, with all 16 varying")
    axes[0].legend(frameon=False)


def secondary() -> None:
    """A few runs of a simulator, and the surface that is fitted to them."""

    def simulate(x: dict[str, np.ndarray]) -> np.ndarray:
        return np.cosh(x["x1"] - 0.3) + (x["x2"] + 0.2) ** 2 / 2 + x["x1"] * x["x2"] / 3

    res = sb.SecondaryModel(simulate, sb.Factors.coded(2)).fit()
    a, b = np.meshgrid(*[np.linspace(-1, 1, 40)] * 2)
    grid = {"x1": a.ravel(), "x2": b.ravel()}
    surfaces = {
        f"The slow simulator, and {res.nobs} runs of it": simulate(grid),
        "The quadratic that is fitted to those runs": res.predict(grid).to_numpy(),
    }
    axes = _panels([1, 1], 3.6, sharey=True)
    for ax, (title, y) in zip(axes, surfaces.items(), strict=True):
        ax.contourf(a, b, y.reshape(a.shape), np.linspace(0.9, 3, 15), cmap="Blues", extend="both")
        ax.set_title(title, loc="left", size="medium", pad=10)
        ax.set(xlabel="Factor 1", xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    axes[0].scatter(res.runs["x1"], res.runs["x2"], 40, RED, clip_on=False, zorder=3)
    axes[0].set_ylabel("Factor 2")
