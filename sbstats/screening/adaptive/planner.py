"""Decide, batch by batch, what to run next and when to stop."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from sbstats.screening.adaptive import design
from sbstats.screening.adaptive.contrasts import Contrasts
from sbstats.screening.adaptive.posterior import Posterior
from sbstats.screening.adaptive.prior import Array, P

P.update(stop=0.03, dr=0.1, dense=0.2, conf=0.02, few=20, dmin=16, late=0.4, val=1, ratio=12)


class Planner:
    """The rules of the search. They depend on the runs so far, and on nothing else."""

    def __init__(
        self, contrasts: Contrasts, posteriors: list[Posterior], *, batch_size: int, seed: int
    ) -> None:
        self.contrasts, self.posteriors, self.seed = contrasts, posteriors, seed
        self.batch = max(1, -(-batch_size // 2) if contrasts.mirrors else batch_size)
        size = contrasts.space.size
        self.limit = max(1000, 2 * size) if contrasts.stochastic else size + max(8, size // 10)
        self.credit = 0
        self.validated = False
        self.dense = False
        self.few = P["few"]

    def inherit(self, *, trust: bool) -> None:
        """Take over from runs that another search made.

        They do not count against the limit. If ``trust``, they also stand in for the validation
        runs, provided that they tell the factors apart, which those of a bifurcation do not.
        """
        contrasts = self.contrasts
        self.credit = min(contrasts.count, self.limit + int(contrasts.curved.sum()))
        patterns = np.abs(np.random.default_rng(0).random(len(contrasts.x)) @ contrasts.x)
        patterns = patterns[~contrasts.known].round(9)
        self.validated = trust and len(np.unique(patterns)) >= 0.9 * len(patterns)

    @property
    def risk(self) -> Array:
        """The expected number of clear mistakes about each factor, over all responses."""
        return np.sum([posterior.risk for posterior in self.posteriors], axis=0)

    @property
    def informed(self) -> bool:
        """Whether there are enough equations for the learned prior and noise to mean anything."""
        return self.contrasts.count >= (12 if self.contrasts.stochastic else 8)

    @property
    def settled(self) -> bool:
        """Whether clear mistakes are unlikely, if the posterior is to be believed."""
        contrasts = self.contrasts
        if contrasts.known.all():
            return True
        return (
            self.informed
            and self.risk.sum() < P["stop"]
            and all(posterior.consistent for posterior in self.posteriors)
        )

    def propose(self) -> Array | None:
        """Return the equations of the next batch, or None if the search is over."""
        contrasts = self.contrasts
        room = self.limit + self.credit - contrasts.count
        if contrasts.known.all() or room <= 0:
            return None
        rng = np.random.default_rng([self.seed, contrasts.count])
        rows = self.batch * max(1, contrasts.count // (P["ratio"] * self.batch))
        if not self.settled:
            self.validated = False
            return self._explore(rows, rng)[:room]
        unconfirmed = self._unconfirmed()
        if self.validated and not len(unconfirmed):
            return None
        if self.validated:
            return design.direct(contrasts, unconfirmed)[:room]
        fresh = self.batch * -(-4 // self.batch)
        self.validated = True
        dropped = ~contrasts.known & (self._probability <= 0.5)
        share = (
            np.where(dropped, P.get("vs", 0.75), 0.0) if dropped.any() else np.ones(len(dropped))
        )
        return design.mixed(contrasts, share, fresh, rng)[:room]

    @property
    def _probability(self) -> Array:
        return np.max([posterior.probability for posterior in self.posteriors], axis=0)

    def _unconfirmed(self) -> NDArray[np.intp]:
        """The factors that may be important, and that the equations do not fit exactly."""
        if self.contrasts.stochastic:
            return np.empty(0, dtype=np.intp)
        loose = [(p.probability > 0.2) & (p.variance > P["conf"] ** 2) for p in self.posteriors]
        return np.flatnonzero(np.any(loose, axis=0))

    def _explore(self, rows: int, rng: np.random.Generator) -> Array:
        contrasts, risk = self.contrasts, self.risk
        size = len(risk)
        order = np.argsort(-risk, kind="stable")
        order = order[~contrasts.known[order]]
        doubtful = order[np.cumsum(risk[order][::-1])[::-1] > P["stop"] / 2]
        dense = (
            contrasts.count >= P["dmin"] and risk[doubtful].sum() > P["dense"] * len(doubtful) > 4
        )
        self.dense |= dense and contrasts.count > len(doubtful) / 2
        if contrasts.stochastic:
            share = design.shares(self.posteriors, P["stop"] / len(self.posteriors), [])
            if dense or size <= P["few"]:
                share[doubtful] = 1
            return design.mixed(contrasts, share, rows, rng)
        if size <= P["few"]:
            return design.direct(contrasts, np.sort(order))
        late = contrasts.count >= P["late"] * size and contrasts.count + len(doubtful) > self.limit
        if dense or late:
            alone = doubtful[
                : self.batch * max(1, min(contrasts.count, len(doubtful), 1500) // (3 * self.batch))
            ]
        else:
            top = order[: max(1, rows // 2) if contrasts.count >= 8 else 0]
            alone = top[risk[top] > max(P["dr"] * risk.sum(), P["stop"] / 3)]
        x = design.direct(contrasts, alone)
        share = design.shares(self.posteriors, P["stop"] / len(self.posteriors), alone)
        share[alone] = 0
        fill = max(rows - len(x), -len(x) % self.batch) if share.any() else 0
        return np.vstack([x, design.mixed(contrasts, share, fill, rng)])
