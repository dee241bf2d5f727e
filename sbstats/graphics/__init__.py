"""Plots. They need matplotlib, which the ``plot`` extra provides."""

from sbstats.graphics.screening import plot_effects, plot_limits, plot_tree

__all__ = ["plot_effects", "plot_limits", "plot_tree"]
