"""Screening methods other than sequential bifurcation."""

from sbstats.screening.expert import ExpertScreening
from sbstats.screening.expert_results import ExpertResults
from sbstats.screening.group import GroupResults, GroupScreening

__all__ = ["ExpertResults", "ExpertScreening", "GroupResults", "GroupScreening"]
