"""The plots of validation: predictions against runs, and normal quantiles."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from sbstats.graphics._axes import BLUE, GREY, RED, axes, finish, label
from sbstats.text import show

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def draw_predictions(
    new: pd.DataFrame, design: pd.DataFrame, response: str, ax: Axes | None
) -> Axes:
    """Draw two tables by point with ``simulated`` and ``predicted``.

    The table of new points also has ``limit``, ``critical``, ``std err`` and ``rejected``.
    """
    design, tolerance = design.dropna(), new["limit"].iloc[0]
    values = np.concatenate([t[["simulated", "predicted"]].to_numpy() for t in (new, design)])
    margin = 0.05 * np.ptp(values) + tolerance or 1
    ends = np.array([values.min() - margin, values.max() + margin])

    ax = axes(ax, 6, 5)
    band = f"tolerance {show(tolerance)}"
    ax.fill_between(ends, ends - tolerance, ends + tolerance, color=BLUE, alpha=0.15, label=band)
    ax.plot(ends, ends, color="black", linewidth=0.6)
    if len(design):
        name = "design point, left out"
        ax.plot(design["simulated"], design["predicted"], ".", color=GREY, label=name)
    for rejected, points in new.groupby("rejected"):
        colour, marker, name = (RED, "s", "rejected") if rejected else (BLUE, "o", "not rejected")
        half_width = (points["critical"] * points["std err"]).fillna(0)
        x, y = points["simulated"], points["predicted"]
        ax.vlines(x, y - half_width, y + half_width, color=colour, linewidth=1)
        ax.plot(x, y, marker, color=colour, markersize=5, label=f"new point, {name}")
    ax.set(xlim=ends, xlabel=f"Simulated {label(response)}", ylabel=f"Predicted {label(response)}")
    return finish(ax, f"{new['rejected'].sum()} of {len(new)} predictions are rejected")


def draw_qq(sample: pd.Series, figures: pd.Series, response: str, ax: Axes | None) -> Axes:
    """Draw a sample, whose `figures` are ``mean``, ``std``, ``W``, ``p-value`` and ``rejected``."""
    values = np.sort(sample)
    quantiles = special.ndtri((np.arange(1, len(values) + 1) - 3 / 8) / (len(values) + 1 / 4))

    ax = axes(ax, 5.5, 4.5)
    line = figures["mean"] + figures["std"] * quantiles
    ax.plot(quantiles, line, color="black", linewidth=0.8)
    ax.plot(quantiles, values, "o", color=RED if figures["rejected"] else BLUE, markersize=3)
    ax.set_xlabel("Standard normal quantile")
    ax.set_ylabel(f"{label(response)} in {len(values):,} replications")
    title = f"Shapiro-Wilk W = {figures['W']:.4f}, p = {figures['p-value']:.2g}"
    return finish(ax, title if figures["std"] else "The output does not vary")
