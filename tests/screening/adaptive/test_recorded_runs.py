"""Adaptive screening from tables and logs: its own, and those of other designs."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import release_samples as samples
from _cases import hidden, sparse
from helpers import run_elsewhere, shuffled, table_loop
from runs.regression_method import Counted
from studies import (
    any_warning,
    assert_finds,
    assert_totals,
    cube,
    own_noise,
    random_table,
    usually,
    warned,
)
from threadpoolctl import threadpool_limits

import sbstats as sb

pytestmark = any_warning
CUBE = cube(25)


def curved(x):
    return 5 * x.p1 + 20 * (x.p2 - 0.5) ** 2 + 12 * (x.p3 - 0.5) * (x.p4 - 0.5)


def rough(x):
    return 5 * x.p3 + 4 * (x.p11 > 0.6) + 3 * np.sin(6 * x.p7) * x.p8


@pytest.fixture(scope="module")
def whole():
    res = sb.screen(rough, CUBE, 1)
    assert res.n_rounds > 1
    return res


@pytest.mark.parametrize(
    ("case", "seeded"),
    [(sparse(1, 40, 3), False), (sparse(1, 20, 3), True), (hidden("Branin", 0, 10), False)],
)
def test_a_shuffled_table_gives_the_functions_answer(case, seeded):
    def make(source):
        return sb.AdaptiveScreening(source, case.factors, case.threshold, stochastic=seeded)

    def noisy(x, seed):  # A table may change the last bit of a value.
        return case.simulate(x) + 0.3 * own_noise(x.round(9), seed)

    simulate = noisy if seeded else case.simulate
    direct = make(simulate).fit()
    looped, _ = table_loop(make, simulate, case.factors, seeded, mangle=shuffled)
    assert looped.nobs == direct.nobs
    pd.testing.assert_series_equal(looped.params, direct.params)


def test_workers_do_not_change_the_design(whole):
    with ThreadPoolExecutor(3) as workers:
        pd.testing.assert_frame_equal(sb.screen(rough, CUBE, 1, executor=workers).runs, whole.runs)


@pytest.mark.parametrize("done", [0.2, 0.9, 1])
def test_resuming_repeats_no_run_and_ends_as_an_unbroken_study(whole, done, tmp_path):
    simulate, log, budget = Counted(rough), tmp_path / "runs.csv", int(done * whole.nobs)
    stopped = sb.screen(simulate, CUBE, 1, max_runs=budget, log=log)
    assert stopped.nobs == budget and stopped.status == ("finished" if done == 1 else "budget")
    with threadpool_limits(2):
        resumed = sb.screen(simulate, CUBE, 1, log=log)
    assert len(simulate.calls) == len(pd.read_csv(log)) == whole.nobs
    pd.testing.assert_frame_equal(resumed.runs, whole.runs)
    assert (resumed.important, resumed.n_rounds) == (whole.important, whole.n_rounds)


def test_the_first_runs_of_a_study_lead_to_the_rest(whole):
    pd.testing.assert_frame_equal(sb.screen(rough, CUBE, 1, runs=whole.runs[:21]).runs, whole.runs)


@pytest.mark.parametrize("max_runs", [None, 200])
def test_the_same_call_with_a_table_and_a_log_adds_nothing(max_runs, tmp_path):
    simulate, log, old = Counted(rough), tmp_path / "runs.csv", random_table(50, 25, rough, 0)
    first = sb.screen(simulate, CUBE, 1, runs=old, log=log, max_runs=max_runs)
    made, text = len(simulate.calls), log.read_text()
    again = sb.screen(simulate, CUBE, 1, runs=old, log=log, max_runs=max_runs)
    assert len(simulate.calls) == made == first.nobs - 50 and log.read_text() == text
    assert (again.nobs, again.important) == (first.nobs, first.important)


@usually
def test_the_runs_of_another_seed_are_adopted(seed):
    res = sb.screen(curved, CUBE, 1, seed=seed)
    other = sb.screen(shuffled(res.runs), CUBE, 1, seed=seed + 1)
    assert_finds(other, res.important)
    assert other.nobs == res.nobs


@pytest.mark.parametrize("sign", ["", "+"])
@usually
def test_random_runs_show_curves_and_pairs_with_no_new_run(sign, seed):
    res = sb.screen(random_table(150, 25, curved, seed), dict.fromkeys(CUBE, (0, 1, sign)), 1)
    totals = np.sqrt(12 * pd.Series({"p1": 25 / 12, "p2": 400 / 180, "p3": 1, "p4": 1}))
    assert_totals(res, totals.to_dict())
    assert res.nobs == 150 and np.allclose(res.total_effects[totals.index], totals, rtol=0.01)


@usually
def test_a_table_that_is_enough_costs_a_simulator_no_run(seed):
    simulate = Counted(curved)
    res = sb.screen(simulate, CUBE, 1, runs=random_table(150, 25, curved, seed))
    assert_finds(res, ["p1", "p2", "p3", "p4"])
    assert not simulate.calls


@usually
def test_a_table_that_is_not_enough_says_what_is_known_and_asks_for_the_rest(seed):
    def simulate(x):
        return 40 * x.p0 + rough(x)

    table = random_table(30, 25, simulate, seed)
    res = sb.screen(table, CUBE, 1)
    assert not res.converged and "p0" in res.important and res.undecided
    assert 0 < len(res.next_runs) <= res.runs_to_go
    assert res.next_runs.merge(table, on=list(CUBE)).empty


@pytest.mark.parametrize("design", ["morris", "sobol"])
@usually
def test_the_samples_of_other_methods_settle_a_linear_model(design, seed):
    sample = pytest.importorskip(f"SALib.sample.{design}").sample
    problem = {"num_vars": 20, "names": list(cube(20)), "bounds": [[0, 1]] * 20}
    options = {"calc_second_order": False} if design == "sobol" else {}
    values = sample(problem, 8, seed=seed + 1, **options)
    table = pd.DataFrame(values, columns=problem["names"])
    table["y"] = values @ np.r_[5, 3, np.full(18, 0.01)]
    assert_totals(sb.screen(table, sb.Factors.from_salib(problem)), {"p0": 5, "p1": 3})


@usually
def test_an_effect_that_random_runs_cannot_follow_is_not_cleared_in_silence(seed):
    # p2 has a total effect of 2.4.
    table = random_table(150, 25, lambda x: 10 * x.p1 + np.sin(90 * x.p2), seed)
    res = sb.screen(table, CUBE, 1.5)
    assert "p1" in res.important
    assert "p2" not in res.unimportant or res.warnings


@usually
def test_a_range_that_a_table_does_not_cover_is_never_cleared(seed):
    def simulate(x):
        return 5 * x.p3 - 4 * x.p11 + 60 * np.maximum(x.p9 - 0.8, 0)

    old = random_table(100, 25, 0, seed).assign(p9=lambda x: 0.8 * x.p9, y=simulate)
    res = sb.screen(old, CUBE, 1)
    assert res.undecided == ["p9"] and res.upper_limits["p9"] == np.inf
    assert warned(res, "No run covers a part of the range of 'p9'")
    assert (res.next_runs["p9"] > 0.8).any()
    assert_finds(sb.screen(simulate, CUBE, 1, runs=old, seed=seed), ["p3", "p9", "p11"])


def test_a_table_that_the_first_release_finished_with_a_wrong_sign_stays_finished():
    released = sb.load(samples.FOLDER / "screen-wrong-sign.pickle")
    res = sb.screen(released.runs, samples.factors(), 2)
    assert res.converged and res.important == released.important and warned(res, "untested")


@pytest.mark.parametrize("name", ["screen", "screen-signs"])
@usually
def test_confirming_a_table_of_the_first_release_finds_a_curved_effect(name, seed):
    def simulate(x):  # It equals the recorded response at the bounds and the centre.
        return samples.exact(x) + 3 * np.sin(2 * np.pi * x["f8"]) * (0 < x["f8"] < 1)

    factors = samples.factors() if "signs" in name else samples.unsigned()
    runs = pd.read_csv(samples.FOLDER / f"{name}.csv")
    runs = runs[runs["f8"].isin([0, 0.5, 1])].filter(["run", *factors.names, "y"])
    while not (res := sb.screen(runs, factors, 2, confirm=True, seed=seed)).converged:
        runs = pd.concat([runs, run_elsewhere(res.next_runs, simulate, factors)])
    assert set(res.important) == {*samples.IMPORTANT, "f8"}
