"""A method may go on without a late run, and an ordinary study never does."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from stateless_method import Rounds
from waiting import soon

import sbstats as sb
from sbstats.runs.workers.lateness import Pace
from sbstats.runs.workers.pool import Threads

FACTORS = sb.Factors.coded(3)
PATIENCE = 60


@pytest.fixture
def threads(monkeypatch):
    monkeypatch.setattr(Threads, "slack", 0.1)
    with ThreadPoolExecutor(8) as pool:
        yield pool


class Straggler:
    """Its first run lasts until it is released. It counts the runs that are under way."""

    def __init__(self, fails=False):
        self.released, self.calls, self.fails = threading.Event(), itertools.count(), fails
        self.running, self.most = set(), 0

    def __call__(self, x):
        self.running.add(call := next(self.calls))
        self.most = max(self.most, len(self.running))
        time.sleep(0.01)
        assert call or self.released.wait(PATIENCE)
        self.running.remove(call)
        return float("nan") if self.fails and not call else x["x1"]

    def release_after(self, runs):
        return lambda study: len(study.used) >= runs and self.released.set()


@pytest.mark.parametrize("slots", [None, 4])
def test_a_straggler_holds_up_nobody_and_is_used_in_the_end(threads, tmp_path, slots):
    simulate = Straggler()
    model = Rounds(simulate, FACTORS, 16, 4, batch_size=slots, think=simulate.release_after(11))
    res = model.fit(executor=threads, log=tmp_path / "runs.csv", max_runs=20)
    assert [remaining for *_, remaining in model.seen] == [20, 16, 12, 8]
    assert [late for _, late, _ in model.seen] == [0, 1, 1, 1]
    assert (res.nobs, res.n_rounds, next(simulate.calls)) == (16, 4, 16)
    assert sorted(pd.read_csv(tmp_path / "runs.csv")["run"]) == list(range(1, 17))
    assert res.runs["y"].equals(res.runs["x1"]) and simulate.most <= (slots or 5)
    assert [file.name for file in tmp_path.iterdir()] == ["runs.csv"]


def test_a_run_that_ends_during_a_fit_is_logged_at_once_but_not_yet_used(threads, tmp_path):
    simulate, log, noted = Straggler(), tmp_path / "runs.csv", []

    def think(study):
        if study.outstanding:
            simulate.released.set()
            soon(lambda: len(log.read_text().splitlines()) == 5)
            noted.append((len(pd.read_csv(log)), len(study.good_runs())))

    assert Rounds(simulate, FACTORS, 8, 4, think=think).fit(executor=threads, log=log).nobs == 8
    assert noted == [(4, 3)]


@pytest.mark.filterwarnings("ignore::sbstats.exceptions.SbstatsWarning")
@pytest.mark.parametrize("on_failure", ["raise", "skip"])
def test_a_late_failure_is_a_failure_like_any_other(threads, on_failure):
    simulate = Straggler(fails=True)
    model = Rounds(simulate, FACTORS, 8, 4, think=simulate.release_after(3))
    if on_failure == "skip":
        res = model.fit(executor=threads, on_failure="skip")
        assert (res.nobs, len(res.failed_runs)) == (7, 1)
    else:
        with pytest.raises(sb.SimulationError, match="NaN") as caught:
            model.fit(executor=threads)
        assert len(caught.value.runs) == 7


def test_a_budget_that_ends_a_study_loses_no_late_run(threads, tmp_path):
    simulate, log = Straggler(), tmp_path / "runs.csv"
    model = Rounds(simulate, FACTORS, 8, 4, think=simulate.release_after(3))
    assert model.fit(executor=threads, log=log, max_runs=7).status == "budget"
    assert len(pd.read_csv(log)) == 4


@pytest.mark.parametrize("workers", [3, 8])
def test_quick_runs_give_the_same_study_on_any_workers(workers):
    def simulate(x):
        time.sleep(0.002 + 0.02 * (x["x2"] > 0))
        return x["x1"]

    model = Rounds(simulate, FACTORS)
    with ThreadPoolExecutor(workers) as pool:
        runs = model.fit(executor=pool).runs
    assert not any(late for _, late, _ in model.seen)
    assert runs.equals(Rounds(lambda x: x["x1"], FACTORS).fit().runs)


@pytest.mark.parametrize(
    ("seconds", "uneven"),
    [
        (range(1, 11), True),
        ([0.005 * n for n in range(1, 11)], False),
        ([60, 70, 80, 90] * 3, False),
        ([1] * 19 + [100], False),
    ],
)
def test_only_slow_runs_of_very_different_lengths_are_uneven(seconds, uneven):
    pace = Pace()
    for each in seconds:
        pace.note(each)
    assert pace.is_uneven() == uneven


def test_a_method_sees_the_unfilled_rows_of_a_table_and_can_end_its_budget():
    table = pd.DataFrame({"run": [1, 2, 3], "x1": [1, 0.5, 0], "x2": 0, "x3": 0})
    listed = []

    def think(study):
        listed.extend(study.listed())
        study.end_budget()

    model = Rounds(table.assign(y=[1, None, "failed"]), FACTORS, 6, think=think)
    res = model.fit(on_failure="skip")
    assert [part.tolist() for part in listed] == [[2], [[0.5, 0, 0]]]
    assert (res.status, res.next_runs["run"].tolist()) == ("budget", [4, 5, 6, 7])


def test_runs_that_are_still_going_show_that_times_are_uneven():
    pace = Pace()
    for _ in range(4):
        pace.note(100)
    assert not pace.is_uneven([time.monotonic() - 1] * 4)
    assert pace.is_uneven([time.monotonic() - 300] * 4)
