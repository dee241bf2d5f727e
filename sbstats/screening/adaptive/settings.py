"""The settings of a search, checked, and the criterion that they give each response."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sbstats.arguments import NUMBER
from sbstats.base import settings
from sbstats.exceptions import InputError, name_some, refusal
from sbstats.surrogate.events import Limit

DEFAULT_SHARE = 0.01
NARROW_BAND, WIDE_BAND = (0.8, 1.25), (0.5, 1.5)
MOST_SLOTS = 10_000


@dataclass(frozen=True)
class Criterion:
    """When a factor matters for a response.

    Attributes
    ----------
    threshold, share : float or None
        The total effect, or the total Sobol' index, above which it matters. One of them is given.
    band : (float, float) or None
        The multiples of the threshold between which either verdict is acceptable.
    precision : float or None
        The greatest half-width that the interval of an important factor's index may have.
    limit : Limit or None
        The event whose indicator is judged in place of the response, on the scale of the analysis.
    """

    threshold: float | None = None
    share: float | None = None
    band: tuple[float, float] | None = None
    precision: float | None = None
    limit: Limit | None = None


@dataclass(frozen=True)
class SearchSettings:
    """The arguments of `AdaptiveScreening` that steer the search."""

    threshold: Any
    share: Any
    band: tuple[float, float] | None
    precision: float | None
    interactions: bool | None
    confirm: bool
    batch_size: int | None
    max_rounds: int | None
    above: Any = None
    below: Any = None
    transform: str | None = None

    def checked(self) -> SearchSettings:
        """The settings in their plain form, or an error that says what is wrong with one."""
        threshold, share = self.threshold, _percent("share", self.share)
        if threshold is not None and share is not None:
            raise InputError(
                "threshold and share are two ways to say when a factor matters. Give one of them."
            )
        if (converted := _percent("threshold", threshold)) is not threshold:
            threshold, share = None, converted
        if threshold is not None and (self.above is not None or self.below is not None):
            raise refusal(
                "threshold",
                "is a change in the response, but with a limit the factors are judged by whether "
                "it is passed. Leave it out, or give a share such as '5%'.",
            )
        if threshold is not None:
            threshold = settings.per_response("threshold", threshold, positive=True)
        if share is not None:
            share = settings.per_response("share", share, positive=True)
            if max(share.values() if isinstance(share, Mapping) else [share]) >= 1:
                raise refusal("share", f"is {share!r}. Give a number below 1, such as 0.05 for 5%.")
        batch_size = _optional(settings.integer, "batch_size", self.batch_size)
        if (batch_size or 0) > MOST_SLOTS:
            raise refusal(
                "batch_size",
                f"is {batch_size:,}. It is the number of runs that you can make at once, and no "
                f"round has use for more than {MOST_SLOTS:,}. Give fewer, or leave it out.",
            )
        return SearchSettings(
            threshold,
            share,
            _optional(_band, "band", self.band),
            _optional(settings.probability, "precision", self.precision),
            _optional(settings.flag, "interactions", self.interactions),
            settings.flag("confirm", self.confirm),
            batch_size,
            _optional(settings.integer, "max_rounds", self.max_rounds),
            _limit("above", self.above, self.transform),
            _limit("below", self.below, self.transform),
            self.transform,
        )

    def limits(self, responses: Sequence[str]) -> list[Limit | None]:
        """The limit of each response, if it has one."""
        ends: dict[str, dict[str, float]] = {response: {} for response in responses}
        for side, given in {"above": self.above, "below": self.below}.items():
            lone = responses[0] if len(responses) == 1 else None
            for name, end in ({lone: given} if isinstance(given, float) else given or {}).items():
                if name not in ends:
                    raise refusal(
                        side,
                        f"is {given!r}, and the study has {name_some(responses)}. Give each limit "
                        "with the name of its response, or choose one with response=.",
                    )
                ends[name][side] = np.log(end) if self.transform else end
                if len(set(ends[name].values())) < len(ends[name]):
                    raise refusal(side, "is the same limit as above=. Give one of them.")
        return [Limit(**own) if own else None for own in ends.values()]

    def criteria(self, responses: Sequence[str]) -> list[Criterion]:
        """The criterion of each response."""
        name, given = "threshold", self.threshold
        if given is None:
            name, given = "share", self.share or DEFAULT_SHARE
        values = settings.by_response(name, given, responses).tolist()
        return [
            Criterion(**{name: value}, band=self.band, precision=self.precision, limit=limit)
            for value, limit in zip(values, self.limits(responses), strict=True)
        ]


def _optional(check: Any, name: str, value: Any) -> Any:
    return None if value is None else check(name, value)


def _limit(name: str, value: Any, transform: str | None) -> Any:
    if isinstance(value, Mapping | pd.Series) and len(value):
        return {str(key): _limit(f"{name}[{key!r}]", end, transform) for key, end in value.items()}
    if value is not None and not (NUMBER.allows(value) and np.isfinite(value)):
        raise refusal(name, f"is {value!r}. Give a finite number, or one for each response.")
    if value is not None and transform and value <= 0:
        raise refusal(name, f"is {value!r}. Give the limit itself, which is positive, not its log.")
    return None if value is None else float(value)


def _percent(name: str, value: Any) -> Any:
    """The shares that text such as "5%" stands for. Any other value comes back as it is."""
    entries = dict(value) if isinstance(value, Mapping) else {None: value}
    texts = [isinstance(entry, str) and entry.strip().endswith("%") for entry in entries.values()]
    if not any(texts):
        return value
    if name == "threshold" and not all(texts):
        raise refusal(name, f"is {value!r}. Give a percentage for every response, or for none.")
    try:
        shares = {
            key: float(entry.strip()[:-1]) / 100 if is_text else entry
            for (key, entry), is_text in zip(entries.items(), texts, strict=True)
        }
    except ValueError:
        raise refusal(name, f"is {value!r}. Write a share of the variance as in '2.5%'.") from None
    return shares.get(None, shares)


def _band(name: str, band: Any) -> tuple[float, float]:
    if isinstance(band, Sequence | np.ndarray) and np.shape(band) == (2,):
        low, high = (settings.number(name, end, positive=True) for end in band)
        if low < 1 < high:
            return low, high
    raise refusal(
        name,
        f"is {band!r}. Give two multiples of the threshold, one below 1 and one above, such as "
        "(0.5, 2). Either verdict is then acceptable for an effect between them.",
    )
