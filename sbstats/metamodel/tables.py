"""The tables of a secondary model's coefficients and indices. They hold NaN until it is fitted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sbstats.base import settings
from sbstats.base.by_response import stacked
from sbstats.designs.grid import Array
from sbstats.metamodel.surface import FittedSurface
from sbstats.stats.replications import t_pvalue, t_quantile


@dataclass(frozen=True, eq=False)
class Estimates:
    """Values and their standard errors, with a row for each label and a column per response."""

    labels: pd.Index
    responses: list[str]
    values: Array
    errors: Array
    df: Array | float = 1
    most: float = np.inf

    def interval(self, alpha: float) -> tuple[Array, Array]:
        """The ends of each value's own confidence interval."""
        half_width = t_quantile(1 - settings.probability("alpha", alpha) / 2, self.df) * self.errors
        return self.values - half_width, self.values + half_width

    def statistics(self) -> dict[str, Array]:
        """The columns of a regression table, but for the interval."""
        with np.errstate(divide="ignore", invalid="ignore"):
            t = self.values / self.errors
        return {"coef": self.values, "std err": self.errors, "t": t, "P>|t|": t_pvalue(t, self.df)}

    def frame(self, alpha: float) -> pd.DataFrame:
        """The regression table."""
        lower, upper = self.interval(alpha)
        ends = {f"[{alpha / 2:g}": lower, f"{1 - alpha / 2:g}]": upper}
        return stacked(self.statistics() | ends, self.labels, self.responses)


def coefficients(
    surface: FittedSurface | None, terms: list[str], responses: list[str]
) -> Estimates:
    """The coefficients. Without noise they have no standard errors."""
    labels = pd.Index(terms, name="term")
    if surface is None:
        return Estimates(labels, responses, *np.full((2, len(terms), len(responses)), np.nan))
    errors = np.column_stack([covariance.errors() for covariance in surface.covariances])
    errors = np.where(surface.noisy & (surface.fit.variance > 0), errors, np.nan)
    return Estimates(labels, responses, surface.fit.coefficients, errors, surface.fit.df)


def quality(surface: FittedSurface | None, responses: list[str]) -> pd.DataFrame:
    """How well each response is fitted."""
    columns = ["R-squared", "Adj. R-squared", "Left-out R-squared", "RMS error"]
    values = np.full((len(responses), len(columns)), np.nan)
    if surface is not None:
        fit = surface.fit
        plain, left_out = map(fit.explained, (fit.residuals, surface.errors[1]))
        adjusted = 1 - (1 - plain) * (len(fit.y) - 1) / (fit.df_resid or np.nan)
        values = np.column_stack([plain, adjusted, left_out, np.sqrt(fit.variance)])
    return pd.DataFrame(values, pd.Index(responses, name="response"), columns)


def indices(
    surface: FittedSurface | None, factors: list[str], responses: list[str]
) -> dict[str, Estimates]:
    """The Sobol' indices of each kind, by factor."""
    found = np.full((2, 2, len(factors), len(responses)), np.nan)
    if surface is not None:
        found = surface.indices[:, :, surface.basis.own.unit_of]
    labels, df = pd.Index(factors, name="factor"), surface.df if surface else 1
    most = np.inf if surface and surface.basis.own.partners else 1
    return {
        kind: Estimates(labels, responses, values, errors, df, most)
        for kind, (values, errors) in zip(("first order", "total"), found, strict=True)
    }


def index_columns(kinds: dict[str, Estimates], alpha: float, noisy: bool) -> dict[str, Array]:
    """The `indices`, with intervals if there is noise or a surrogate."""
    columns = {}
    for kind, estimates in kinds.items():
        columns[kind] = estimates.values
        ends = np.clip(estimates.interval(alpha), 0, estimates.most)
        if noisy or np.isfinite(ends).any():
            columns[f"{kind} lower"], columns[f"{kind} upper"] = ends
    return columns
