"""Job slots and the number of waits."""

import numpy as np
import pandas as pd
import pytest
from studies import any_warning, assert_finds, cube, usually, warned

import sbstats as sb

pytestmark = any_warning
FACTORS, ACTIVE = sb.Factors.coded(20), ["x3", "x7", "x14"]


def ishigami(x):
    a, b, c = (np.pi * x[name] for name in ACTIVE)
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def by_function(seed, **settings):
    """The results, and the number of runs in each call of a vectorized simulator."""
    sizes = []

    def simulate(x):
        sizes.append(len(x))
        return ishigami(x)

    return sb.screen(simulate, FACTORS, 1.5, vectorized=True, seed=seed, **settings), sizes


def by_table(seed, lost=(), **settings):
    """The same through `next_runs`. Some rows of the first round may never come back."""
    table, sizes = pd.DataFrame(), []
    while len((res := sb.screen(table, FACTORS, 1.5, seed=seed, **settings)).next_runs):
        done = res.next_runs.assign(y=ishigami)
        table = pd.concat([table, done if sizes else done.drop(done.index[list(lost)])])
        sizes.append(len(done))
        assert len(sizes) < 30
    return res, sizes


@pytest.mark.parametrize(("study", "slots"), [(by_function, 7), (by_function, 64), (by_table, 64)])
def test_the_job_slots_are_filled_and_never_exceeded(study, slots):
    res, sizes = study(0, batch_size=slots)
    assert res.converged and res.n_rounds == len(sizes) and res.nobs == sum(sizes)
    assert max(sizes) == slots and np.mean(sizes) > 0.9 * slots


def test_an_absurd_number_of_slots_is_refused_before_any_run():
    with pytest.raises(sb.InputError, match="batch_size is 1,000,000,000"):
        sb.screen(lambda x: pytest.fail("A run was made."), FACTORS, batch_size=10**9)


@usually
def test_a_study_takes_a_few_large_rounds(seed):
    res, sizes = by_function(seed)
    assert_finds(res, ACTIVE)
    assert res.n_rounds == len(sizes) <= 7


@pytest.mark.parametrize(("study", "rounds"), [(by_function, 1), (by_function, 2), (by_table, 1)])
@usually
def test_fewer_waits_are_made_up_for_by_larger_rounds(study, rounds, seed):
    res, sizes = study(seed, max_rounds=rounds)
    assert res.n_rounds == len(sizes) <= rounds
    assert set(res.important) == set(ACTIVE)


def test_one_round_takes_the_whole_budget():
    assert by_function(0, max_rounds=1, max_runs=90)[1] == [90]


def test_too_few_waits_for_the_slots_leave_factors_undecided():
    res, sizes = by_function(0, max_rounds=2, batch_size=6)
    assert sizes == [6, 6] and not res.converged and warned(res, "undecided")


def test_a_study_whose_waits_are_spent_makes_no_more_on_resuming(tmp_path):
    settings = {"max_rounds": 2, "batch_size": 10, "log": tmp_path / "log.csv"}
    first, (again, sizes) = by_function(0, **settings)[0], by_function(0, **settings)
    assert not sizes and again.nobs == first.nobs


@pytest.mark.parametrize("lost", [0, 9])
@usually
def test_a_job_that_never_comes_back_holds_up_nothing(lost, seed):
    res, sizes = by_table(seed, [lost], batch_size=64)
    assert_finds(res, ACTIVE)
    assert res.n_rounds == len(sizes) and min(sizes) > 32


def test_a_budget_below_one_round_is_kept():
    res = sb.screen(lambda x: x.p0, cube(30), 0.5, max_runs=3)
    assert res.nobs <= 3 and len(res.undecided) == 30


@any_warning
@pytest.mark.filterwarnings("ignore:Failures are frequent")
def test_the_search_for_the_cause_of_failures_keeps_to_max_rounds():
    def simulate(x):
        return np.nan if x["p5"] > 0.85 else 3 * x["p0"]

    res = sb.screen(simulate, cube(12), 1, on_failure="skip", max_rounds=4)
    assert res.important == ["p0"] and len(res.failed_runs) and res.n_rounds <= 4
