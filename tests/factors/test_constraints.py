"""Constraints and mixtures: reading them, and drawing and moving within them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sbstats as sb
from sbstats.factors.constraints.inequalities import parse

NAMES = pd.Index(["a", "b", "c", "field cap", "k-1", "1", "x[0]", "p;q", "a-b"])
UNIT = dict.fromkeys("abc", (0, 1))
LEVEL = 1e-3  # Of each test of a distribution.


def shares(**bounds):
    return {name: {"low": a, "high": b, "mixture": "m"} for name, (a, b) in bounds.items()}


def draws(factors, n):
    return factors.space.decode(factors.space.draw(n, np.random.default_rng(0)))


def redrawn(space, start, name, u):
    point = space.encode(pd.DataFrame([start]))[0]
    return space.series(space.redraw(point, space.units(name), [u], np.random.default_rng(0)))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a < b", [({"a": 1, "b": -1}, 0, True)]),
        ("2*a + b/4 >= 1e1 - 3 c", [({"a": -2, "b": -0.25, "c": -3}, -10, False)]),
        ("-2(a - 1)*3 \u2264 .5", [({"a": -6}, -5.5, False)]),
        ("0 < a <= b", [({"a": -1}, 0, True), ({"a": 1, "b": -1}, 0, False)]),
        ("field cap-k-1>x[0]", [({"x[0]": 1, "field cap": -1, "k-1": 1}, 0, True)]),
        ("`1` < 1; p;q < `a-b`", [({"1": 1}, 1, True), ({"p;q": 1, "a-b": -1}, 0, True)]),
    ],
)
def test_text_is_read_as_linear_inequalities(text, expected):
    found = parse(text, NAMES)
    terms = [dict(zip(NAMES[list(each.rows)], each.weights, strict=True)) for each in found]
    assert [(t, e.limit, e.strict) for t, e in zip(terms, found, strict=True)] == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a * b < 1", "as a function"),
        ("a**2 < 1", "as a function"),
        ("print('run') < a", "as a function"),
        ("a < 1 or b < 1", "as a function"),
        ("a + b = 1", "mixture column"),
        ("a + b", "Write an inequality"),
        ("a < 1 000", "Write an inequality"),
        ("a < 0,5", "decimals with a point"),
        ("a < ", "missing at the end"),
        ("a < (b", "not closed"),
        ("a / 0 < 1", "divides by zero"),
        ("a < 1e999", "too large"),
        ("a < a", "limits no factor"),
        ("a-b < 1", "also a formula"),
        ("field_cap < 1", "Did you mean 'field cap'"),
        ("(" * 400 + "a", "too many brackets"),
    ],
    ids=lambda text: text[:20],
)
def test_other_text_is_refused_and_never_run(text, cause, capsys):
    with pytest.raises(sb.FactorError, match=cause):
        parse(text, NAMES)
    assert not capsys.readouterr().out


@pytest.mark.parametrize(
    ("data", "constraints", "cause"),
    [
        (UNIT, "a > 1", "No run can meet"),
        (UNIT, "a < b < c < a", "No run can meet|no room"),
        (UNIT, ["a <= b", "b <= a"], "no room"),
        (UNIT, "a + b > 1.995", "no room"),
        ({n: {"low": 0, "high": 3, "type": "integer"} for n in "ab"}, "a <= b <= a", "no room"),
        ({"a": {"low": 0, "high": 3, "type": "integer"}}, "1 < a < 2", "No run can meet"),
        (UNIT, lambda x: x.a > 2, "no room"),
        (UNIT, lambda x: x.a - x.b, "must return True"),
        (UNIT, lambda x: x["d"] > 0, "raised KeyError"),
        (UNIT, [3], "not a constraint"),
        ({**UNIT, "rule": ("x", "y")}, "rule < a", "not numbers"),
        ({n: {"low": 0, "high": 1, "nominal": 0.5} for n in "ab"}, "a < b", "nominal values"),
        (shares(a=(0.5, 0.9), b=(0.6, 0.9)), None, "add up to 1.1"),
        (shares(a=(0.5, 0.9), b=(0.499, 0.9)), None, "no room"),
        (shares(a=(0, 1), b=(0.5, 0.5)), None, "only one that varies"),
        (shares(a=(20, 60), b=(40, 80)), [], "from 0 to 1"),
        (shares(a=(0, 1), b=(0, 1), c=(0, 1)), "a + b + c < 0.9", "No run can meet"),
    ],
)
def test_what_cannot_be_met_is_refused(data, constraints, cause):
    with pytest.raises(sb.FactorError, match=cause):
        sb.Factors(data, constraints)


def test_what_always_holds_ties_nothing():
    together = {n: {**row, "group": "g"} for n, row in shares(d=(0.2, 0.6), e=(0.8, 0.4)).items()}
    assert not sb.Factors(UNIT | together, ["a + b <= 2", "d + e < 1.1"]).space.tied.any()


@pytest.mark.parametrize(
    ("function", "tied"),
    [
        (lambda x: x.a * x["c"] < 0.5, "ac"),
        (lambda x: x[["a", "b"]].sum() < 1, "ab"),
        (lambda x: x.a < 0.9999 or x.b < 0.5, "ab"),
        (lambda x: x.iloc[0] < 0.5, "abc"),
        (lambda x: np.sum(x) < 2, "abc"),
    ],
)
def test_a_function_ties_the_factors_that_it_reads_or_else_all(function, tied):
    space = sb.Factors(UNIT, function).space
    assert space.members(np.flatnonzero(space.tied)) == list(tied)


@pytest.mark.parametrize("k", [3, 8])  # Drawn by rejection, and by Gibbs sampling.
def test_ordered_factors_are_order_statistics(k):
    names = [f"x{i}" for i in range(k)]
    runs = draws(sb.Factors(dict.fromkeys(names, (0, 1)), " < ".join(names)), 500)
    for at in (0, k // 2):
        assert stats.kstest(runs[names[at]], stats.beta(at + 1, k - at).cdf).pvalue > LEVEL


def test_shares_are_flat_on_the_simplex_before_and_after_a_move():
    space, rng = sb.Factors(shares(**dict.fromkeys("abcd", (0, 1)))).space, np.random.default_rng(0)
    before = space.draw(300, rng)
    after = np.array([space.redraw(point, [0], rng.random(1), rng) for point in before])
    for values in (space.values(before), space.values(after)):
        assert values.sum(axis=1) == pytest.approx(1, abs=1e-12)
        assert min(stats.kstest(x, stats.beta(1, 3).cdf).pvalue for x in values.T) > LEVEL


def test_a_share_moves_in_coxs_direction_until_another_meets_its_bound():
    space = sb.Factors(shares(sand=(0.1, 0.9), silt=(0.1, 0.6), clay=(0.1, 0.6))).space
    start = {"sand": 0.4, "silt": 0.4, "clay": 0.2}
    assert redrawn(space, start, "sand", 1).tolist() == pytest.approx([0.7, 0.2, 0.1])
    assert redrawn(space, start, "sand", 0).tolist() == pytest.approx([0.1, 0.6, 0.3])


@pytest.mark.parametrize("constraint", ["a < b", lambda x: x.a < x.b])
@pytest.mark.parametrize(
    ("a", "expected"),
    [
        ({"low": 1, "high": 9}, [1, 2.5, 4]),
        ({"low": 9, "high": 1}, [4, 2.5, 1]),
        ({"low": 1, "high": 9, "scale": "log"}, [1, 2, 4]),
        ({"low": 1, "high": 9, "type": "integer"}, [1, 2, 3]),
        ({"levels": [1, 8, 3.5, 4, 2]}, [1, None, 2]),
        ({"low": 1, "high": 9, "distribution": "expon()"}, [1, 1 - np.log((1 + np.e**-3) / 2), 4]),
    ],
)
def test_a_factor_is_redrawn_from_its_distribution_within_its_room(a, expected, constraint):
    space = sb.Factors({"a": a, "b": (0, 10)}, constraint).space
    for u, value in zip([0, 0.5, 1], expected, strict=True):
        x = redrawn(space, {"a": 2, "b": 4}, "a", u)
        assert x["a"] < x["b"] == pytest.approx(4)
        assert value is None or x["a"] == pytest.approx(value, abs=1e-3)


def test_a_gap_is_stepped_over():
    space = sb.Factors(UNIT, lambda x: abs(x.a - 0.5) > 0.3).space
    start = dict.fromkeys("abc", 0.1)
    assert [redrawn(space, start, "a", u)["a"] for u in (0, 0.9)] == pytest.approx([0, 0.9])
    assert abs(redrawn(space, start, "a", 0.5)["a"] - 0.5) > 0.3


@pytest.mark.parametrize("constraint", ["a < b", lambda x: x.a < x.b])
def test_blank_nominal_values_give_way_to_those_given(constraint):
    rows = {
        "a": {"low": 0, "high": 1, "nominal": 0.8},
        "b": (0, 1),
        **shares(c=(0, 1), d=(0, 1), e=(0, 1)),
    }
    rows["c"]["nominal"] = 0.4
    space = sb.Factors(rows, constraint).space
    x = space.series(space.nominal)
    assert (x.a, x.c) == (0.8, 0.4) and x.b > 0.8 and [x.d, x.e] == pytest.approx([0.3, 0.3])


@pytest.mark.parametrize("rule", ["size < a", lambda x: x["size"] < x["a"]])
def test_a_level_that_no_run_can_have_is_refused(rule):
    with pytest.raises(sb.FactorError, match="'size' at its level 20"):
        sb.Factors({"size": {"levels": [1, 20, 2]}, "a": (0, 10)}, [rule])
    # 9.9 is below a in 1% of the bounds.
    assert sb.Factors({"size": {"levels": [1, 9.9, 2]}, "a": (0, 10)}, [rule]).space.tied.all()
