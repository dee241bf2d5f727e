"""Checks on the settings that users pass. Each returns the value in its plain form."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from sbstats.arguments import FLAG, NUMBER, check
from sbstats.exceptions import name_some, refusal
from sbstats.factors import Space

T = TypeVar("T")

PerResponse: TypeAlias = float | Mapping[str, float]
"""One number for all responses, or a number for each by name."""


def number(name: str, value: Any, *, positive: bool = False) -> float:
    """A finite number that is not negative or, if `positive`, above zero."""
    if (
        not NUMBER.allows(value)
        or not math.isfinite(value)
        or value < 0
        or (positive and value == 0)
    ):
        kind = "above zero" if positive else "that is not negative"
        raise refusal(name, f"is {value!r}. Give a finite number {kind}.")
    return float(value)


def probability(name: str, value: Any, *, above: float = 0, below: float = 1) -> float:
    """A number strictly between `above` and `below`."""
    if not isinstance(value, numbers.Real) or not above < float(value) < below:
        raise refusal(name, f"is {value!r}. Give a number between {above:g} and {below:g}.")
    return float(value)


def integer(name: str, value: Any, *, least: int = 1) -> int:
    """A whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise refusal(name, f"is {value!r}. Give an integer of at least {least}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """True or False."""
    return bool(check(name, value, FLAG))


def choice(name: str, value: T, options: Sequence[Any]) -> T:
    """One of the options."""
    if not any(type(value) is type(option) and value == option for option in options):
        raise refusal(name, f"is {value!r}. Give one of {', '.join(map(repr, options))}.")
    return value


def per_response(name: str, value: Any, *, positive: bool = False) -> PerResponse:
    """A `number`, or a dict of them by response."""
    if not isinstance(value, Mapping | pd.Series):
        return number(name, value, positive=positive)
    if not len(value):
        raise refusal(name, "is empty. Give a number, or one for each response.")
    return {
        str(key): number(f"{name}[{key!r}]", entry, positive=positive)
        for key, entry in value.items()
    }


def responses_in(*values: PerResponse | None) -> list[str] | None:
    """The responses that the first dict among the settings names; None if there is no dict."""
    return next((list(value) for value in values if isinstance(value, Mapping)), None)


def by_response(name: str, value: PerResponse, responses: Sequence[str]) -> np.ndarray:
    """A setting as an array with an entry for each response."""
    if not isinstance(value, Mapping):
        return np.full(len(responses), float(value))
    missing = [response for response in responses if response not in value]
    if missing:
        raise refusal(
            name,
            f"has no value for the response {name_some(missing)}, only for "
            f"{name_some(value)}. Add one, or choose responses with response=.",
        )
    return np.array([value[response] for response in responses], dtype=float)


def point(name: str, value: Any, space: Space) -> tuple[np.ndarray, np.ndarray]:
    """The units that a dict of natural values sets, and the nominal point with those values."""
    if not isinstance(value, Mapping | pd.Series):
        raise refusal(name, f"is {value!r}. Give a dict of values by factor name.")
    given = dict(value)
    units, coded = space.units(list(given)), space.nominal.copy()
    leaders = space.columns.names[space.leaders[units]]
    if missing := [leader for leader in leaders if leader not in given]:
        raise refusal(name, f"lacks {name_some(missing)}. A group follows its first member.")
    if given:
        coded[units] = space.encode(space.decode(coded).assign(**given))[0, units]
    for at in np.flatnonzero(np.abs(coded[units]) > 1 + 1e-9)[:1]:
        allowed = space.describe_values(space.leaders[units[at]])
        raise refusal(name, f"has {given[leaders[at]]!r} for {leaders[at]!r}. Give {allowed}.")
    return units, coded
