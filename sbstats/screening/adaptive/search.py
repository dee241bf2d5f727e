"""The adaptive search, as a generator of batches."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sbstats.base import UNDECIDED
from sbstats.base.totals import TotalFindings
from sbstats.runs import Batch, Method, RunsUnavailable, Study
from sbstats.runs.diagnostics.failure_search import locate_failures
from sbstats.screening.adaptive.conclusion import conclude
from sbstats.screening.adaptive.evidence import Evidence
from sbstats.screening.adaptive.findings import blank_findings
from sbstats.screening.adaptive.monte_carlo import conclude_from_sample, random_sample
from sbstats.screening.adaptive.planner import Planner, first_point
from sbstats.screening.adaptive.settings import SearchSettings
from sbstats.screening.adaptive.two_level import conclude_from_bounds


def adaptive_search(study: Study, settings: SearchSettings) -> Method[TotalFindings]:
    """Screen by total effects, starting from the runs that the study has used already.

    Another method can hand over to this one with ``yield from``, and pass what it returns to
    `AdaptiveResults`.
    """
    criteria, from_sample = settings.criteria(study), None
    if not study.space.size:
        return blank_findings(study, criteria)
    if is_foreign(study):
        at_bounds = (
            None if study.simulates or settings.confirm else conclude_from_bounds(study, criteria)
        )
        if at_bounds is not None:
            study.adopt()
            return at_bounds
        if not study.used and (sample := random_sample(study)):
            from_sample = conclude_from_sample(study, sample, criteria)
            if _stands(from_sample, study, settings):
                study.adopt()
                return from_sample

    planner, finished = Planner(Evidence(study, criteria), settings), True
    while (batch := planner.propose()) is not None:
        # The opening marks a table as this search's own, so it is run even after a sample.
        if study.spare and not study.on_path(batch) and from_sample is None:
            study.adopt()
            planner = Planner(Evidence(study, criteria), settings)
            continue
        if planner.ranks and study.used and study.remaining < 1:
            break
        batch = _affordable(batch, study)
        try:
            planner.learn(batch, (yield batch))
        except RunsUnavailable:
            if from_sample is not None:
                study.adopt()
                return from_sample
            finished = False
            break
        from_sample = None
    found = conclude(planner.evidence, finished=finished)
    if finished:
        yield from locate_failures(study)
    return found


def is_foreign(study: Study) -> bool:
    """Whether there are recorded runs, none of which began a search with this seed."""
    if not study.spare:
        return False
    point = first_point(study)
    begun = (np.abs(study.points(study.good_runs()) - point) < 1e-3).all(axis=1).any()
    seeded = Batch(point[None], common_seeds=study.stochastic)
    return not (begun or study.on_record(seeded).all())


def _stands(found: TotalFindings, study: Study, settings: SearchSettings) -> bool:
    """Whether a sample's answer needs no more runs. A simulator settles what a warning leaves."""
    is_open = found.thresholds is not None and (found.status.max(axis=1) == UNDECIDED).any()
    return not (settings.confirm or is_open or (study.simulates and found.warnings))


def _affordable(batch: Batch, study: Study) -> Batch:
    """As much of the batch as the budget allows, or all of it if it allows none."""
    if study.remaining < 1 or study.cost(batch) <= study.remaining:
        return batch
    count = int(study.remaining)
    numbers = np.broadcast_to(np.asarray(batch.replications), len(batch.points))
    return replace(batch, points=batch.points[:count], replications=numbers[:count])
