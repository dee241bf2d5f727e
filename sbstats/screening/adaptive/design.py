"""Choose the equations of the next batch: which factors each varies, and which way."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sbstats.screening.adaptive.contrasts import Contrasts, Units
from sbstats.screening.adaptive.posterior import Posterior
from sbstats.screening.adaptive.prior import Array

# An equation should hold about this many likely mistakes: with more, they mask each other.
_MISTAKES = 3
# It should also hold enough uncertainty to stand out: this variance, in squared thresholds, or
# this multiple of the noise's.
_VARIANCE, _OVER_NOISE = 2, 10
# It never holds more than this share of either, so that equations differ in what they leave out.
_MOST = 0.8
_NO_RISK = 1e-14


def shares(posteriors: Sequence[Posterior], target: float, held: Units) -> Array:
    """Return the share of the next equations in which each factor should vary.

    Only the responses whose risk is above their part of ``target`` have a say. The ``held``
    factors are measured directly in the same batch, so they stay at rest.
    """
    worst = max(posterior.risk.sum() for posterior in posteriors)
    bar = min(target / len(posteriors), worst)
    share = np.max([_shares(p, held) for p in posteriors if p.risk.sum() >= bar], axis=0)
    share[held] = share[posteriors[0].contrasts.known] = 0
    return share


def _shares(posterior: Posterior, held: Units) -> Array:
    """Vary factors in proportion to the root of their risk, as many as an equation can resolve."""
    risk, variance = posterior.risk + _NO_RISK, posterior.variance * (posterior.probability < 0.99)
    risk[held], variance[held] = _NO_RISK, 0
    weight = np.sqrt(risk)
    wanted = max(_VARIANCE, _OVER_NOISE * posterior.noise.coefficients[0])
    return np.maximum(_fill(weight, risk, _MISTAKES), _fill(weight, variance, wanted))


def _fill(weight: Array, load: Array, wanted: float) -> Array:
    """Return ``min(1, c * weight)``, with ``c`` such that the shares carry the wanted load."""
    order = np.argsort(weight, kind="stable")
    weights, loads = weight[order], load[order]
    carried = np.cumsum(weights * loads) / weights + (loads.sum() - np.cumsum(loads))
    total = min(wanted, _MOST * load.sum())
    scale = np.interp(total, np.append(0, carried[::-1]), np.append(0, 1 / weights[::-1]))
    return np.minimum(1, scale * weight)


def mixed(contrasts: Contrasts, share: Array, rows: int, rng: np.random.Generator) -> Array:
    """Draw equations that vary each factor in its share of them, in a random direction."""
    if rows == 0:
        return np.empty((0, len(share)))
    strata = rng.permuted(np.tile(np.arange(rows)[:, None], len(share)), axis=0)
    varied = (strata + rng.random(len(share))) / rows < share
    varied[~varied.any(axis=1), np.argmax(share)] = True
    return np.where(varied, rng.choice([-1.0, 1.0], varied.shape), contrasts.rest)


def direct(contrasts: Contrasts, factors: Units) -> Array:
    """Return an equation for each factor that varies it alone, and their reference if needed."""
    x = np.tile(contrasts.rest, (len(factors), 1))
    x[np.arange(len(factors)), factors] = contrasts.away[factors]
    return np.vstack([contrasts.rest, x]) if contrasts.needs_rest and len(factors) else x
