"""Where runs fail, judged from the runs at hand, and how to say that."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sbstats.exceptions import AssumptionWarning
from sbstats.factors import Space
from sbstats.runs.record import Region
from sbstats.runs.study import Study
from sbstats.text import plural

# The chance of naming a factor when failures are scattered.
_ALPHA = 0.02
# A region is sought around all failures, and around most, since some may have another cause.
_COVERAGES = (1.0, 0.8)
# With more failures than this, the part of the space that the answer leaves out is no detail.
_FREQUENT = 0.1
# One or two failures say nothing on their frequency.
_FEWEST_TO_WARN = 3


def of_study(study: Study) -> list[Region]:
    """The regions that `locate_failures` found, or else those that the runs at hand show."""
    if study.failure_regions is not None:
        return study.failure_regions
    runs = [run for run in study.used if run not in study.probes]
    failed = np.array([run.error is not None for run in runs], dtype=bool)
    if not failed.any():
        return []
    region = region_among(study.space, study.points(runs), failed)
    return [region] if region else []


def region_among(space: Space, points: np.ndarray, failed: np.ndarray) -> Region:
    """The units at one end of which the failures gather, by Fisher's exact test.

    Units are added one at a time, each tested among the runs inside the region so far, with
    Bonferroni's correction for all units, ends and coverages.
    """
    region: dict[int, str] = {}
    scores, units, sides = _directions(space, points)
    while failed.any() and not failed.all():
        ordered = np.sort(scores[failed], axis=0)
        cuts = ordered[[int((1 - share) * len(ordered) + 1e-9) for share in _COVERAGES]]
        inside = np.hstack([scores >= cut for cut in cuts])
        pvalues = _fisher(inside[failed].sum(0), inside.sum(0), int(failed.sum()), len(failed))
        columns = np.tile(np.arange(len(units)), len(cuts))
        pvalues[np.isin(units[columns], list(region))] = 1
        best = int(np.argmin(pvalues))
        alike = (inside == inside[:, [best]]).all(axis=0)
        # The runs cannot tell apart units that always moved together.
        if pvalues[best] * len(pvalues) > _ALPHA or len(set(units[columns[alike]])) > 1:
            break
        unit, keep = int(units[columns[best]]), inside[:, best]
        region[unit] = word_for(space, unit, sides[columns[best]], points[keep & failed][0, unit])
        points, scores, failed = points[keep], scores[keep], failed[keep]
    return region


def _directions(space: Space, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A score for each end of each unit, or each of its labels, with that unit and its side."""
    ordered = np.flatnonzero(~space.unordered)
    scores = [points[:, ordered], -points[:, ordered]]
    units, sides = [*ordered, *ordered], [1] * len(ordered) + [-1] * len(ordered)
    for unit in np.flatnonzero(space.unordered):
        levels = np.unique(points[:, unit])
        scores.append(points[:, [unit]] == levels)
        units, sides = units + [unit] * len(levels), sides + [0] * len(levels)
    return np.hstack(scores), np.array(units), np.array(sides)


def _fisher(hits: np.ndarray, inside: np.ndarray, failures: int, runs: int) -> np.ndarray:
    """The chance of at least `hits` failures among `inside` runs, if failures fall at random."""
    from scipy.stats import hypergeom

    pairs, of_column = np.unique(np.stack([hits, inside]), axis=1, return_inverse=True)
    return hypergeom.sf(pairs[0] - 1, runs, failures, pairs[1])[of_column.ravel()]


def word_for(space: Space, unit: int, side: int, coded: float) -> str:
    """How a unit stands in a failed run: high, low, near a value if `side` is 0, or its label."""
    if side and not space.unordered[unit]:
        return "high" if side > 0 else "low"
    point = space.centre.copy()
    point[unit] = coded
    value = space.typed(space.values(point)).tolist()[space.leaders[unit]]
    return repr(value) if space.n_values[unit] else f"near {value:.3g}"


def in_words(space: Space, regions: Sequence[Region]) -> str:
    """The regions as in "fails when p11 is high and p40 low"."""
    clauses = []
    for region in regions:
        parts = [
            f"{space.name(unit)} {'' if at and region[unit] in ('high', 'low') else 'is '}"
            f"{region[unit]}"
            for at, unit in enumerate(sorted(region))
        ]
        clauses.append(" and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]])))
    return "fails when " + ", or when ".join(clauses)


def review(study: Study, regions: Sequence[Region]) -> tuple[list[Warning], list[str]]:
    """The warnings and the notes that a study's failed runs call for."""
    failed = study.failed_runs()
    if not (study.simulates or study.skips_failures) and (n := study.rows.count_failed()):
        return [], [
            f"The table records {plural(n, 'failed run')}, so the answer holds only where the "
            "simulator works. With on_failure='skip', the results say which factors go with "
            "failure."
        ]
    if not failed:
        note = f"No run failed. It took {plural(len(study.probes), 'run')} to look for failures."
        return [], [note] if study.probes else []
    count = sum(run not in study.probes for run in failed)
    total = len(study.used) - len(study.probes)
    if regions:
        cause = f"The simulator {in_words(study.space, regions)}."
    elif study.failure_regions is not None:
        cause = "The failures seem to be scattered: no factor goes with them."
    else:
        cause = "These runs do not show a factor that goes with failure."
    note = (
        f"{count:,} of {plural(total, 'run')} failed and {'was' if count == 1 else 'were'} "
        f"skipped, so the answer holds only where the simulator works. {cause}"
    )
    if not count:
        note = (
            f"None of the screening's {plural(total, 'run')} failed, but a run near a corner of "
            f"the space did. The answer holds only where the simulator works. {cause}"
        )
    if study.probes:
        note += (
            f" Looking for the cause took {plural(len(study.probes), 'more run')}, of which "
            f"{len(failed) - count} failed."
        )
    notes = [f"{note} The failed runs and their errors are in failed_runs."]
    if count < _FEWEST_TO_WARN or count <= _FREQUENT * total:
        return [], notes
    warning = AssumptionWarning(
        f"Failures are frequent: {count / total:.0%} of the runs failed. A factor that matters "
        "only where the simulator fails is not found. Mend the simulator, or narrow the bounds to "
        "where it works."
    )
    return [warning], notes
