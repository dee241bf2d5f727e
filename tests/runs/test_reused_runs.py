"""Earlier runs are copied to a log once, and count once."""

import numpy as np
import pandas as pd
import pytest
from stateless_method import Rounds

import sbstats as sb

FACTORS = sb.Factors({"a": (0, 1), "b": (2, 7), "c": (1e-3, 1e3)})


@pytest.mark.filterwarnings("ignore::sbstats.exceptions.SbstatsWarning")
@pytest.mark.parametrize(
    "saved",
    [
        lambda runs: runs,
        lambda runs: runs.assign(run=1 + np.arange(len(runs)) % 4),
        lambda runs: runs.assign(y=runs["y"].round()),
        lambda runs: runs.assign(y=runs["y"].astype(object).mask(runs.index < 3, "failed")),
        lambda runs: pd.concat([runs[:5], runs[:5]]),
    ],
    ids=["bare", "numbers that clash", "few values", "failures", "replications"],
)
def test_the_same_call_neither_grows_the_log_nor_counts_a_run_twice(tmp_path, saved):
    old = sb.designs.latin_hypercube(FACTORS, 10)[FACTORS.names].reset_index(drop=True)
    old, log, calls = saved(old.assign(y=old["a"])), tmp_path / "runs.csv", []
    for _ in range(3):
        model = Rounds(lambda x: calls.append(x) or x["a"], FACTORS, total=16)
        res = model.fit(runs=old, log=log, on_failure="skip")
        assert (res.nobs + len(res.failed_runs), len(pd.read_csv(log)), len(calls)) == (16, 16, 6)
    assert list(tmp_path.iterdir()) == [log]
