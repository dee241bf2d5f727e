"""Plots. They need matplotlib, which the ``plot`` extra provides."""

from sbstats.graphics.comparison import plot_comparison
from sbstats.graphics.metamodel import plot_fit, plot_steps
from sbstats.graphics.screening import plot_effects, plot_limits, plot_tree
from sbstats.graphics.validation import plot_predictions, plot_qq

__all__ = [
    "plot_comparison",
    "plot_effects",
    "plot_fit",
    "plot_limits",
    "plot_predictions",
    "plot_qq",
    "plot_steps",
    "plot_tree",
]
