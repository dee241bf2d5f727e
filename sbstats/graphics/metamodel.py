"""Plots of random screening and of secondary models."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sbstats.exceptions import InputError
from sbstats.graphics._axes import BLUE, GREY, ORANGE, axes, label, pick_response

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sbstats.metamodel import RandomScreeningResults, SecondaryResults


def plot_steps(
    results: RandomScreeningResults, *, response: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the residual variance against the number of factors in the regression.

    A sharp fall shows a few factors that matter. A smooth decline is what noise gives. Draw two
    analyses on the same axes to compare them, as in Fedorov's Figure 4.

    Parameters
    ----------
    results : RandomScreeningResults
        The results of random screening.
    response : str, optional
        The response to show; by default the first.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not hasattr(results, "steps") or results.steps.empty:
        raise InputError("plot_steps needs the results of a finished RandomScreening.")
    response = pick_response(results.responses, response)
    steps = results.steps.loc[response] if len(results.responses) > 1 else results.steps
    variance, accepted = steps["residual variance"], steps["accepted"]
    ax = axes(ax)
    colour, model = (ORANGE if ax.lines else BLUE), results.model
    name = f"nuisance as {model.nuisance_as}" if len(model._nuisance.units) else model.method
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
    ax.set_title("Residual variance by step", loc="left")
    ax.legend(frameon=False)
    return ax


def plot_fit(
    results: SecondaryResults, *, response: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot a secondary model's predictions against its runs, fitted and left out in turn.

    Parameters
    ----------
    results : SecondaryResults
        A fitted secondary model.
    response : str, optional
        The response to show; by default the first.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not hasattr(results, "_surface"):
        raise InputError("plot_fit needs the results of a SecondaryModel.")
    response = pick_response(results.responses, response)
    surface, at = results._fitted(), results.responses.index(response)
    y = surface.y[:, at]
    ax = axes(ax, 5.5, 5)
    ax.plot([y.min(), y.max()], [y.min(), y.max()], color=GREY, linewidth=1)
    ax.plot(y, y - surface.left_out_errors[:, at], "x", color=ORANGE, label="left out")
    ax.plot(y, y - surface.residuals[:, at], "o", color=BLUE, markersize=4, label="fitted")
    ax.set_xlabel(f"Simulated {label(response)}")
    ax.set_ylabel(f"Predicted {label(response)}")
    ax.set_title(f"Secondary model on {len(y):,} runs", loc="left")
    ax.legend(frameon=False)
    return ax
