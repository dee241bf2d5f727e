"""Screening by total effects: a surrogate of all runs, and a few rounds where it is in doubt."""

from sbstats.screening.adaptive.model import AdaptiveScreening
from sbstats.screening.adaptive.results import AdaptiveResults

__all__ = ["AdaptiveResults", "AdaptiveScreening"]
