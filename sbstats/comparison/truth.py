"""The factors that really are important, from whatever the user knows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sbstats.base import ScreeningResults
from sbstats.base.settings import PerResponse
from sbstats.datasets import Dataset
from sbstats.exceptions import InputError, name_some
from sbstats.factors import Factors, Space
from sbstats.validation.screened import nonlinear_factors

_FORMS = "Give the names of the important factors, or each factor's effect."


class Truth:
    """Which factors are important, for each response that the user knows about.

    It is checked when it is made, which is before the responses of a simulator are known.

    Attributes
    ----------
    may_lack_curvature : bool
        Whether it holds effects that could be mere changes from low to high.
    """

    def __init__(self, given: Any, factors: Factors, threshold: PerResponse | None) -> None:
        has_totals = isinstance(given, Dataset) and given.total_effects is not None
        if isinstance(given, Dataset):
            threshold = given.threshold if threshold is None else threshold
            given = given.total_effects if has_totals else given.effects
        table = _table(given, factors)
        factors.space.units(table.index)
        self.may_lack_curvature = False
        if not all(map(pd.api.types.is_bool_dtype, table.dtypes)):
            table = _above(table, threshold, factors.space)
            self.may_lack_curvature = not has_totals
        self._names = {
            response: _with_their_sets(factors.space, table.index[flags])
            for response, flags in table.items()
        }

    def important(self, responses: Sequence[str]) -> set[str]:
        """The factors that are important for some of these responses."""
        if list(self._names) == [None] or len(self._names) == len(responses) == 1:
            return set(*self._names.values())
        if missing := [response for response in responses if response not in self._names]:
            raise InputError(f"truth has no effects on {name_some(missing)}. Add a column.")
        return {name for response in responses for name in self._names[response]}

    def notes(self, fits: Iterable[ScreeningResults]) -> list[str]:
        """A caution if a false find was measured to have an effect that the truth may not hold."""
        if not self.may_lack_curvature:
            return []
        doubted = dict.fromkeys(
            name
            for fit in fits
            for name in nonlinear_factors(fit)
            if name not in self.important(fit.responses)
        )
        if not doubted:
            return []
        return [
            f"Warning: the false finds include {name_some(doubted)}, for which the runs show "
            "curvature or interactions. A change from low to high does not measure those. Give "
            "total effects as truth, or the names of the important factors."
        ]


def _table(given: Any, factors: Factors) -> pd.DataFrame:
    """Effects or flags by name, with a column per response, or the one column None."""
    if isinstance(given, pd.DataFrame):
        return given
    if not isinstance(given, Iterable):
        raise InputError(f"truth is {given!r}. {_FORMS}")
    if not isinstance(given, Mapping | pd.Series):
        given = [given] if isinstance(given, str) else list(given)
    values = pd.Series(given)
    if all(isinstance(value, str) for value in values):
        values = pd.Series(True, index=pd.Index(values), dtype=bool)
    elif isinstance(values.index, pd.RangeIndex):
        if len(values) != len(factors):
            raise InputError(
                f"truth has {len(values):,} numbers for {len(factors):,} factors. {_FORMS}"
            )
        values = values.set_axis(factors.names)
    return values.to_frame().set_axis(pd.Index([None], dtype=object), axis=1)


def _with_their_sets(space: Space, names: pd.Index) -> list[str]:
    """The factors that share a verdict with these: those of their groups and sets."""
    units = space.units(names)
    in_set = np.isin(space.set_of, space.set_of[units]) & (space.set_of >= 0)
    rows = np.isin(space.unit_of, np.union1d(units, np.flatnonzero(in_set)))
    return space.columns.owners[rows].unique().tolist()


def _above(table: pd.DataFrame, threshold: PerResponse | None, space: Space) -> pd.DataFrame:
    sizes = table.apply(pd.to_numeric, errors="coerce").astype(float).abs()
    if len(bad := sizes.index[~np.isfinite(sizes).all(axis=1)]):
        raise InputError(f"truth has no finite effect for {name_some(bad)}. {_FORMS}")
    for at in range(len(space.set_names)):
        members = sizes.index.isin([space.name(int(u)) for u in np.flatnonzero(space.set_of == at)])
        sizes.loc[members] = np.linalg.norm(sizes[members], axis=0)
    if threshold is None:
        raise InputError(
            "truth holds effects, but the methods share no threshold to judge them by. Give "
            "threshold=, or the names of the important factors."
        )
    if not isinstance(threshold, Mapping):
        return sizes > threshold
    if sizes.shape[1] == len(threshold) == 1:
        return sizes > next(iter(threshold.values()))
    if missing := [response for response in threshold if response not in sizes]:
        raise InputError(f"truth has no effects on {name_some(missing)}. Add a column.")
    return sizes[list(threshold)] > pd.Series(threshold)
