"""A method that plans fixed rounds from the runs so far and lets runs be late."""

import numpy as np

from sbstats.base import Findings, Model, ScreeningResults
from sbstats.runs import Batch, RunsUnavailable


class Rounds(Model):
    """Asks for random points until `total` runs are made. `seen` has what each round knew."""

    def __init__(self, source, factors, total=24, size=8, batch_size=None, think=None, **options):
        super().__init__(source, factors, **options)
        self.total, self.size, self.batch_size = total, size, batch_size
        self.think, self.seen = think, []

    def _method(self, study):
        study.adopt()
        try:
            while (asked := len(study.used) + len(study.outstanding)) < self.total:
                self.seen.append((len(study.used), len(study.outstanding), study.remaining))
                if self.think:
                    self.think(study)
                count = min(self.size, self.total - asked)
                points = study.space.draw(count, np.random.default_rng([study.seed, asked]))
                yield Batch(points, may_fail=True, may_be_late=True)
            yield Batch(np.empty((0, study.space.size)), may_fail=True)
        except RunsUnavailable:
            pass
        return Findings.blank("Rounds", study.space.size, len(study.responses))

    def _results(self, findings, record):
        return ScreeningResults(self, record, findings)
