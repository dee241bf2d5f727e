"""A small method that can do without any run and takes curves, to test the runner by itself."""

import numpy as np

from sbstats.base import IMPORTANT, UNIMPORTANT, Findings, Model, ScreeningResults
from sbstats.factors.space import KINDS
from sbstats.runs import Batch, RunsUnavailable
from sbstats.runs.diagnostics.failure_search import locate_failures
from sbstats.runs.sampling import replacing_failures

N_RUNS = 30


class Regression(Model):
    """Least squares on random points. An effect is a root mean square, and matters above 0.5."""

    _takes_curves = True

    def _method(self, study):
        space, rng = study.space, np.random.default_rng(study.seed)
        found = Findings.blank("Regression", space.size, len(study.responses))
        try:
            x, y = yield from replacing_failures(
                Batch(space.draw(N_RUNS, rng)), lambda failed, _: space.draw(len(failed), rng)
            )
        except RunsUnavailable:
            return found
        effects = 2 * np.linalg.lstsq(np.c_[np.ones(len(x)), x], y, rcond=None)[0][1:]
        found.effects = found.limits = np.column_stack(
            [np.sqrt(np.mean(effects[:, part] ** 2, axis=1)) for part in study.entries]
        )
        found.status = np.where(found.limits > 0.5, IMPORTANT, UNIMPORTANT)
        yield from locate_failures(study)
        return found

    def _results(self, findings, record):
        return ScreeningResults(self, record, findings)


class WithGaps(Regression):
    """The same on any recorded runs, with each response fitted to the rows that have it."""

    _takes_gaps = True
    _handles = KINDS

    def _method(self, study):
        found = Findings.blank("Regression", study.space.size, len(study.responses))
        if study.simulates or not study.spare:
            try:
                yield Batch(study.space.draw(N_RUNS, np.random.default_rng(0)), may_fail=True)
            except RunsUnavailable:
                return found
        x, y = study.adopt()
        for at, part in enumerate(study.entries):
            rows = ~np.isnan(y[:, part]).all(axis=1)
            slopes = np.linalg.lstsq(np.c_[np.ones(len(x)), x][rows], y[rows, part], rcond=None)[0]
            found.effects[:, at] = 2 * np.abs(slopes[1:]).max(axis=1)
        found.limits = found.effects
        found.status = np.where(found.limits > 0.5, IMPORTANT, UNIMPORTANT)
        return found


class Counted:
    """A function that records the points it is called at."""

    def __init__(self, function):
        self.function, self.calls = function, []

    def __call__(self, x):
        self.calls.append(tuple(x))
        return self.function(x)


def prose(results):
    """The summary as one line."""
    return " ".join(str(results.summary()).split())
