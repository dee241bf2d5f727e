"""The inputs of a simulation: their names, bounds and signs."""

from sbstats.factors.factors import Factors, FactorsLike
from sbstats.factors.space import Space

__all__ = ["Factors", "FactorsLike", "Space"]
