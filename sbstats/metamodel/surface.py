"""The fitted surface: all that predictions, indices, the optimum and chains know of a model."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits

from sbstats.base.by_response import labelled
from sbstats.base.prediction import Prediction, coded_points
from sbstats.designs.grid import Array
from sbstats.exceptions import ExtrapolationWarning, InputError, name_some
from sbstats.factors import Space
from sbstats.metamodel.basis import TermBasis
from sbstats.metamodel.degree import CLEAR_GAIN, GOOD_FIT, relative_error
from sbstats.metamodel.regression import TermFit
from sbstats.metamodel.sensitivity import sobol_indices
from sbstats.runs.caller_warnings import warn_caller
from sbstats.runs.tables.table import ROUNDING_LIMIT
from sbstats.stats.covariance import Covariance
from sbstats.surrogate import accuracy, tuning
from sbstats.surrogate.basis import Basis
from sbstats.surrogate.indices import AVERAGING, Decomposition
from sbstats.surrogate.model import Surrogate

_NOISE_LEVEL = 0.01  # Of the F test that a surrogate's smaller errors in noise are not luck.


@dataclass(frozen=True, eq=False, repr=False)
class FittedSurface:
    """The responses as functions of a few factors. Points are coded, in the units of `basis`.

    Attributes
    ----------
    points, failed : ndarray
        The points of the runs in the fit, and of those that failed.
    fixed : ndarray of int
        The units outside the basis that the user held at values of their own choice.
    noisy : bool
        Whether runs at one point can differ.
    transform : {None, "log"}
        The scale of the responses.
    surrogates : dict
        By the number of a response, the Gaussian process that stands in for the regression `fit`.
    """

    basis: TermBasis
    responses: list[str]
    points: Array
    failed: Array
    fixed: np.ndarray
    noisy: bool
    transform: str | None
    fit: TermFit
    surrogates: dict[int, Surrogate] = field(default_factory=dict)

    def with_surrogates(self, *, always: bool) -> FittedSurface:
        """Use a surrogate for each response, `always` or where it predicts clearly better."""
        fit, found = self.fit, {}
        is_poor = (relative_error(self.basis, fit) > GOOD_FIT) & (len(fit.y) <= tuning.MOST_RUNS)
        chance = 1 / special.fdtri(fit.df_resid, fit.df_resid, 1 - _NOISE_LEVEL)
        enough = fit.variance * (min(chance, CLEAR_GAIN) if self.noisy else CLEAR_GAIN)
        # Each unit has its own indices, also if it is in a report_as set.
        basis = Basis(Space(replace(self.basis.own.columns, report_as=None)))
        for at in np.flatnonzero((always | is_poor) & (np.ptp(fit.y, axis=0) > fit.rounding)):
            with threadpool_limits(1, "blas"):
                own = Surrogate.fit(basis, self.points, fit.y[:, [at]], 1e-3, random=self.noisy)
            if always or own.spread**2 * accuracy.unseen_error(own) < enough[at]:
                found[int(at)] = own
        return replace(self, surrogates=found)

    @cached_property
    def covariances(self) -> list[Covariance]:
        """That of each response's coefficients."""
        return [self.fit.covariance(at) for at in range(len(self.responses))]

    def mean(self, points: Array) -> Array:
        """The fitted values, with a row for each point and a column for each response."""
        values = self.basis(points) @ self.fit.coefficients
        for at, own in self.surrogates.items():
            values[:, at] = own.mean(points)[:, 0]
        return values

    def coded(self, frame: pd.DataFrame) -> Array:
        """The points of a table in natural units, with a warning for any that the fit is not of."""
        points, space, rest = coded_points(self.basis.own, frame), self.basis.space, self.basis.rest
        if given := [name for name in space.members(self.fixed) if name in frame]:
            held = space.decode(np.tile(rest, (len(frame), 1)))
            held[given] = frame[given].to_numpy()
            far = (np.abs(space.encode(held) - rest) > ROUNDING_LIMIT).any(axis=0)
            if moved := space.members(np.flatnonzero(far)):
                words = (
                    f"The model was fitted with {name_some(moved)} fixed at another value, so it "
                    "ignores the one given. Put the factor in the model, or fix it at that value."
                )
                warn_caller(ExtrapolationWarning(words))
        return points

    def predict(self, points: Array, given: pd.DataFrame | None = None) -> Prediction:
        """The prediction at some points, labelled like the table that they were coded from."""
        terms, fit = self.basis(points, given), self.fit
        errors = np.column_stack([covariance.errors(terms) for covariance in self.covariances])
        parts = np.array([terms @ fit.coefficients, errors, np.sqrt(errors**2 + fit.variance)])
        for at, own in self.surrogates.items():
            parts[:, :, at] = accuracy.predict(own, points)[:, :, 0]
        index = None if given is None else given.index
        mean, se_mean, se_obs = (labelled(part, index, self.responses) for part in parts)
        return Prediction(mean, se_mean, se_obs, self.df)

    @property
    def df(self) -> Array:
        """The degrees of freedom of each response's standard errors."""
        df = self.fit.df.astype(float)
        df[[*self.surrogates]] = np.inf
        return df

    @cached_property
    def errors(self) -> Array:
        """The errors at the runs: in the fit, and when each is left out."""
        errors = np.array([self.fit.residuals, self.fit.left_out_errors])
        for at, own in self.surrogates.items():
            errors[0, :, at] = self.fit.y[:, at] - own.mean(self.points)[:, 0]
            errors[1, :, at] = own.spread * own.loadings[0, 0] * accuracy.left_out(own.processes[0])
        return errors

    @cached_property
    def indices(self) -> Array:
        """Sobol' indices by kind (first-order, total), estimate or error, unit and response."""
        found = sobol_indices(self.basis, self.fit, self.noisy)
        for at, own in self.surrogates.items():
            parts = Decomposition(own, np.arange(own.basis.size))
            totals, variance = parts.variances
            draws = np.array([totals * parts.alone, totals]) / variance[:, None]
            draws = draws.clip(0, None if self.basis.own.partners else 1)
            middle = np.median(draws[:, 1:], axis=1)
            errors = np.hypot(draws[:, 1:].std(axis=1), AVERAGING * middle)
            found[..., at] = np.stack([middle, errors], axis=1)
        return found


def surface_of(results: Any) -> FittedSurface:
    """The surface of a secondary model's results, for a use that cannot do without it."""
    if results.surface is None:
        raise InputError(
            "The secondary model is not fitted yet. Make the runs in next_runs, or raise "
            "max_runs, and fit again."
        )
    return results.surface
