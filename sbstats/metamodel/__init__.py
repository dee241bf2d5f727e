"""Fedorov's procedure: screen on a random design, then approximate the simulator."""

from sbstats.metamodel.chain import Chain
from sbstats.metamodel.comparison import Agreement
from sbstats.metamodel.optimum import Optimum
from sbstats.metamodel.random import RandomScreening
from sbstats.metamodel.random_results import RandomScreeningResults
from sbstats.metamodel.secondary import SecondaryModel
from sbstats.metamodel.secondary_results import SecondaryResults
from sbstats.metamodel.surface import Prediction

__all__ = [
    "Agreement",
    "Chain",
    "Optimum",
    "Prediction",
    "RandomScreening",
    "RandomScreeningResults",
    "SecondaryModel",
    "SecondaryResults",
]
