"""Plots, drawn from plain tables. They need matplotlib, which the ``plot`` extra provides."""

from sbstats.graphics.functions import (
    plot_comparison,
    plot_effect_curves,
    plot_effects,
    plot_fit,
    plot_indices,
    plot_interaction,
    plot_limits,
    plot_main_effects,
    plot_predictions,
    plot_qq,
    plot_shapes,
    plot_steps,
    plot_tree,
)

__all__ = [
    "plot_comparison",
    "plot_effect_curves",
    "plot_effects",
    "plot_fit",
    "plot_indices",
    "plot_interaction",
    "plot_limits",
    "plot_main_effects",
    "plot_predictions",
    "plot_qq",
    "plot_shapes",
    "plot_steps",
    "plot_tree",
]
