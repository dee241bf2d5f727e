"""The results of adaptive screening."""

from __future__ import annotations

from sbstats.base.totals import TotalEffectResults


class AdaptiveResults(TotalEffectResults):
    """The results of `AdaptiveScreening`: which factors matter, judged by their total effects.

    The statistics are Bayesian, so they allow for the search having picked the factors.
    `total_effects` are posterior medians, with credible intervals in `summary_frame`. `params` is
    the change from low to high, averaged over the other factors, for the largest factors. It can
    be zero for an important factor, as for a U-shaped effect. The `upper_limits` on the total
    effects hold all together with probability about 0.95.

    See Also
    --------
    AdaptiveScreening : The model.
    ScreeningResults : The attributes that every screening has.
    """
