"""Choose the equations of the next batch: which factors each varies, and which way."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sbstats.screening.adaptive.contrasts import Contrasts
from sbstats.screening.adaptive.posterior import Posterior
from sbstats.screening.adaptive.prior import Array, P

P.update(R=3, V=2, vf=0.8, kn=10, p0=0.6, fr=0.8, pw=0.5)


def shares(posteriors: Sequence[Posterior], target: float, held) -> Array:
    """Return the share of the next equations in which each factor should vary."""
    contrasts = posteriors[0].contrasts
    if contrasts.count < 8:
        return np.where(contrasts.known, 0.0, P["p0"])
    worst = max(posterior.risk.sum() for posterior in posteriors)
    wanted = [_shares(p, held) for p in posteriors if p.risk.sum() >= min(target, worst)]
    return np.where(contrasts.known, 0.0, np.max(wanted, axis=0))


def _shares(posterior: Posterior, held) -> Array:
    """Vary factors in proportion to the root of their risk, as many as an equation can resolve.

    An equation should hold a few likely mistakes: with more, they mask each other. In noise,
    it should also hold enough uncertainty to stand out.
    """
    risk, variance = posterior.risk + 1e-14, posterior.variance * (posterior.probability < 0.99)
    risk[held], variance[held] = 1e-14, 0
    weight = risk ** P["pw"]
    share = _fill(weight, risk, min(P["R"], P["fr"] * risk.sum()))
    wanted = min(max(P["V"], P["kn"] * posterior.noise.coefficients[0]), P["vf"] * variance.sum())
    return np.maximum(share, _fill(weight, variance, wanted))


def _fill(weight: Array, load: Array, total: float) -> Array:
    """Return ``min(1, c * weight)``, with ``c`` such that the shares carry ``total`` of the load."""
    order = np.argsort(weight)
    weights, loads = weight[order], load[order]
    carried = np.cumsum(weights * loads) / weights + (loads.sum() - np.cumsum(loads))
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


def direct(contrasts: Contrasts, factors: NDArray[np.intp]) -> Array:
    """Return an equation for each factor that varies it alone, and their reference if needed."""
    x = np.tile(contrasts.rest, (len(factors), 1))
    x[np.arange(len(factors)), factors] = contrasts.away[factors]
    return np.vstack([contrasts.rest, x]) if contrasts.needs_rest and len(factors) else x
