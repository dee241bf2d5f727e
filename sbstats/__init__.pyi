from . import (
    arguments as arguments,
    base as base,
    bifurcation as bifurcation,
    cli as cli,
    comparison as comparison,
    datasets as datasets,
    designs as designs,
    exceptions as exceptions,
    factors as factors,
    graphics as graphics,
    loading as loading,
    metamodel as metamodel,
    planning as planning,
    runs as runs,
    screening as screening,
    spreadsheets as spreadsheets,
    stats as stats,
    surrogate as surrogate,
    text as text,
    validation as validation,
)
from .base import (
    Results as Results,
    ScreeningResults as ScreeningResults,
    TotalEffectResults as TotalEffectResults,
)
from .bifurcation import (
    Bechhofer as Bechhofer,
    BifurcationResults as BifurcationResults,
    Controlled as Controlled,
    IndifferenceZone as IndifferenceZone,
    SequentialBifurcation as SequentialBifurcation,
    SumOfSquares as SumOfSquares,
    TTest as TTest,
)
from .comparison import ComparisonResults as ComparisonResults, compare as compare
from .exceptions import (
    AssumptionWarning as AssumptionWarning,
    EncodingGuessWarning as EncodingGuessWarning,
    ExtrapolationWarning as ExtrapolationWarning,
    FactorError as FactorError,
    InputError as InputError,
    LogError as LogError,
    MissingExtraError as MissingExtraError,
    ReadingWarning as ReadingWarning,
    SbstatsError as SbstatsError,
    SbstatsWarning as SbstatsWarning,
    SimulationError as SimulationError,
    StudyInterrupted as StudyInterrupted,
    UnusedRunsWarning as UnusedRunsWarning,
    WorkerWarning as WorkerWarning,
)
from .factors import Factors as Factors
from .loading import load as load
from .metamodel import (
    SecondaryModel as SecondaryModel,
    SecondaryResults as SecondaryResults,
)
from .runs.programs.command import Command as Command
from .screening import (
    ExpertResults as ExpertResults,
    ExpertScreening as ExpertScreening,
    GroupResults as GroupResults,
    GroupScreening as GroupScreening,
)
from .screening.adaptive import (
    AdaptiveResults as AdaptiveResults,
    AdaptiveScreening as AdaptiveScreening,
)
from .screening.automatic import screen as screen
from .screening.random import (
    RandomScreening as RandomScreening,
    RandomScreeningResults as RandomScreeningResults,
)
from .validation import (
    ExtremesValidation as ExtremesValidation,
    ExtremesValidationResults as ExtremesValidationResults,
    FactorialValidation as FactorialValidation,
    FactorialValidationResults as FactorialValidationResults,
    MetamodelValidation as MetamodelValidation,
    MetamodelValidationResults as MetamodelValidationResults,
    NormalityCheck as NormalityCheck,
    NormalityCheckResults as NormalityCheckResults,
    ValidationResults as ValidationResults,
)

__version__: str
