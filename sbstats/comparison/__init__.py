"""Screening methods side by side, on one problem."""

from sbstats.comparison.results import ComparisonResults
from sbstats.comparison.running import compare

__all__ = ["ComparisonResults", "compare"]
