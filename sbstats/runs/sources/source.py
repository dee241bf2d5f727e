"""What a model's first argument is, and which responses it gives."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sbstats.exceptions import InputError, name_some, refusal
from sbstats.factors import Factors, FactorsLike
from sbstats.factors.columns import DEFAULT_RESPONSE, is_reserved
from sbstats.runs.programs.command import Command
from sbstats.runs.sources.observed import MISFIT, Observed
from sbstats.runs.sources.simulator import Simulator
from sbstats.runs.sources.table_factors import TableFactors, factors_of_table
from sbstats.runs.tables.output_columns import Reading
from sbstats.runs.tables.table import RunTable
from sbstats.spreadsheets.reading import FilePath


@dataclass(frozen=True, eq=False)
class WithObserved:
    """A source and its observed data as one argument, for a model that has no ``observed``."""

    source: SourceLike
    observed: pd.Series | FilePath | Observed


SourceLike: TypeAlias = Callable[..., Any] | pd.DataFrame | FilePath | RunTable | WithObserved


class Source:
    """A function or a table of runs, checked against the factors.

    Attributes
    ----------
    responses : tuple of str
        The responses to study. Unless `responses_settled`, they are a guess that the
        simulator's first run may correct.
    reading : Reading
        How outputs become responses, in new runs and recorded ones alike.
    from_table : TableFactors or None
        How the factors were chosen, if the table gave them.
    stochastic : bool
        Whether the output is taken to be random.
    seeded : bool
        Whether runs get seeds.
    """

    def __init__(
        self,
        source: SourceLike,
        factors: FactorsLike | None,
        *,
        response: str | Sequence[str] | None,
        stochastic: bool | None,
        vectorized: bool,
        seed: int,
        observed: pd.Series | FilePath | Observed | None = None,
        transform: str | None = None,
        takes_curves: bool = False,
        takes_gaps: bool = False,
    ) -> None:
        self.seed, self.transform, self.takes_curves = seed, transform, takes_curves
        named = (response,) if isinstance(response, str) else response
        self.from_table = _from_table(source, factors, named, observed is not None)
        given: Any = self.from_table.factors if self.from_table else factors
        self.factors = given if isinstance(given, Factors) else Factors(given)
        self.space = space = self.factors.space
        self.reading = Reading(takes_gaps=takes_gaps)
        if observed is not None:
            # A lone name is that of the observed curve. Several are responses beside the misfit.
            named = list(named or ())
            curve = named.pop() if len(named) == 1 and MISFIT not in named else None
            named = named if MISFIT in named else [MISFIT, *named]
            self.reading = replace(self.reading, observed=Observed.of(observed, curve))
        self.simulator: Simulator | None = None
        if isinstance(source, pd.DataFrame | RunTable | str | os.PathLike):
            self.table = self.reading_of(RunTable.of(source, space, guess=False))
            shows_seeds = bool(np.isfinite(self.table.seeds).any())
            shows_seeds |= self.from_table is not None and self.from_table.has_seeds
        elif callable(source):
            if isinstance(source, Command):
                source.check_factors(space)
                self.reading = replace(self.reading, codes=source.failure_values)
                named = source.default_response if named is None else named
            self.simulator = Simulator(source, vectorized)
            shows_seeds = self.simulator.takes_seed
        else:
            raise InputError(
                f"The source is a {type(source).__name__}. The first argument is a function, a "
                "Command, or a DataFrame or file of runs; the factors come second."
            )
        self.stochastic = shows_seeds if stochastic is None else bool(stochastic)
        self.seeded = self.stochastic if self.simulator is None else shows_seeds
        self._choose_responses(named)

    def with_codes(self, codes: tuple[float, ...]) -> Source:
        """The same source for a fit in which these values, too, stand for failure."""
        source = copy.copy(self)
        source.reading = replace(self.reading, codes=(*self.reading.codes, *codes))
        if codes and self.simulator is None:
            source.table = source.reading_of(copy.copy(self.table))
        return source

    def reading_of(self, table: RunTable) -> RunTable:
        """Make a table read its outputs as this source does."""
        table.output = table.output.read_as(self.reading)
        return table

    def _choose_responses(self, named: Sequence[str] | None) -> None:
        signed = tuple(name for name in self.space.columns.signs if name is not None)
        if named is None and not self.space.signs().any():
            named = signed or None
        self.responses_named = named is not None
        if named is None and self.simulator is None:
            likely = self.table.output.likely_responses()
            numbers = tuple(name for name in likely if name in self.table.output.numbers)
            named = (likely if self.takes_curves else numbers or likely) or None
        self.responses_settled = named is not None
        self.responses = tuple(signed or [DEFAULT_RESPONSE] if named is None else named)
        self._check_responses()
        if self.simulator is None:
            self.table.output.check(self.responses)
            shapes = self.table.output.shapes(self.responses)
            self.refuse_curves([name for name, index in shapes.items() if index is not None])

    def refuse_curves(self, curves: Collection[str]) -> None:
        """Refuse responses that are curves, unless the method takes them."""
        if curves and not self.takes_curves:
            raise InputError(
                f"The response {name_some(curves)} is a curve, and this method takes only "
                "numbers. Use screen() or AdaptiveScreening without a limit, or have the simulator "
                "return numbers such as the curve's peak or mean."
            )

    def _check_responses(self) -> None:
        names = self.responses
        if not names or not all(isinstance(name, str) and name for name in names):
            raise refusal("response", f"is {list(names)}. Give a name or a list of names.")
        if len(set(names)) < len(names):
            raise refusal("response", f"lists a name twice: {list(names)}. List each once.")
        inputs = self.space.columns.names.union(self.space.columns.owners, sort=False)
        taken = [name for name in names if name in inputs or is_reserved(name)]
        if taken:
            raise InputError(
                f"The response {name_some(taken)} has the name of a factor, or a reserved one. "
                "Rename it."
            )


def _from_table(
    source: SourceLike, factors: Any, responses: Sequence[str] | None, has_misfit: bool
) -> TableFactors | None:
    """The factors of a table that comes with none, or with their names alone."""
    are_names = isinstance(factors, list | tuple | pd.Index) and {*map(type, factors)} == {str}
    if (factors is None or are_names) and isinstance(source, pd.DataFrame | str | os.PathLike):
        stored = [name for name in responses or () if not (has_misfit and name == MISFIT)]
        return factors_of_table(source, stored, list(factors) if are_names else None)
    if factors is None:
        raise InputError(
            "There are no factors. A simulator needs them, with their names and bounds. Only a "
            "table of runs can do without."
        )
    return None
