"""The plots as functions of results. Each calls the results' method, which makes the tables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sbstats.exceptions import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_effects(
    results: Any,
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

    See Also
    --------
    sbstats.ScreeningResults.plot_effects : The same plot as a method.
    """
    return _plot(results, "plot_effects", "any screening method", response=response, top=top, ax=ax)


def plot_shapes(results: Any, *, response: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the part of each total effect that is not linear against the whole, as Morris does.

    A factor near the bottom acts linearly. One near the diagonal is curved or interacts.

    Parameters
    ----------
    results : TotalEffectResults
        The results of `screen` or `AdaptiveScreening`.
    response : str, optional
        The response to show; by default the first.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    sbstats.TotalEffectResults.plot_shapes : The same plot as a method.
    """
    return _plot(results, "plot_shapes", "screen()", response=response, ax=ax)


def plot_effect_curves(
    results: Any, *, response: str | None = None, top: int = 8, ax: Axes | None = None
) -> Axes:
    """Plot each important factor's change from low to high along a response that is a curve.

    Parameters
    ----------
    results : TotalEffectResults
        The results of `screen` or `AdaptiveScreening`.
    response : str, optional
        The response to show; by default the first curve.
    top : int
        The most factors to show.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    sbstats.TotalEffectResults.plot_effect_curves : The same plot as a method.
    """
    return _plot(results, "plot_effect_curves", "screen()", response=response, top=top, ax=ax)


def plot_main_effects(
    results: Any, *, response: str | None = None, factors: Any = None, top: int = 12
) -> Figure:
    """Plot the response against each important factor, averaged over the others, with 95% bands.

    Parameters
    ----------
    results : TotalEffectResults
        The results of `screen` or `AdaptiveScreening`.
    response : str, optional
        The response to show; by default the first.
    factors : str or list of str, optional
        The factors to show in place of the important ones.
    top : int
        The most factors to show.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    plot_interaction : The response against two factors.
    """
    return _plot(
        results, "plot_main_effects", "screen()", response=response, factors=factors, top=top
    )


def plot_interaction(
    results: Any, a: str, b: str, *, response: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the response against one factor at some values of another. Parallel lines add up.

    Parameters
    ----------
    results : TotalEffectResults
        The results of `screen` or `AdaptiveScreening`.
    a, b : str
        The factor along the axis, and the one that has a line for each of its values.
    response : str, optional
        The response to show; by default the first.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_main_effects : The response against each factor.
    """
    return _plot(results, "plot_interaction", "screen()", a=a, b=b, response=response, ax=ax)


def plot_limits(results: Any, *, response: str | None = None, ax: Axes | None = None) -> Axes:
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

    See Also
    --------
    sbstats.BifurcationResults.plot_limits : The same plot as a method.
    """
    return _plot(results, "plot_limits", "SequentialBifurcation", response=response, ax=ax)


def plot_tree(results: Any, *, ax: Axes | None = None) -> Axes:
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

    See Also
    --------
    sbstats.BifurcationResults.plot_tree : The same plot as a method.
    """
    return _plot(results, "plot_tree", "SequentialBifurcation", ax=ax)


def plot_steps(results: Any, *, response: str | None = None, ax: Axes | None = None) -> Axes:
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

    See Also
    --------
    sbstats.RandomScreeningResults.plot_steps : The same plot as a method.
    """
    return _plot(results, "plot_steps", "RandomScreening", response=response, ax=ax)


def plot_fit(results: Any, *, response: str | None = None, ax: Axes | None = None) -> Axes:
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

    See Also
    --------
    sbstats.SecondaryResults.plot_fit : The same plot as a method.
    """
    return _plot(results, "plot_fit", "SecondaryModel", response=response, ax=ax)


def plot_indices(results: Any, *, response: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the first-order and total Sobol' indices, a pair of bars per factor.

    The gap between a factor's two bars is what it adds through interactions.

    Parameters
    ----------
    results : TotalEffectResults or SecondaryResults
        The results of `screen`, or a fitted secondary model.
    response : str, optional
        The response to show; by default the first.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    sbstats.SecondaryResults.plot_indices : The same plot as a method.
    """
    return _plot(results, "plot_indices", "screen() or SecondaryModel", response=response, ax=ax)


def plot_predictions(results: Any, *, response: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the polynomial's predictions against the simulated means, with the tolerance.

    A new point is rejected if its bar, which is the allowance for noise, does not reach the band.
    The design's own points are shown as cross-validation predicts them.

    Parameters
    ----------
    results : MetamodelValidationResults
        The results of `MetamodelValidation`.
    response : str, optional
        The response to show; by default the first.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    sbstats.MetamodelValidationResults.plot_predictions : The same plot as a method.
    """
    return _plot(results, "plot_predictions", "MetamodelValidation", response=response, ax=ax)


def plot_qq(results: Any, *, response: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the sorted replications against normal quantiles. Normal noise follows the line.

    Parameters
    ----------
    results : NormalityCheckResults
        The results of `NormalityCheck`.
    response : str, optional
        The response to show; by default the first.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    sbstats.NormalityCheckResults.plot_qq : The same plot as a method.
    """
    return _plot(results, "plot_qq", "NormalityCheck", response=response, ax=ax)


def plot_comparison(comparison: Any, *, ax: Axes | None = None) -> Axes:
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

    See Also
    --------
    sbstats.ComparisonResults.plot : The same plot as a method.
    """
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
