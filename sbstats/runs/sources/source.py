"""What a model's first argument is, and which responses it gives."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sbstats.exceptions import InputError, name_some
from sbstats.factors import Space
from sbstats.factors.columns import DEFAULT_RESPONSE, is_reserved
from sbstats.runs.programs.command import Command
from sbstats.runs.sources.simulator import Simulator
from sbstats.runs.tables.table import RunTable
from sbstats.spreadsheets.reading import FilePath

SourceLike: TypeAlias = Callable[..., Any] | pd.DataFrame | FilePath | RunTable


class Source:
    """A function or a table of runs, checked against the factors.

    Attributes
    ----------
    responses : tuple of str
        The responses to study. Unless `responses_settled`, they are a guess that the
        simulator's first run may correct.
    stochastic : bool
        Whether the output is taken to be random.
    seeded : bool
        Whether runs get seeds.
    """

    def __init__(
        self,
        source: SourceLike,
        space: Space,
        *,
        response: str | Sequence[str] | None,
        stochastic: bool | None,
        vectorized: bool,
        seed: int,
        transform: str | None = None,
        takes_curves: bool = False,
    ) -> None:
        self.space, self.seed = space, seed
        self.transform, self.takes_curves = transform, takes_curves
        self.simulator: Simulator | None = None
        if isinstance(source, pd.DataFrame | RunTable | str | os.PathLike):
            self.table = RunTable.of(source, space, guess=False)
            shows_seeds = bool(np.isfinite(self.table.seeds).any())
        elif callable(source):
            if isinstance(source, Command):
                source._check(space)
            self.simulator = Simulator(source, vectorized)
            shows_seeds = self.simulator.takes_seed
        else:
            raise InputError(
                f"The source is a {type(source).__name__}. The first argument is a function, a "
                "Command, or a DataFrame or file of runs; the factors come second."
            )
        self.stochastic = shows_seeds if stochastic is None else bool(stochastic)
        self.seeded = self.stochastic if self.simulator is None else shows_seeds

        signed = tuple(name for name in space.columns.signs if name is not None)
        named = (response,) if isinstance(response, str) else response
        if named is None and not space.signs().any():
            named = signed or None
        self.responses_named = named is not None
        if named is None and self.simulator is None:
            likely = self.table.output.likely_responses()
            numbers = tuple(name for name in likely if name in self.table.output.numbers)
            named = (likely if takes_curves else numbers or likely) or None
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
                "numbers. Use screen() or AdaptiveScreening, or have the simulator return numbers "
                "such as the curve's peak or mean."
            )

    def _check_responses(self) -> None:
        names = self.responses
        if not names or not all(isinstance(name, str) and name for name in names):
            raise InputError(f"response is {list(names)}. Give a name or a list of names.")
        if len(set(names)) < len(names):
            raise InputError(f"response lists a name twice: {list(names)}. List each once.")
        taken = [name for name in names if name in self.space.columns.names or is_reserved(name)]
        if taken:
            raise InputError(
                f"The response {name_some(taken)} has the name of a factor, or a reserved one. "
                "Rename it."
            )
