"""Decide, batch by batch, what to run next and when to stop."""

from __future__ import annotations

import numpy as np

from sbstats.screening.adaptive import design
from sbstats.screening.adaptive.contrasts import Contrasts, Units
from sbstats.screening.adaptive.posterior import Posterior
from sbstats.screening.adaptive.prior import Array

# The search is settled when fewer clear mistakes than this are expected.
_STOP = 0.01
# With this many factors or fewer, a search saves too little to be worth its risk.
FEW = 20
# The first equations are drawn blindly, and each varies this share of the factors.
_OPENING, _OPENING_SHARE = 8, 0.6
# The validation has at least this many equations, each with this share of the dropped factors.
_VALIDATION, _VALIDATION_SHARE = 4, 0.75
# A factor is a candidate if it is this likely to be important. On a deterministic model it is
# then measured directly, unless its standard deviation is below this share of the threshold.
CANDIDATE, _PRECISE = 0.2, 0.02
# During the search, a factor is measured directly once it holds this share of the whole risk.
_DOMINANT = 0.1
# Mixing gains nothing if, after this many equations, the doubtful factors average this much risk.
_DENSE_AFTER, _DENSE_RISK = 16, 0.2
# A batch grows by its first size whenever the search has taken this many more of that size.
_GROWTH = 12
_MOST_DIRECT = 500


class Planner:
    """The rules of the search. They depend on the runs so far, and on nothing else.

    Attributes
    ----------
    limit, credit : int
        The most equations that the search may ask for, and the inherited ones that are free.
    validated : bool
        Whether the posterior has met fresh runs on the dropped factors since it settled.
    dense : bool
        Whether so many factors stayed in doubt that mixing them did not pay.
    """

    def __init__(
        self, contrasts: Contrasts, posteriors: list[Posterior], *, batch_size: int, seed: int
    ) -> None:
        self.contrasts, self.posteriors, self.seed = contrasts, posteriors, seed
        self._rows = -(-batch_size // 2) if contrasts.mirrors else batch_size
        self._validation_rows = max(_VALIDATION, -(-batch_size // 2))
        size = contrasts.space.size
        self.limit = size + max(_OPENING, size // 10)
        if contrasts.stochastic:
            self.limit = max(1000, 2 * size)
        self.credit = self._blunt = 0
        self.validated = self.dense = False

    def inherit(self, *, trust: bool) -> None:
        """Take over from runs that another search made.

        They do not count against the limit. If ``trust``, they also stand in for the validation
        runs, provided that they tell the factors apart, which those of a bifurcation do not.
        """
        contrasts = self.contrasts
        self.credit = min(contrasts.count, self.limit + int(contrasts.curved.sum()))
        x = contrasts.x.round(3)
        if (x % 1).any(axis=1).sum() < 2 * _OPENING:
            x = np.trunc(x)  # What a few interior runs show may be put down to curvature.
        patterns = np.abs(np.random.default_rng(0).random(len(x)) @ x)
        patterns = patterns[~contrasts.known].round(9)
        apart = len(np.unique(patterns)) >= 0.9 * len(patterns)
        self.validated = trust and apart
        self._blunt = 0 if apart else contrasts.count

    @property
    def risk(self) -> Array:
        """The expected number of clear mistakes about each factor, over all responses."""
        return np.sum([posterior.risk for posterior in self.posteriors], axis=0)

    @property
    def informed(self) -> bool:
        """Whether there are enough equations for the learned prior and noise to mean anything.

        Inherited ones do not count if they cannot tell the factors apart, as effects may cancel.
        """
        count = self.contrasts.count - self._blunt
        return count >= _OPENING * (1.5 if self.contrasts.stochastic else 1)

    @property
    def settled(self) -> bool:
        """Whether clear mistakes are unlikely, if the posterior is to be believed."""
        if self.contrasts.known.all():
            return True
        return (
            self.informed
            and self.risk.sum() < _STOP
            and all(posterior.consistent for posterior in self.posteriors)
        )

    def propose(self) -> Array | None:
        """Return the equations of the next batch, or None if the search is over."""
        contrasts = self.contrasts
        room = self.limit + self.credit - contrasts.count
        if contrasts.known.all() or room <= 0:
            return None
        rng = np.random.default_rng([self.seed, contrasts.count])
        if not self.settled:
            self.validated = False
            return self._explore(room, rng)[:room]
        if not self.validated:
            self.validated = True
            return self._validate(rng)[:room]
        unconfirmed = self._unconfirmed()
        return design.direct(contrasts, unconfirmed)[:room] if len(unconfirmed) else None

    def _validate(self, rng: np.random.Generator) -> Array:
        """Vary the dropped factors in runs that the posterior had no part in choosing."""
        probability = np.max([posterior.probability for posterior in self.posteriors], axis=0)
        dropped = ~self.contrasts.known & (probability <= 0.5)
        share = _VALIDATION_SHARE * dropped if dropped.any() else np.ones(len(dropped))
        return design.mixed(self.contrasts, share, self._validation_rows, rng)

    def _unconfirmed(self) -> Units:
        """The factors that may be important, and that the equations do not fit exactly."""
        if self.contrasts.stochastic:
            return np.empty(0, dtype=np.intp)
        loose = [(p.probability > CANDIDATE) & (p.variance > _PRECISE**2) for p in self.posteriors]
        return np.flatnonzero(np.any(loose, axis=0))

    def _explore(self, room: int, rng: np.random.Generator) -> Array:
        """Measure some factors directly, and fill the batch with equations that mix the rest."""
        contrasts, risk = self.contrasts, self.risk
        size, count = len(risk), contrasts.count
        rows = self._rows * max(1, count // (_GROWTH * self._rows))
        order = np.argsort(-risk, kind="stable")
        order = order[~contrasts.known[order]]
        if size <= FEW and not contrasts.stochastic:
            return design.direct(contrasts, np.sort(order))
        doubtful = order[np.cumsum(risk[order][::-1])[::-1] > _STOP / 2]
        dense = count >= _DENSE_AFTER and risk[doubtful].sum() > _DENSE_RISK * len(doubtful) > 4
        self.dense |= bool(dense and count > len(doubtful) / 2)

        if contrasts.stochastic or count < _OPENING:
            alone = order[:0]
        elif dense or (count >= size / 4 and rows + len(doubtful) > room):
            batches = min(count // 3, len(doubtful) // 3, _MOST_DIRECT) // self._rows
            alone = doubtful[: self._rows * max(1, batches)]
        else:
            top = order[: max(1, rows // 2)]
            alone = top[risk[top] > max(_DOMINANT * risk.sum(), _STOP / 3)]

        if count < _OPENING:
            share = np.where(contrasts.known, 0.0, _OPENING_SHARE)
        else:
            share = design.shares(self.posteriors, _STOP, alone)
        if contrasts.stochastic and (dense or size <= FEW):
            share[doubtful] = 1
        x = design.direct(contrasts, alone)
        fill = max(rows - len(x), -len(x) % self._rows) if share.any() else 0
        return np.vstack([x, design.mixed(contrasts, share, fill, rng)])
