"""The errors and warnings of sbstats. Each message names the cause and the remedy."""

from __future__ import annotations

from collections.abc import Iterable
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


class _CarriesRuns(BaseException):
    """An exception that can end a study without losing what was simulated."""

    _record: Any = None

    @property
    def runs(self) -> pd.DataFrame | None:
        """The finished runs, for ``fit(runs=...)``; None if no study was under way."""
        return None if self._record is None else self._record.table()


class SbstatsError(_CarriesRuns, Exception):
    """Base class of every error that sbstats raises on purpose.

    See Also
    --------
    InputError, SimulationError, MissingExtraError : Its kinds.
    SbstatsWarning : The base class of the warnings.
    """


class InputError(SbstatsError, ValueError):
    """A setting, a table or a file cannot be used as given.

    Attributes
    ----------
    argument : str or None
        The argument that is at fault, if the message opens with its name.

    See Also
    --------
    FactorError, LogError : Its kinds.
    """

    argument: str | None = None


class FactorError(InputError):
    """The factors are not valid, or lack what the method needs.

    See Also
    --------
    sbstats.Factors : Says what a table of factors may hold.
    """

    column: str | None = None  # The column of the factor table that is the cause, if one is.


class LogError(InputError):
    """The run log belongs to other factors, is in use, or cannot be written.

    See Also
    --------
    sbstats.SequentialBifurcation.fit : Describes ``log``, which every model takes.
    """


class MissingExtraError(SbstatsError, ImportError):
    """An optional dependency is not installed.

    See Also
    --------
    SbstatsError : The base class of the errors.
    """


class SimulationError(SbstatsError, RuntimeError):
    """The simulator raised an error or returned something other than finite numbers.

    Attributes
    ----------
    run : int or None
        The number of the run that failed.
    inputs : pandas.Series or None
        Its factor values, in natural units.
    seed : int or None
        Its seed, if the simulator takes one.
    outputs : dict or None
        What it returned, by response, such as a curve that has another length than the others.

    See Also
    --------
    sbstats.Results.failed_runs : The failures that ``on_failure="skip"`` goes past.
    """

    run: int | None = None
    inputs: pd.Series | None = None
    seed: int | None = None
    outputs: dict[str, Any] | None = None


class StudyInterrupted(_CarriesRuns, KeyboardInterrupt):
    """Ctrl-C during a fit: a ``KeyboardInterrupt`` that carries the finished runs.

    See Also
    --------
    SimulationError : Also carries the finished runs.
    """


class SbstatsWarning(UserWarning):
    """Base class of every warning that sbstats gives.

    See Also
    --------
    SbstatsError : The base class of the errors.
    """


class AssumptionWarning(SbstatsWarning):
    """The runs speak against something that the method assumes.

    See Also
    --------
    sbstats.Results : Keeps these warnings in its ``warnings``.
    """


class ExtrapolationWarning(SbstatsWarning):
    """An answer or a secondary model is used for values that were never run.

    See Also
    --------
    sbstats.SecondaryResults.predict : Gives it for a point outside the bounds.
    """


class UnusedRunsWarning(SbstatsWarning):
    """A table holds runs that the study cannot use.

    See Also
    --------
    sbstats.screen : Can use runs from any design.
    """


class ReadingWarning(SbstatsWarning):
    """A part of a file was left out, or could have been read in another way.

    See Also
    --------
    sbstats.Factors.read : Gives it.
    """


class WorkerWarning(SbstatsWarning):
    """Workers are idle, or may not simulate the same model as the study's own process.

    See Also
    --------
    sbstats.SequentialBifurcation.fit : Describes ``n_jobs`` and ``executor``.
    """


class EncodingGuessWarning(SbstatsWarning):
    """A file does not say how its text is encoded, and a code page was assumed.

    See Also
    --------
    ReadingWarning : For other doubts about a file.
    """


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"{purpose} needs {package}, which the '{extra}' extra of sbstats provides. "
            f'Run pip install ".[{extra}]" in a checkout of sbstats, or pip install {package}.'
        ) from error


def refusal(argument: str, reason: str) -> InputError:
    """An error that says ``argument`` and then `reason`. The command puts its flag there."""
    error = InputError(f"{argument} {reason}")
    error.argument = argument.partition("[")[0]
    return error


def name_some(names: Iterable[Any], most: int = 5) -> str:
    """List the first few names for a message, and count the rest."""
    names = list(names)
    shown = ", ".join(repr(str(name)) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
