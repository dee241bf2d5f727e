"""The adaptive search, as a generator of batches."""

from __future__ import annotations

import math
import sys
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import numpy as np

from sbstats.base import settings
from sbstats.base.settings import PerResponse
from sbstats.exceptions import InputError
from sbstats.runs import Batch, Method, RunsUnavailable, Study
from sbstats.screening.adaptive.contrasts import Contrasts
from sbstats.screening.adaptive.findings import AdaptiveFindings, conclude
from sbstats.screening.adaptive.planner import Planner
from sbstats.screening.adaptive.posterior import Posterior
from sbstats.screening.adaptive.prior import Array

# Without a threshold, a working one is lowered whenever fewer clear mistakes are expected,
# until it is this far below the largest contrast.
_RANKED, _DEEPEST = 0.5, 1e-6


def adaptive_search(
    study: Study, threshold: PerResponse | None, *, interactions: bool = True, batch_size: int = 8
) -> Method[AdaptiveFindings]:
    """Screen without signs, starting from the runs that the study has used already.

    Another method can hand over to this one with ``yield from``, and pass what it returns to
    `AdaptiveResults`. The settings are those of `AdaptiveScreening`.
    """
    if threshold is None and math.isinf(study.remaining):
        raise InputError(
            "Nothing says when to stop. Give a threshold, the effect above which a factor "
            "matters, or call fit(max_runs=...) to rank the factors within a budget."
        )
    thresholds = None
    if threshold is not None:
        thresholds = settings.by_response("threshold", threshold, study.responses)
    search = _Search(study, thresholds, interactions, batch_size)
    search.restart(*study.history(), trust=False)
    finished = True
    while (x := search.planner.propose()) is not None:
        batch = search.affordable(x)
        if study.spare and not _on_path(study, batch):
            search.restart(*study.adopt(), trust=True)
            continue
        if thresholds is None and study.used and study.cost(batch) > study.remaining:
            break
        try:
            y = yield batch
        except RunsUnavailable:
            finished = False
            break
        search.learn(batch.points, y)
        if len(batch.points) < len(x) * (1 + interactions):
            search.planner.validated = False
    return conclude(search.planner, study.responses, thresholds, finished=finished)


def _on_path(study: Study, batch: Batch) -> bool:
    """Whether the record holds the batch, or ends part of the way through it."""
    recorded = study.on_record(batch)
    return bool(recorded.all() or recorded.sum() >= study.spare)


class _Search:
    """The equations so far, their posteriors, and the planner that reads them."""

    def __init__(
        self, study: Study, thresholds: Array | None, mirrors: bool, batch_size: int
    ) -> None:
        self.study, self.thresholds = study, thresholds
        self.mirrors, self.batch_size = mirrors, batch_size

    def restart(self, points: Array, y: Array, *, trust: bool) -> None:
        """Condition on these runs and no others."""
        study = self.study
        self.contrasts = Contrasts(
            study.space, len(study.responses), mirrors=self.mirrors, stochastic=study.stochastic
        )
        self._largest = np.zeros(len(study.responses))
        self.planner = Planner(
            self.contrasts,
            [self._posterior(at) for at in range(len(study.responses))],
            batch_size=self.batch_size,
            seed=study.seed,
        )
        if study.stochastic and math.isfinite(study.remaining):
            self.planner.limit = sys.maxsize
        if len(points):
            self.learn(points, y, effort=5)
            self.planner.inherit(trust=trust)

    def _posterior(self, at: int) -> Posterior:
        threshold = self._largest[at] / 4 if self.thresholds is None else self.thresholds[at]
        signs = self.study.space.signs(self.study.responses[at])
        return Posterior(self.contrasts, at, float(threshold) or 1.0, signs)

    def learn(self, points: Array, y: Array, effort: int = 1) -> None:
        """Condition on more runs."""
        self.contrasts.add(points, y)
        with _one_thread():
            for at, posterior in enumerate(self.planner.posteriors):
                if self.thresholds is None:
                    self._rank(at, effort)
                else:
                    posterior.update(effort)

    def _rank(self, at: int, effort: int) -> None:
        """Update a posterior, and lower its working threshold as far as the runs resolve."""
        contrasts, posteriors = self.contrasts, self.planner.posteriors
        if not self._largest[at]:
            seen = np.append(contrasts.z[:, at], contrasts.measured[contrasts.known, at])
            self._largest[at] = np.abs(seen).max(initial=0)
            posteriors[at] = self._posterior(at)
        posterior = posteriors[at]
        posterior.update(effort)
        while (
            (self.planner.informed or contrasts.known.all())
            and posterior.risk.sum() < _RANKED
            and posterior.threshold > _DEEPEST * self._largest[at] > 0
        ):
            posterior.lower_threshold(2)

    def affordable(self, x: Array) -> Batch:
        """The runs for as many of the equations as the budget allows, or for all if for none."""
        study, runs = self.study, 1 + self.mirrors
        if runs <= study.remaining < runs * len(x):
            x = x[: int(study.remaining) // runs]
        points = self.contrasts.points(x)
        if not study.stochastic:
            return Batch(points)
        # A pair shares a seed, so that noise common to its runs cancels. No two pairs do.
        return Batch(points, len(study.used) + np.arange(len(points)) // runs, self.mirrors)


def _one_thread() -> AbstractContextManager[Any]:
    """Threads slow small matrices down, and would make the design depend on their number."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
