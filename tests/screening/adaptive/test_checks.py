"""The checks that assume no model: steps between runs, and what the runs leave out."""

import numpy as np
import pytest
from scipy import stats
from studies import any_warning, cube, integer, levels, usually

import sbstats as sb
from sbstats.screening.adaptive import tuning
from sbstats.screening.adaptive.checks import coverage
from sbstats.screening.adaptive.checks.steps import Steps
from sbstats.surrogate.basis import Basis

PLAIN = Basis(sb.Factors.coded(6).space)
MIXED = Basis(sb.Factors(cube(3) | {"s": levels(3), "n": integer(0, 4), "r": stats.expon()}).space)


def sample(count, basis=PLAIN, seed=0):
    return basis.space.draw(count, np.random.default_rng(seed))


def test_steps_are_found_among_unrelated_runs_in_any_order():
    points = sample(6)
    points[4] = points[1] + [0.5, 0, 0, 0, 0, 0]
    points[0] = points[4] + [0, 0.2, -0.4, 0, 0, 0]
    steps = Steps(PLAIN, points, np.array([7, 1, 2, 3, 1, 5]))
    found = {
        frozenset(ends): (np.flatnonzero(moved).tolist(), length, new)
        for *ends, moved, length, new in zip(
            steps.start, steps.end, steps.moved, steps.length, steps.new_seed, strict=True
        )
    }
    # A coded factor has the variance 1 / 3.
    assert found == {
        frozenset([1, 4]): ([0], pytest.approx(3 * 0.25), False),
        frozenset([0, 4]): ([1, 2], pytest.approx(3 * (0.04 + 0.16) / 2), True),
    }


@any_warning
@usually
def test_steps_alone_find_a_factor_that_no_smooth_fit_can_follow(seed):
    res = sb.screen(lambda x: 3 * np.sin(1000 * x.p7), cube(30), 1, seed=seed, max_runs=100)
    assert res.important == ["p7"]


def test_repeated_values_count_by_the_inverse_chance_that_two_runs_share_one():
    points = np.array([[1, 2, 3, 4], [5, 5, 5, 5], [1, 2, 1, 2], [1, 1, 1, 2]], dtype=float).T
    assert coverage.distinct(points) == pytest.approx([4, 1, 2, 16 / 10])


def test_random_samples_seldom_raise_an_alarm():
    alarms = np.zeros(3)
    for seed in range(300):
        points = sample(60, MIXED, seed)
        alarms += [
            bool(coverage.gaps(MIXED, points)),
            coverage.correlated(MIXED, points).any(),
            coverage.uneven(MIXED, points).any(),
        ]
    assert (alarms <= stats.binom.ppf(0.999, 300, tuning.FALSE_ALARMS)).all()


@pytest.mark.parametrize(("low", "high"), [(-0.3, 0.3), (0.5, 1), (-1, -0.5)])
def test_a_part_of_a_range_that_was_not_run_is_a_gap(low, high):
    points = sample(200)
    gaps = coverage.gaps(PLAIN, points[(points[:, 2] < low) | (points[:, 2] > high)])
    assert list(gaps) == [2]
    assert low < np.median(gaps[2]) < high and np.ptp(gaps[2]) > 0.8 * (high - low)


def test_a_level_or_an_integer_that_was_not_run_is_a_gap():
    points = sample(200, MIXED)
    gaps = coverage.gaps(MIXED, points[(points[:, 3] != 1) & (points[:, 4] != -0.5)])
    assert {unit: values.tolist() for unit, values in gaps.items()} == {3: [1], 4: [-0.5]}


def test_a_grid_has_no_gap_unless_it_stops_short_of_a_bound():
    grid = np.random.default_rng(0).choice(np.linspace(-1, 1, 4), (100, 6))
    assert not coverage.gaps(PLAIN, grid)
    assert list(coverage.gaps(PLAIN, grid * [1, 0.7, 1, 1, 1, 1])) == [1]


@pytest.mark.parametrize(("own", "told_apart"), [(0.05, False), (1, True)])
def test_correlated_columns_are_confounded_only_if_they_vary_little_apart(own, told_apart):
    points = sample(200)
    points[:, 1] = (points[:, 0] + own * points[:, 1]) / (1 + own)
    pairs = coverage.correlated(PLAIN, points)
    assert np.argwhere(pairs).tolist() == [[0, 1], [1, 0]]
    confounded = coverage.confounded(PLAIN, points, pairs.any(axis=1))
    assert np.flatnonzero(confounded).tolist() == ([] if told_apart else [0, 1])


def test_a_column_that_crowds_to_one_side_is_uneven():
    points = sample(200)
    points[:, 4] = np.maximum(points[:, 4], sample(200, seed=1)[:, 4])
    assert np.flatnonzero(coverage.uneven(PLAIN, points)).tolist() == [4]


@pytest.mark.parametrize(
    ("ones", "zeros", "rare"), [(3, 200, True), (0, 10, True), (20, 20, False), (200, 5000, False)]
)
def test_an_output_is_rare_until_enough_runs_differ_from_its_usual_value(ones, zeros, rare):
    assert coverage.is_rare(np.repeat([[1.0], [0.0]], [ones, zeros], axis=0)) == rare
