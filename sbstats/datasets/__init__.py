"""Simulation models with known answers, for trying, teaching and testing the methods."""

from sbstats.datasets.base import Dataset
from sbstats.datasets.papers import (
    load_bettonvil_kleijnen,
    load_cheng,
    load_jacoby_harrison,
    load_shi_kleijnen,
)
from sbstats.datasets.polynomial import make_polynomial
from sbstats.datasets.water import load_water_network

__all__ = [
    "Dataset",
    "load_bettonvil_kleijnen",
    "load_cheng",
    "load_jacoby_harrison",
    "load_shi_kleijnen",
    "load_water_network",
    "make_polynomial",
]
