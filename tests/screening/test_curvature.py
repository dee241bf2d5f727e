"""The search for curves and pairs in residuals: its false alarms and its power."""

import numpy as np
import pytest
from scipy import stats

from sbstats.screening.random.curvature import log_pvalue, shapes_in


def found(response, shape, seed, two_level=False):
    rng = np.random.default_rng(seed)
    x = rng.choice([-1.0, 1.0], shape) if two_level else rng.uniform(-1, 1, shape)
    y = response(x.T, rng)
    return {s.units: s.variance for s in shapes_in(y - y.mean(), x, np.arange(shape[1]))}


@pytest.mark.parametrize(
    "noise",
    [lambda x, rng: rng.lognormal(0, 2, 60), lambda x, rng: 1.0 * (rng.random(60) < 0.05)],
    ids=["heavy tails", "rare events"],
)
def test_noise_sets_off_one_alarm_in_a_hundred(noise):
    alarms = sum(bool(found(noise, (60, 20), seed)) for seed in range(60))
    assert alarms <= stats.binom.isf(0.001, 60, 0.01)


@pytest.mark.parametrize("seed", range(3))
def test_ishigamis_factors_are_found_among_more_than_there_are_runs(seed):
    def ishigami(x, rng):
        a, b, c = np.pi * x[:3]
        return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2

    shapes = found(ishigami, (150, 200), seed)
    large = {unit for units, variance in shapes.items() if variance > 0.1 for unit in units}
    # The sample variance of 7 sin(b)^2, which is 49 / 8, has a relative error of 1 / sqrt(300).
    assert large == {0, 1, 2} and shapes[1,] == pytest.approx(49 / 8, rel=4 / np.sqrt(300))


@pytest.mark.parametrize("seed", range(3))
def test_equal_pairs_do_not_hide_each_other(seed):
    shapes = found(lambda x, rng: (x[:3] * x[3:6]).sum(axis=0), (64, 40), seed, two_level=True)
    assert set(shapes) == {(0, 3), (1, 4), (2, 5)}


def test_the_tail_probability_of_a_sum_of_signs():
    signs = np.resize([1.0, -1.0], 100)
    weights = np.where(np.arange(100) < 80, signs, -signs)
    exact = 2 * (stats.binom.sf(80, 100, 0.5) + stats.binom.pmf(80, 100, 0.5) / 2)
    assert log_pvalue(weights, signs) == pytest.approx(np.log(exact), abs=0.2)
