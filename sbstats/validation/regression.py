"""Regressions on the means of replicated runs, with intervals that hold under common seeds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import OLS, WLS, RegressionResultsWrapper

from sbstats.stats.ols import AdjustedResults
from sbstats.stats.replications import standard_error
from sbstats.stats.rounding import rounding_error


def regress_means(
    exog: pd.DataFrame, blocks: Sequence[np.ndarray], name: str, jump: float = 0.0
) -> RegressionResultsWrapper:
    """Fit the mean at each point, weighted by its replications.

    `blocks` hold the response `name` by replication and point, and together have the rows of
    `exog`. The points of a block may share their seeds, and different blocks are independent.
    `jump` is the size of the steps in which the response moves, or zero.
    """
    means = pd.Series(np.concatenate([y.mean(axis=0) for y in blocks]), name=name)
    counts = np.concatenate([np.full(y.shape[1], len(y)) for y in blocks])
    fit = (WLS(means, exog, counts) if np.ptp(counts) else OLS(means, exog)).fit()
    if counts.min() == 1:
        return fit
    return RegressionResultsWrapper(ReplicatedResults(fit, blocks, jump))


class ReplicatedResults(AdjustedResults):
    """A statsmodels fit to means, whose covariance comes from the replications.

    Common random numbers make the means dependent, so their residuals do not measure the noise in
    a coefficient. Instead each replication is fitted on its own, and the covariance is that of the
    mean of those fits. Lack of fit beyond the noise adds the usual least squares term.
    """

    def __init__(self, fit: Any, blocks: Sequence[np.ndarray], jump: float) -> None:
        model, unscaled = fit.model, np.asarray(fit.normalized_cov_params)
        weights = np.broadcast_to(model.weights, len(model.exog))
        to_params = unscaled @ (model.exog.T * weights)
        covariance, noise_squares, start = np.zeros_like(unscaled), 0.0, 0
        for y in blocks:
            # Each replication's departure from the means, with zero at the other blocks' points.
            noise = np.zeros((len(y), len(weights)))
            noise[:, start : start + y.shape[1]] = y - y.mean(axis=0)
            start += y.shape[1]
            params = noise @ to_params.T
            own = params.T @ params / (len(y) * (len(y) - 1))
            rounding = rounding_error(y[..., None], fitted=True)
            np.fill_diagonal(own, standard_error(params, rounding, jump) ** 2)
            covariance += own
            noise_squares += weights @ standard_error(noise - params @ model.exog.T) ** 2
        misfit = max(fit.ssr - noise_squares, 0) / model.df_resid if model.df_resid else 0.0
        df = min(map(len, blocks)) - 1
        if (misfit * unscaled.diagonal() > covariance.diagonal()).any():
            df = min(df, model.df_resid)

        variances = np.concatenate([y.var(axis=0, ddof=1) for y in blocks])
        super().__init__(
            fit,
            covariance + misfit * unscaled,
            df,
            variances.mean() + misfit / weights.mean(),
            "Standard errors come from the replications, so they allow for common random numbers. "
            "They include any lack of fit.",
        )
        self.cov_type = "replications"
