"""The runs that a round is given."""

import numpy as np
import pytest
from scipy import stats
from studies import cube, integer, levels, switches, usually

import sbstats as sb
from sbstats.screening.adaptive.design import Round, first_point, move
from sbstats.screening.adaptive.judgement import Evidence
from sbstats.screening.adaptive.settings import Criterion
from sbstats.screening.adaptive.verdicts import Verdicts
from sbstats.surrogate.basis import Basis

SHARES = {f"w{i}": {"low": 0, "high": 1, "mixture": "m"} for i in range(3)}
KINDS = {"s": levels(3), "n": integer(0, 5), "rain": stats.gamma(2)}
MIXED = Basis(sb.Factors(cube(6) | KINDS | SHARES, ["p0 < p1"]).space)
PLAIN = Basis(sb.Factors.coded(40).space)


def evidence(basis, points=(), y=(), failed=(), random=False):
    points, failed = (np.reshape(rows, (-1, basis.space.size)) for rows in (points, failed))
    given = np.zeros(len(points), dtype=bool)
    return Evidence(basis, points, failed, [np.reshape(y, (-1, 1))], None, given, random)


def opening(basis, seed=0, number=0, *, random=False, mirror=False):
    new = Round(evidence(basis), seed, number, random)
    new.open(40)
    return new.batch(random=random, mirror=mirror)


def explored(verdicts, seed, *sizes):
    new = Round(verdicts.evidence, seed, 1, False)
    new.explore(verdicts, *sizes)
    return new.batch(random=False, mirror=False).points


def test_a_round_follows_from_the_seed_and_its_number():
    points = opening(PLAIN, 3, 1).points
    assert np.array_equal(points, opening(PLAIN, 3, 1).points)
    assert np.array_equal(points[0], first_point(PLAIN.space, 3, 1))
    assert not np.isin(points, [opening(PLAIN, 3, 2).points, opening(PLAIN, 4, 1).points]).any()


def test_the_opening_moves_every_factor_in_groups_that_tell_them_apart():
    points = opening(PLAIN).points
    moved = points[1:] != points[:-1]
    steps = moved[~moved.all(axis=1)]
    assert len(points) == 40 and len(steps) >= 20
    assert steps.any(axis=0).all() and len(np.unique(steps.T, axis=0)) == 40


@pytest.mark.parametrize("mirror", [False, True])
def test_every_run_is_allowed_and_new(mirror):
    points = opening(MIXED, mirror=mirror).points
    assert MIXED.space.feasible(points).all() and np.allclose(MIXED.space.snap(points), points)
    assert len(np.unique(points, axis=0)) == len(points) > 30


def test_random_runs_share_seeds_in_blocks_that_no_other_round_has():
    first, second = (opening(PLAIN, number=number, random=True) for number in (0, 1))
    assert first.common_seeds and 5 <= len(set(first.replications)) <= 20
    assert not set(first.replications) & set(second.replications)


def test_a_move_keeps_the_distribution_and_leaves_the_other_factors():
    space, rng = MIXED.space, np.random.default_rng(0)
    units = np.isin(np.arange(space.size), space.units(["p0", "p2", "rain"]))
    before = space.draw(500, rng)
    after = np.array([move(MIXED, point, units, rng) for point in before])
    assert space.feasible(after).all() and np.array_equal((after != before).any(axis=0), units)
    for moved, drawn in zip(after.T[units], space.draw(5000, rng).T[units], strict=True):
        assert stats.ks_2samp(moved, drawn).pvalue > 0.001


def test_a_switch_that_moves_alone_always_flips():
    basis, rng = Basis(sb.Factors(switches(2)).space), np.random.default_rng(0)
    moved = [move(basis, np.ones(2), np.array([True, False]), rng) for _ in range(20)]
    assert (np.array(moved) == [-1, 1]).all()


def test_few_combinations_are_listed_without_those_that_were_run_or_failed():
    basis = Basis(sb.Factors(switches(1) | {"s": levels(3)}).space)
    new = Round(evidence(basis, [[-1, 0]], [1.0], failed=[[1, 1]]), 0, 0, False)
    new.enumerate()
    points = new.batch(random=False, mirror=False).points
    assert sorted(points.tolist()) == [[-1, -1], [-1, 1], [1, -1], [1, 0]]


@pytest.mark.parametrize(("least", "most", "multiple"), [(10, 60, 1), (16, 64, 16), (25, 25, 1)])
def test_a_round_keeps_to_its_sizes(least, most, multiple):
    points = opening(PLAIN).points
    y = np.sin(4 * points[:, :6]).prod(axis=1)
    verdicts = Verdicts(evidence(PLAIN, points, y), [Criterion(share=0.01)])
    count = len(explored(verdicts, 0, least, most, multiple))
    assert least <= count <= most and count % multiple == 0


@usually
def test_steps_move_a_factor_in_doubt_more_often_than_a_large_rough_one(seed):
    rng = np.random.default_rng(seed)
    points = opening(PLAIN, seed).points
    points = np.vstack([points, PLAIN.space.draw(20, rng)])
    y = 10 * np.abs(points[:, 0] * points[:, 1]) + 10 * points[:, 0] + 0.5 * points[:, 2]
    verdicts = Verdicts(evidence(PLAIN, points, y), [Criterion(threshold=1)])
    fresh = [~np.isin(new, points) for new in explored(verdicts, seed, 60, 60)]
    moves = np.sum([row for row in fresh if not row.all()], axis=0)
    assert moves[0] < moves[2]


def test_a_round_visits_the_range_that_the_runs_left_out():
    points = PLAIN.space.draw(80, np.random.default_rng(0))
    points[:, 5] = -np.abs(points[:, 5])
    verdicts = Verdicts(evidence(PLAIN, points, 3 * points[:, 0]), [Criterion(threshold=1)])
    assert list(verdicts.gaps) == [5] and not verdicts.is_finished
    assert np.histogram(explored(verdicts, 0, 20, 20)[:, 5], 4, (0, 1))[0].all()
