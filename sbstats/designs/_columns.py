"""What a design needs to know about its factors, however the user gave them."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbstats.designs._checks import check_count, check_factors
from sbstats.exceptions import InputError, name_some
from sbstats.factors import Factors


@dataclass(frozen=True)
class DesignColumns:
    """The coded columns of a design, and the factors behind them if they have bounds."""

    names: list[str]
    factors: Factors | None = None

    @classmethod
    def of(cls, factors: Any, refusing: str | None = None) -> DesignColumns:
        """Read a count, a list of names, or anything that `Factors` accepts.

        `refusing` names a design that takes none of `factors.space.KINDS`.
        """
        if isinstance(factors, Number):
            count = check_count(factors, "The number of factors")
            check_factors(count)
            return cls([f"x{j + 1}" for j in range(count)])
        if isinstance(factors, list | tuple | pd.Index | pd.Series | np.ndarray) and all(
            isinstance(name, str) for name in factors
        ):
            repeated = [name for name, times in Counter(factors).items() if times > 1]
            if repeated:
                raise InputError(f"Give each factor its own name: {name_some(repeated)} repeated.")
            return cls([str(name) for name in factors])
        factors = Factors(factors)
        if factors.space.size == 0:
            raise InputError("Every factor has low equal to high. Give at least one a range.")
        if refusing is not None:
            factors.space.refuse(refusing, instead="designs.latin_hypercube() or screen()")
        return cls(list(factors.space.names), factors)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def two_level(self) -> NDArray[np.bool_]:
        """Which columns have no value between their bounds."""
        if self.factors is None:
            return np.zeros(len(self), dtype=bool)
        return np.asarray(self.factors.space.two_level)

    @property
    def centre(self) -> NDArray[np.float64]:
        """The coded value nearest the middle that can be run."""
        return np.zeros(len(self)) if self.factors is None else self.factors.space.centre

    def label(self, points: NDArray[np.float64], coded: bool) -> pd.DataFrame:
        """Turn coded points into a table."""
        if self.factors is None:
            return pd.DataFrame(points, columns=self.names)
        if coded:
            return pd.DataFrame(self.factors.space.snap(points), columns=self.names)
        return self.factors.space.decode(points)
