"""The record that every loader returns, and the brute force that finds its truth."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbstats.exceptions import InputError, name_some


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """A simulation model with its factors and its true effects.

    Attributes
    ----------
    name, description : str
        What the model is, and what its responses mean.
    simulate : callable
        ``simulate(x)``, or ``simulate(x, seed)`` for a random model. It pickles.
    factors : Factors
        The inputs, with their bounds and the signs that a user of the model would know.
    threshold : float or dict
        The effect above which a factor counts as important; by response if there are several.
    truth : callable
        Computes `effects`. It is called once, when they are first needed.
    """

    name: str
    description: str
    simulate: Callable[..., Any]
    factors: pd.DataFrame
    threshold: float | Mapping[str, float]
    truth: Callable[[], pd.Series | pd.DataFrame] = field(kw_only=True)

    @cached_property
    def _effects(self) -> pd.Series | pd.DataFrame:
        return self.truth()

    @property
    def effects(self) -> pd.Series | pd.DataFrame:
        """The true change in the response as each factor goes from low to high.

        A column per response when there are several. For a polynomial they are exact. For a
        simulation they come from brute force on first use, which can take some seconds: each
        factor is moved alone, with the others at their centres.
        """
        return self._effects.copy()

    @property
    def important(self) -> list[str]:
        """The factors whose true effect on some response exceeds `threshold`, largest first."""
        sizes = pd.DataFrame(self._effects).abs()
        limit = self.threshold
        limits = pd.Series(limit)[sizes.columns] if isinstance(limit, Mapping) else limit
        above = (sizes > limits).any(axis=1)
        scaled = sizes / limits if np.all(np.asarray(limits) > 0) else sizes
        return list(scaled[above].max(axis=1).sort_values(ascending=False, kind="stable").index)

    def with_true_signs(self) -> Dataset:
        """Return the same model with each factor's sign taken from `effects`; zero gets ``+``."""
        effects = self._effects
        frame = self.factors.copy()
        frame = frame.drop(columns=[c for c in frame if c == "sign" or c.startswith("sign_")])
        for response, column in pd.DataFrame(effects).items():
            label = "sign" if isinstance(effects, pd.Series) else f"sign_{response}"
            frame[label] = np.where(column < 0, "-", "+")
        return replace(self, factors=frame, truth=effects.copy)

    def __repr__(self) -> str:
        return f"<Dataset {self.name!r}: {len(self.factors):,} factors, threshold {self.threshold}>"


class Inputs:
    """Reads a run's values in a simulator's own order, whatever order they come in."""

    def __init__(self, names: Any) -> None:
        self.names = pd.Index(names)

    def __call__(self, x: pd.Series | Mapping[str, Any], dtype: Any = float) -> NDArray[Any]:
        """Return the values of `x`, which may hold other entries too, as an array."""
        if not isinstance(x, pd.Series):
            if not isinstance(x, Mapping):
                raise InputError(
                    f"This model takes a Series or a dict by factor name, not {type(x).__name__}."
                )
            x = pd.Series(x)
        if not x.index.equals(self.names):
            missing = self.names.difference(x.index, sort=False)
            if len(missing):
                raise InputError(
                    f"The model needs a value for {name_some(missing)}. To hold a factor "
                    "fixed, keep it among the factors with low equal to high."
                )
            x = x[self.names]
        return x.to_numpy(dtype=dtype)


def brute_force(
    simulate: Callable[..., Any], frame: pd.DataFrame, *, replications: int = 1
) -> pd.Series | pd.DataFrame:
    """Move each factor from low to high, one at a time, with the others at their centres.

    A categorical factor rests at `high`. A random model is averaged over `replications` common
    seeds.
    """
    kinds = frame["type"] if "type" in frame else ["continuous"] * len(frame)
    rests = [
        high if kind == "categorical" else (low + high) / 2
        for low, high, kind in zip(frame["low"], frame["high"], kinds, strict=True)
    ]
    rests = [round(r) if kind == "integer" else r for r, kind in zip(rests, kinds, strict=True)]
    centre = pd.Series(rests, index=pd.Index(frame["name"], name=None))
    random = "seed" in inspect.signature(simulate).parameters

    def mean_at(position: int, value: Any) -> pd.Series:
        x = centre.copy()
        x.iloc[position] = value
        outputs = [simulate(x, seed) for seed in range(replications)] if random else [simulate(x)]
        if isinstance(outputs[0], Mapping):
            return pd.DataFrame(outputs).mean()
        return pd.Series({"y": np.mean(outputs)})

    bounds = enumerate(zip(frame["low"], frame["high"], strict=True))
    rows = [mean_at(i, high) - mean_at(i, low) for i, (low, high) in bounds]
    effects = pd.DataFrame(rows, index=centre.index)
    return effects if effects.shape[1] > 1 else effects.iloc[:, 0].rename("effect")
