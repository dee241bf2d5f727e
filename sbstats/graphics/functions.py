"""The plots as functions of results. Each calls the results' method, which makes the tables."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from sbstats.exceptions import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

F = TypeVar("F", bound=Callable[..., Any])

_PARAMETERS = {
    "a": "str\n    The factor along the axis.",
    "b": "str\n    The factor that has a line for each of its values.",
    "response": "str, optional\n    The response to show; by default the first.",
    "factors": "str or list of str, optional\n    The factors to show, if not the important ones.",
    "top": "int\n    The most factors to show.",
    "ax": "matplotlib.axes.Axes, optional\n    The axes to draw on.",
}


def _documented(kinds: str) -> Callable[[F], F]:
    """Add the sections that all plots share to the docstring of one for these `kinds`."""

    def decorate(plot: F) -> F:
        first, *names = inspect.signature(plot).parameters
        drawn = "axes.Axes" if "ax" in names else "figure.Figure"
        method = plot.__name__ if first == "results" else "plot"
        lines = [
            f"{inspect.getdoc(plot)}\n\nParameters\n----------",
            f"{first} : {kinds}\n    The results to show.",
            *(f"{name} : {_PARAMETERS[name]}" for name in names),
            f"\nReturns\n-------\nmatplotlib.{drawn}\n\nSee Also\n--------",
            *(f"sbstats.{kind}.{method} : The same as a method." for kind in kinds.split(" or ")),
        ]
        plot.__doc__ = "\n".join(lines)
        return plot

    return decorate


@_documented("ScreeningResults")
def plot_effects(
    results: Any, *, response: str | None = None, top: int = 25, ax: Axes | None = None
) -> Axes:
    """Plot the largest effects against the threshold, with 95% intervals where there are any."""
    return _plot(results, "plot_effects", "any screening method", response=response, top=top, ax=ax)


@_documented("TotalEffectResults")
def plot_shapes(results: Any, *, response: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the part of each total effect that is not linear against the whole, as Morris does.

    A factor near the bottom acts linearly. One near the diagonal is curved or interacts.
    """
    return _plot(results, "plot_shapes", "screen()", response=response, ax=ax)


@_documented("TotalEffectResults")
def plot_effect_curves(
    results: Any, *, response: str | None = None, top: int = 8, ax: Axes | None = None
) -> Axes:
    """Plot each important factor's change from low to high along a response that is a curve.

    By default it is the first such response.
    """
    return _plot(results, "plot_effect_curves", "screen()", response=response, top=top, ax=ax)


@_documented("TotalEffectResults")
def plot_main_effects(
    results: Any, *, response: str | None = None, factors: Any = None, top: int = 12
) -> Figure:
    """Plot the response against each important factor, averaged over the others, with 95% bands."""
    return _plot(
        results, "plot_main_effects", "screen()", response=response, factors=factors, top=top
    )


@_documented("TotalEffectResults")
def plot_interaction(
    results: Any, a: str, b: str, *, response: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the response against one factor at some values of another. Parallel lines add up."""
    return _plot(results, "plot_interaction", "screen()", a=a, b=b, response=response, ax=ax)


@_documented("BifurcationResults")
def plot_limits(results: Any, *, response: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the largest sum of any unsplit group, which limits every unmeasured effect, by runs."""
    return _plot(results, "plot_limits", "SequentialBifurcation", response=response, ax=ax)


@_documented("BifurcationResults")
def plot_tree(results: Any, *, ax: Axes | None = None) -> Axes:
    """Plot each group as a bar over its factors, with its two parts below it."""
    return _plot(results, "plot_tree", "SequentialBifurcation", ax=ax)


@_documented("RandomScreeningResults")
def plot_steps(results: Any, *, response: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the residual variance against the number of factors in the regression.

    A sharp fall shows a few factors that matter. A smooth decline is what noise gives. Draw two
    analyses on the same axes to compare them, as in Fedorov's Figure 4.
    """
    return _plot(results, "plot_steps", "RandomScreening", response=response, ax=ax)


@_documented("SecondaryResults")
def plot_fit(results: Any, *, response: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot a secondary model's predictions against its runs, fitted and left out in turn."""
    return _plot(results, "plot_fit", "SecondaryModel", response=response, ax=ax)


@_documented("TotalEffectResults or SecondaryResults")
def plot_indices(results: Any, *, response: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the first-order and total Sobol' indices, a pair of bars per factor.

    The gap between a factor's two bars is what it adds through interactions.
    """
    return _plot(results, "plot_indices", "screen() or SecondaryModel", response=response, ax=ax)


@_documented("MetamodelValidationResults")
def plot_predictions(results: Any, *, response: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the polynomial's predictions against the simulated means, with the tolerance.

    A new point is rejected if its bar, which is the allowance for noise, does not reach the band.
    The design's own points are shown as cross-validation predicts them.
    """
    return _plot(results, "plot_predictions", "MetamodelValidation", response=response, ax=ax)


@_documented("NormalityCheckResults")
def plot_qq(results: Any, *, response: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the sorted replications against normal quantiles. Normal noise follows the line."""
    return _plot(results, "plot_qq", "NormalityCheck", response=response, ax=ax)


@_documented("ComparisonResults")
def plot_comparison(comparison: Any, *, ax: Axes | None = None) -> Axes:
    """Plot the runs of each method as a bar, with what it found beside it."""
    return _plot(comparison, "plot", "compare", ax=ax)


def _plot(results: Any, name: str, origin: str, **options: Any) -> Any:
    # A DataFrame also has a method named plot, so ask for one that only results have.
    if isinstance(results, type) or not (
        hasattr(results, name) and hasattr(results, "summary_frame")
    ):
        raise InputError(
            f"This plot cannot show these results ({type(results).__name__}). "
            f"Pass those of {origin}."
        )
    return getattr(results, name)(**options)
