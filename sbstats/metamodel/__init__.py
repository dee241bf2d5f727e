"""Secondary models: regressions that approximate the simulator in its important factors."""

from sbstats.base.prediction import Prediction
from sbstats.metamodel.chain import Chain
from sbstats.metamodel.comparison import Agreement
from sbstats.metamodel.model import SecondaryModel
from sbstats.metamodel.optimum import Optimum
from sbstats.metamodel.results import SecondaryResults
from sbstats.screening.random.model import RandomScreening
from sbstats.screening.random.results import RandomScreeningResults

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
