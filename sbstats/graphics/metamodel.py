"""The plots of regressions: stepwise selection, fitted values and Sobol' indices."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sbstats.graphics._axes import BLUE, GREY, ORANGE, axes, finish, footnote, label

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def draw_steps(steps: pd.DataFrame, name: str, response: str, ax: Axes | None) -> Axes:
    """Draw a table by step with ``residual variance`` and ``accepted``, as the line `name`."""
    variance, accepted = steps["residual variance"], steps["accepted"]
    ax = axes(ax)
    colour = ORANGE if ax.lines else BLUE
    ax.plot(steps.index, variance, "o-", color=colour, markerfacecolor="white")
    ax.plot(steps.index[accepted], variance[accepted], "o", color=colour, label=name, clip_on=False)
    shown = np.concatenate([np.asarray(line.get_ydata(), dtype=float) for line in ax.lines])
    if shown.min() > 0 and shown.max() > 100 * shown.min():
        ax.set_ylim(shown.min() / 2, 2 * shown.max())
        ax.set_yscale("log")
    else:
        ax.set_yscale("linear")
        ax.set_ylim(0, 1.05 * shown.max() or 1)
    ax.locator_params(axis="x", integer=True)
    ax.set_xlabel("Factors in the regression (hollow: no better than chance)")
    ax.set_ylabel(f"Residual variance of {label(response, 24)}")
    return finish(ax, "Residual variance by step")


def draw_fit(runs: pd.DataFrame, response: str, ax: Axes | None) -> Axes:
    """Draw a table by run with ``simulated``, ``fitted`` and ``left out``."""
    y = runs["simulated"].to_numpy()
    ax = axes(ax, 5.5, 5)
    ax.plot([y.min(), y.max()], [y.min(), y.max()], color=GREY, linewidth=1)
    ax.plot(y, runs["left out"], "x", color=ORANGE, label="left out")
    ax.plot(y, runs["fitted"], "o", color=BLUE, markersize=4, label="fitted")
    ax.set(xlabel=f"Simulated {label(response)}", ylabel=f"Predicted {label(response)}")
    return finish(ax, f"Secondary model on {len(y):,} runs")


def draw_indices(indices: pd.DataFrame, response: str, note: str, ax: Axes | None) -> Axes:
    """Draw a table by factor with ``first order`` and ``total``, and their intervals if any."""
    ax, rows = axes(ax, 7, 1.8 + 0.45 * len(indices)), np.arange(len(indices))
    kinds = [("first order", BLUE, -0.2, "on its own"), ("total", ORANGE, 0.2, "with interactions")]
    for kind, colour, shift, meaning in kinds:
        ax.barh(rows + shift, indices[kind], 0.38, color=colour, label=f"{kind}: {meaning}")
        if f"{kind} lower" in indices:
            ends = indices[f"{kind} lower"], indices[f"{kind} upper"]
            ax.hlines(rows + shift, *ends, color="black", linewidth=1)
    ax.set_yticks(rows, [label(name) for name in indices.index])
    ax.set(xlim=(0, max(1, indices.max(axis=None))), ylim=(len(indices) - 0.4, -0.6))
    footnote(ax, note)
    return finish(ax, "Sobol' indices", xlabel=f"Share of the variance of {label(response, 24)}")
