"""Factor screening for simulations with many inputs, in the style of statsmodels.

Start with `screen`, which picks a method from what is known, or with a model class such as
`SequentialBifurcation`. Names are loaded on first use, so that worker processes start quickly.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_MODULES = ("datasets", "designs", "graphics", "planning")
_NAMES = {
    "factors": "Factors",
    "runs.command": "Command",
    "base": "Results ScreeningResults",
    "bifurcation": "SequentialBifurcation BifurcationResults SumOfSquares Bechhofer "
    "IndifferenceZone Controlled",
    "screening.adaptive": "AdaptiveScreening AdaptiveResults",
    "screening": "GroupScreening GroupResults ExpertScreening ExpertResults",
    "validation": "MetamodelValidation ExtremesValidation FactorialValidation NormalityCheck "
    "ValidationResults MetamodelValidationResults ExtremesValidationResults "
    "FactorialValidationResults NormalityCheckResults",
    "metamodel": "RandomScreening RandomScreeningResults SecondaryModel SecondaryResults",
    "comparison": "compare ComparisonResults",
    "frontdoor": "screen",
    "exceptions": "SbstatsError InputError FactorError LogError MissingExtraError SimulationError "
    "StudyInterrupted SbstatsWarning AssumptionWarning ExtrapolationWarning UnusedRunsWarning "
    "EncodingGuessWarning",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}
__all__ = [*_MODULES, *_HOMES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"sbstats.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'sbstats' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"sbstats.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
