"""Noise is not taken for an effect, nor an effect for noise."""

import numpy as np
import pytest
from _cases import NOISES, events, hidden_in_noise, interaction_in_noise, linear, sparse
from runs.regression_method import prose
from scipy import stats
from studies import (
    any_warning,
    assert_changes,
    assert_finds,
    assert_totals,
    cube,
    fit,
    integer,
    own_noise,
    switches,
    usually,
    warned,
)

import sbstats as sb

pytestmark = any_warning


def noisy(mean, size=0.3):
    return lambda x, seed: float(mean(x)) + size * own_noise(x, seed)


@usually
def test_overwhelming_noise_leaves_factors_undecided(seed):
    res = fit(linear([2, 0, 0], noise=100), seed, max_runs=80)
    assert len(res.undecided) == 3 and not res.converged and warned(res, "lessen the noise")


@usually
def test_noise_alone_gives_no_factor_a_share(seed):
    assert not sb.screen(own_noise, cube(8), seed=seed, max_runs=80).important


@usually
def test_a_noisy_search_stops_when_nothing_is_undecided(seed):
    res = fit(sparse(seed, 40, 3, noise=0.3), seed, max_runs=5000)
    assert res.converged and not res.undecided and res.nobs < 200


@pytest.mark.parametrize(
    ("kind", "noise"),
    [
        *(("pair", noise) for noise in NOISES),
        *((kind, "independent") for kind in ["waves", "triple", "fast wave"]),
        ("triple", "partly common"),
    ],
)
@usually
def test_an_effect_without_a_slope_is_found_in_noise(kind, noise, seed):
    case = interaction_in_noise(kind, noise, seed, size=20)
    res = fit(case, seed, max_runs=400)
    assert res.converged and not case.mistakes(res.important)
    # Such a factor has a total effect of 3, by the variance of its term.
    assert np.allclose(res.total_effects[case.total == 3], 3, rtol=0.5)


@usually
def test_noise_that_a_common_seed_removes_blurs_no_slope(seed):
    case = interaction_in_noise("fast wave", "common", seed, size=20)
    res, straight = fit(case, seed), case.mean != 0
    assert res.runs["seed"].duplicated().any()
    assert np.allclose(
        res.params[res.total_effects.index[straight]], case.mean[straight], rtol=0.05
    )
    assert np.allclose(res.total_effects[straight], case.total[straight], rtol=0.05)


@usually
def test_a_factor_that_only_scales_the_noise_is_not_important(seed):
    def simulate(x, seed):
        return 3 * x.p0 + 2 * x.p1 * np.random.default_rng(seed).normal()

    assert sb.screen(simulate, cube(8), 1, seed=seed, max_runs=150).important == ["p0"]


@pytest.mark.parametrize("settings", [{"interactions": True}, {"batch_size": 1}, {"batch_size": 3}])
@usually
def test_a_noisy_search_ends_whatever_the_shape_of_the_batches(settings, seed):
    case = interaction_in_noise("fast wave", "independent", seed, size=10)
    res = fit(case, seed, max_runs=600, **settings)
    assert res.converged and not case.mistakes(res.important)


@usually
def test_rare_spikes_in_a_curved_model_are_not_laid_on_idle_factors(seed):
    case = hidden_in_noise("Welch", "spiky", seed, among=30)
    res = fit(case, seed, max_runs=200)
    assert not case.mistakes(res.important, res.undecided)


@usually
def test_a_cubic_effect_in_heavy_noise_is_not_laid_on_idle_factors(seed):
    simulate = noisy(lambda x: 5 * x.x1**3 - 2.5 * x.x1, 1)
    res = sb.screen(simulate, sb.Factors.coded(10), 1, seed=seed, max_runs=200)
    assert res.important == ["x1"]
    assert_changes(res, {"x1": 5})  # Its least-squares line rises by only 1.


@usually
def test_a_strong_interaction_in_noise_of_the_size_of_the_threshold(seed):
    res = sb.screen(noisy(lambda x: 3 * x.x2 * x.x3), sb.Factors.coded(10), 0.3, seed=seed)
    assert_totals(res, dict.fromkeys(["x2", "x3"], 12**0.5))


@pytest.mark.parametrize(
    ("kind", "common"),
    [("coin", True), ("rare event", True), ("count", False), ("coin without effects", True)],
)
@usually
def test_outputs_that_tie_by_luck_neither_clear_nor_blame_a_factor(kind, common, seed):
    case = events(kind, common, seed, size=10)
    res = fit(case, seed, max_runs=150)
    assert not case.mistakes(res.important, res.undecided)


@usually
def test_a_flat_output_that_ignores_its_seed_is_not_taken_for_a_coin(seed):
    res = sb.screen(lambda x, seed: float(x.x3 > 0.4), sb.Factors.coded(20), 0.3, seed=seed)
    assert res.important == ["x3"] and res.nobs < 200


@pytest.mark.parametrize(
    ("mean", "size", "important"),
    [
        (lambda x: 3 * x.s0, 4, ["s0"]),
        (lambda x: 3 * (x.s0 != x.s1), 4, ["s0", "s1"]),
        (lambda x: 6 * x.iloc[:3].all(), 4, ["s0", "s1", "s2"]),
        (lambda x: 2 * x.s3 - 3 * x.s17 + 2.5 * x.s30, 40, ["s3", "s17", "s30"]),
    ],
)
@usually
def test_switches_are_told_apart_in_noise(mean, size, important, seed):
    assert_finds(sb.screen(noisy(mean), switches(size), 1, seed=seed, max_runs=200), important)


@pytest.mark.parametrize("values", [2, 3])
@usually
def test_a_checksum_of_integers_is_found_in_noise(values, seed):
    simulate = noisy(lambda x: 2 * x.p0 + 3 * (x.iloc[1:4].sum() % values == 0))
    res = sb.screen(simulate, dict.fromkeys(cube(15), integer(0, values - 1)), 1, seed=seed)
    assert_finds(res, cube(4))


@usually
def test_noise_that_a_seed_removes_is_no_cost_of_fixing_switches(seed):
    def simulate(x, seed):
        return NOISES["common"](2.0 * x.s0 + 3.0 * x.s7, x, seed)

    res = sb.screen(simulate, switches(100), 1, seed=seed)
    assert_finds(res, ["s0", "s7"])
    assert res.fixing_error < 0.1  # The other factors do nothing at all.


def test_the_noise_of_a_few_switches_is_not_counted_as_the_cost_of_fixing_them():
    simulate = noisy(lambda x: 3 * x.s0 + 0.4 * x.s1)
    studies = [sb.screen(simulate, switches(4), 1, seed=seed) for seed in range(8)]
    assert sum(res.important != ["s0"] for res in studies) <= stats.binom.ppf(0.99, 8, 0.04)
    # Fixing s1 changes half of the runs by 0.4.
    squares = [res.fixing_error**2 for res in studies]
    assert abs(np.mean(squares) - 0.4**2 / 2) < 3 * stats.sem(squares)
    assert "rule out a total effect above 1.5" in prose(studies[0])
