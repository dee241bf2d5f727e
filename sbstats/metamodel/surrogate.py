"""The surface on which a screening's surrogate stands in for a polynomial that fits poorly."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sbstats.designs.grid import Array
from sbstats.factors import Space
from sbstats.metamodel.degree import CLEAR_GAIN, GOOD_FIT, relative_error
from sbstats.metamodel.regression import RegressionSurface
from sbstats.surrogate import accuracy, tuning
from sbstats.surrogate.basis import Basis
from sbstats.surrogate.indices import Decomposition
from sbstats.surrogate.model import Surrogate


@dataclass(frozen=True, eq=False, repr=False)
class SurrogateSurface(RegressionSurface):
    """A `RegressionSurface` in which some responses, by number, follow `surrogates`."""

    surrogates: dict[int, Surrogate]

    def mean(self, points: Array) -> Array:
        """The posterior mean of each surrogate, and the regression for the other responses."""
        values = super().mean(points)
        for at, fit in self.surrogates.items():
            values[:, at] = fit.mean(points)[:, 0]
        return values

    def predict(self, points: Array, given: pd.DataFrame | None = None) -> tuple[Array, ...]:
        """With each surrogate's posterior standard deviations."""
        parts = np.array(super().predict(points, given))
        for at, fit in self.surrogates.items():
            parts[:, :, at] = accuracy.predict(fit, points)[:, :, 0]
        return tuple(parts)

    @property
    def df(self) -> Array:
        """A surrogate's intervals are normal."""
        return np.where(np.isin(range(len(self.responses)), [*self.surrogates]), np.inf, super().df)

    @cached_property
    def errors(self) -> tuple[Array, Array]:
        """A surrogate's errors at its runs, in place of the regression's."""
        residuals, left_out = self.fit.y - self.mean(self.points), self.fit.left_out_errors.copy()
        for at, fit in self.surrogates.items():
            left_out[:, at] = fit.spread * fit.loadings[0, 0] * accuracy.left_out(fit.processes[0])
        return residuals, left_out

    @cached_property
    def indices(self) -> Array:
        """From functions that are drawn from each surrogate."""
        found = self.fit.indices(self.domain, self.noisy)
        for at, fit in self.surrogates.items():
            parts = Decomposition(fit, np.arange(fit.basis.size))
            totals, variance = parts.variances
            draws = np.array([totals * parts.alone, totals]) / variance[:, None]
            draws = draws.clip(0, None if self.domain.own.partners else 1)
            found[..., at] = np.stack([draws[:, 0], draws[:, 1:].std(axis=1)], axis=1)
        return found


def with_surrogates(surface: RegressionSurface, *, always: bool) -> RegressionSurface:
    """Use a surrogate for each response, `always` or where it is clearly better."""
    fit, surrogates = surface.fit, {}
    wanted = always | (relative_error(surface.domain, fit) > GOOD_FIT)
    if len(fit.y) > tuning.MOST_RUNS and not always:
        return surface
    # Each unit has its own indices, also if it is in a report_as set.
    basis = Basis(Space(replace(surface.domain.own.columns, report_as=None)))
    with threadpool_limits(1, "blas"):
        for at in np.flatnonzero(wanted & (np.ptp(fit.y, axis=0) > fit.rounding)).tolist():
            own = Surrogate.fit(basis, surface.points, fit.y[:, [at]], 1e-3, random=surface.noisy)
            if always or own.spread**2 * accuracy.unseen_error(own) < CLEAR_GAIN * fit.variance[at]:
                surrogates[at] = own
    given = {field.name: getattr(surface, field.name) for field in fields(surface)}
    return SurrogateSurface(**given, surrogates=surrogates) if surrogates else surface
