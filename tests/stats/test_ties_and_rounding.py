"""Standard errors of replications, steps in the output, and the rounding tolerance."""

import numpy as np
import pytest
from scipy import stats

from sbstats.stats.discrete_outputs import Jumps
from sbstats.stats.replications import standard_error, t_pvalue, t_quantile
from sbstats.stats.rounding import rounding_error

RNG = np.random.default_rng(0)


def test_standard_errors_and_t_agree_with_scipy():
    y = RNG.normal(size=(7, 3, 2))
    np.testing.assert_allclose(standard_error(y, jump=1), stats.sem(y))
    assert np.isnan(standard_error(y[:1])).all()
    assert t_quantile(0.975, np.inf) == pytest.approx(stats.norm.ppf(0.975))
    assert t_pvalue(-2.5, 6) == pytest.approx(2 * stats.t.sf(2.5, 6))


@pytest.mark.parametrize("count", [5, 10, 40])
@pytest.mark.parametrize("rate", [0.01, 0.05, 0.1, 0.2])
def test_the_upper_limit_on_a_rare_event_holds(count, rate):
    events = np.arange(count + 1)
    samples = (np.arange(count)[:, None] < events) * 1.0
    limits = events / count + t_quantile(0.95, count - 1) * standard_error(samples, jump=1)
    assert stats.binom.pmf(events, count, rate) @ (limits >= rate) >= 0.95


@pytest.mark.parametrize(
    ("y", "size"),
    [
        (RNG.normal(size=(20, 4)), 0),
        (RNG.poisson(1000, size=(20, 4)), 1),
        (RNG.integers(0, 10, size=(20, 4)) / 4, 0.25),
        (250.5 * (RNG.random((20, 4)) < 0.1), 250.5),
        (np.zeros((5, 2)), 1),
        (np.tile([2.5, 7], (5, 1)), 0),
    ],
)
def test_the_size_of_a_step(y, size):
    y = y[..., None].astype(float)
    assert Jumps.of([y], rounding_error(y)).size == pytest.approx([size])


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_the_tolerance_covers_a_sum_taken_in_another_order(kind):
    terms = RNG.random((200, 1000))
    first, second = (t.cumsum(axis=1)[:, -1:].astype(kind) for t in (terms, terms[:, ::-1]))
    tolerance = rounding_error(first, 1000)
    assert np.abs(first - second).max() <= tolerance < 100 * np.finfo(kind).eps * first.max()
