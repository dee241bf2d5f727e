"""The record that every loader returns, and the brute force that finds its truth."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbstats.exceptions import InputError, name_some
from sbstats.factors import Factors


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
    nuisance : tuple of str
        The factors that are thought to be known closely, if the model has such.
    total_effects : Series, DataFrame or None
        The exact total effects of a polynomial, which count its second-order terms as well.

    See Also
    --------
    make_polynomial : Makes one whose effects you choose.
    sbstats.compare : Scores the methods on one.
    """

    name: str
    description: str
    simulate: Callable[..., Any]
    factors: Factors
    threshold: float | Mapping[str, float]
    truth: Callable[[], pd.Series | pd.DataFrame] = field(kw_only=True)
    nuisance: tuple[str, ...] = field(default=(), kw_only=True)
    total_effects: pd.Series | pd.DataFrame | None = field(default=None, kw_only=True)

    @cached_property
    def _effects(self) -> pd.Series | pd.DataFrame:
        return self.truth()

    @property
    def effects(self) -> pd.Series | pd.DataFrame:
        """The true change in the response as each factor goes from low to high.

        A column per response when there are several. For a polynomial they are exact. For a
        simulation they come from brute force on first use, which can take some seconds: each
        factor is moved alone, with the others at nominal values. For the storm drainage, where
        that would miss two factors, they are total effects.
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
        frame = self.factors.to_frame()
        frame = frame.drop(columns=[c for c in frame if c == "sign" or c.startswith("sign_")])
        for response, column in pd.DataFrame(effects).items():
            label = "sign" if isinstance(effects, pd.Series) else f"sign_{response}"
            frame[label] = np.where(column.to_numpy() < 0, "-", "+")
        return replace(self, factors=Factors(frame), truth=effects.copy)

    def __repr__(self) -> str:
        return f"<Dataset {self.name!r}: {len(self.factors):,} factors, threshold {self.threshold}>"


class InputReader:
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
    simulate: Callable[..., Any], factors: Factors, *, seeds: Sequence[int] | None = None
) -> pd.Series | pd.DataFrame:
    """Move each factor from low to high, one at a time, with the others at nominal values.

    A random model is averaged over `seeds`, which are common to all points. The values of an array
    move together.
    """
    space, names = factors.space, pd.Index(factors.names)
    space.refuse("Moving one factor at a time")

    @cache
    def mean_at(units: tuple[int, ...], side: float) -> pd.Series:
        point = space.nominal.copy()
        point[list(units)] = side
        x = space.series(point)
        outputs = [simulate(x)] if seeds is None else [simulate(x, seed) for seed in seeds]
        if isinstance(outputs[0], Mapping):
            return pd.DataFrame(outputs).mean()
        return pd.Series({"effect": np.mean(outputs)})

    moves = [tuple(space.units(name).tolist()) for name in names]
    effects = pd.DataFrame([mean_at(units, 1) - mean_at(units, -1) for units in moves], names)
    return effects if effects.shape[1] > 1 else effects["effect"]


def total_effects(
    model: Callable[[NDArray[Any]], NDArray[Any]], factors: Factors, n_points: int = 512
) -> pd.Series:
    """Redraw each factor alone at random points, and scale the root mean square change.

    The `model` takes a row of values for each run. The factors must be uniform and independent:
    the mean square change in a linear term is then a sixth of its squared effect.
    """
    space, rng = factors.space, np.random.default_rng(0)
    first, second = (space.values(space.draw(n_points, rng)) for _ in range(2))
    before, owned = model(first), [space.columns.owners == name for name in factors.names]
    changes = [model(np.where(own, second, first)) - before for own in owned]
    return pd.Series(np.sqrt(6 * np.mean(np.square(changes), axis=1)), factors.names, name="effect")
