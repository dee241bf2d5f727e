"""The answer in a sentence or two, with which every report opens."""

from __future__ import annotations

import pandas as pd

from sbstats.base import Results, ScreeningResults, TotalEffectResults
from sbstats.comparison import ComparisonResults
from sbstats.exceptions import AssumptionWarning, name_some
from sbstats.text import plural

_MOST_NAMES = 10


def headline(results: Results) -> str:
    """What a screening or a validation found, or how far it has come."""
    runs = plural(results.nobs, "run")
    if isinstance(results, ScreeningResults):
        text = _screening(results, runs)
    elif not results.converged:
        text = f"Not finished: the check has no answer yet, after {runs}."
    else:
        text = {
            True: f"The check failed, in {runs}. The reasons are below.",
            False: f"The check found no fault, in {runs}.",
            None: "The check could not test anything. The reason is below.",
        }[getattr(results, "rejected", None)]
        if important := getattr(results.model, "important", None):
            text += f" It took these factors as important: {name_some(important, _MOST_NAMES)}."
    if any(isinstance(warning, AssumptionWarning) for warning in results.warnings):
        text += " Read the warnings below before you rely on this."
    return text


def agreement(comparison: ComparisonResults, repeats: int) -> str:
    """Whether the methods of a comparison agree, and which took the fewest runs."""
    fits = comparison.results
    if waiting := [label for label, fit in fits.items() if not fit.converged]:
        return f"Not finished: more runs are needed for {name_some(waiting)}."
    first = next(iter(fits.values())).important
    common = [name for name in first if all(name in fit.important for fit in fits.values())]
    others = {name: None for fit in fits.values() for name in fit.important if name not in common}
    text = f"Every method finds {name_some(common, _MOST_NAMES)}."
    text = text if common else "No factor is found by every method."
    if others:
        text += f" Only some find {name_some(others)}."
    if repeats > 1:
        text = f"In the first of {repeats} repeats: {text}"
    runs = comparison.summary_frame()["runs"]
    return f"{text} The fewest runs were {runs.min():,.0f}, for {runs.idxmin()!r}."


def _screening(results: ScreeningResults, runs: str) -> str:
    found, undecided = results.important, results.undecided
    total, names = plural(len(results.factors), "factor"), name_some(found, _MOST_NAMES)
    if not results.converged:
        verb = "is" if len(undecided) == 1 else "are"
        state = f"{len(undecided):,} of {total} {verb} still open"
        text = f"Not finished: {state if undecided else 'the answer is still to be tested'}"
        text += f" after {runs}."
        return text + f" Important so far: {names}." * bool(found)
    if results.threshold is None:
        text = f"After {runs}, the largest effects among {total} are: {names}."
        text = text if found else f"After {runs}, none of the {total} stands out."
        return f"{text} This is only a ranking. For a decision, add --threshold or --share."
    if found:
        verb = "matters" if len(found) == 1 else "matter"
        text = f"{len(found):,} of {total} {verb}: {names}. This answer rests on {runs}."
    else:
        text = f"None of the {total} was found to matter, in {runs}."
    if isinstance(results, TotalEffectResults):
        for name, chance in (
            pd.Series(results.event_probability, results.responses).dropna().items()
        ):
            text += f" The probability that {name} passes its limit is {chance:.2%}."
    return text + f" Undecided: {name_some(undecided)}." * bool(undecided)
