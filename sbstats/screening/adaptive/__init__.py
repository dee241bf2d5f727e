"""Screening that needs no signs: random designs, steered by a sparse Bayesian regression."""

from sbstats.screening.adaptive.model import AdaptiveScreening
from sbstats.screening.adaptive.results import AdaptiveResults

__all__ = ["AdaptiveResults", "AdaptiveScreening"]
