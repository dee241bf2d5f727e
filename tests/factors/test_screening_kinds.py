"""Whole screenings of each kind of factor. The expected effects are read off the models."""

import numpy as np
import pytest
from scipy import stats

import sbstats as sb

REST = {f"p{i}": (0, 1) for i in range(20)}
TEXTURE = {"sand": (0.2, 0.6), "silt": (0.2, 0.4), "clay": (0.2, 0.4)}
SOILS = {"clay": 10, "loam": 50, "sand": 10.2}


def near(results, name, effect):
    """Whether an estimate is within four standard errors, or 1%, of the true effect."""
    return abs(results.params[name] - effect) <= np.fmax(4 * results.bse[name], 0.01 * abs(effect))


def text_of(results):
    return " ".join(str(results.summary()).split())


def test_an_inequality_holds_and_its_two_sides_do_not_cancel():
    factors = sb.Factors({"wilt": (0.1, 0.3), "cap": (0.25, 0.45)} | REST, ["wilt < cap"])
    res = sb.screen(lambda x: 100 * (x["cap"] - x["wilt"]) + 9 * x["p2"], factors, 2)
    assert set(res.important) == {"wilt", "cap", "p2"}
    assert near(res, "wilt", -20) and near(res, "cap", 20) and near(res, "p2", 9)
    assert (res.runs["wilt"] < res.runs["cap"]).all()


def test_shares_add_up_to_one_and_each_has_its_effect():
    shares = {n: {"low": a, "high": b, "mixture": "texture"} for n, (a, b) in TEXTURE.items()}
    res = sb.screen(lambda x: 20 * (x["clay"] - x["silt"]) + 3 * x["p1"], shares | REST, 1)
    assert {"clay", "silt", "p1"} <= set(res.important) <= {*TEXTURE, "p1"}
    assert res.runs[list(TEXTURE)].sum(axis=1).tolist() == pytest.approx([1] * res.nobs)
    # Clay gains 0.2 and silt gives up its part of that, between a quarter and two thirds.
    assert 5 < res.params["clay"] < 6.7 and 5 < -res.params["silt"] < 6.7


def test_a_normal_factor_is_run_within_its_middle_95_percent():
    low, high = stats.norm(45, 10).interval(0.95)
    res = sb.screen(lambda x: x["rain"] + 3 * x["p1"], {"rain": stats.norm(45, 10)} | REST, 1)
    assert res.important == ["rain", "p1"] and near(res, "rain", high - low)
    assert res.runs["rain"].between(low - 1e-9, high + 1e-9).all()


@pytest.mark.filterwarnings("ignore:The effects are not sparse")
def test_the_members_of_a_salib_group_do_not_cancel():
    rain, rest = [f"rain{i}" for i in range(12)], list(REST)
    problem = {"names": rain + rest, "bounds": [[0, 1]] * 32, "groups": ["rain"] * 12 + rest}

    def simulate(x):
        return 5 * x[rain[:6]].sum() - 5 * x[rain[6:]].sum() + 2 * x["p0"]

    res = sb.screen(simulate, sb.Factors.from_salib(problem), 1)
    assert set(res.important) == {*rain, "p0"} and res.ranking[0] in rain
    assert res.total_effects["rain0"] == pytest.approx(5 * np.sqrt(12), rel=0.2)


def test_a_default_of_zero_is_named_as_never_varied():
    factors = sb.Factors.around({"a": 3.0, "b": 0.0, "c": -2.0}, percent=10)
    res = sb.screen(lambda x: x["a"] + 50 * x["b"] + x["c"], factors, share=0.05)
    assert res.important == ["a", "c"] and near(res, "a", 0.6) and near(res, "c", 0.4)
    assert "Never varied: 'b'" in text_of(res)


def test_every_level_is_run_and_has_its_effect():
    levels = {"soil": tuple(SOILS), "idle": {"levels": list("abcdef")}}
    res = sb.screen(lambda x: SOILS[x["soil"]] + 3 * x["p1"], levels | REST, 1)
    assert res.important == ["soil", "p1"] and set(res.runs["idle"]) == set("abcdef")
    effects = np.array(list(SOILS.values())) - np.mean(list(SOILS.values()))
    assert res.level_effects["soil"].to_numpy() == pytest.approx(effects, abs=0.1)


@pytest.mark.parametrize("values", [[10, 50, 10.2], [10, 50, 30, 10.2]])
def test_an_integer_is_run_inside_its_range(values):
    count = {"n": {"low": 0, "high": len(values) - 1, "type": "integer"}}
    res = sb.screen(lambda x: values[int(x["n"])] + 3 * x["p1"], count | REST, 1)
    assert res.important == ["n", "p1"]


def test_a_study_of_every_kind_resumes_with_no_repeated_run(tmp_path):
    rows = {n: {"low": a, "high": b, "mixture": "texture"} for n, (a, b) in TEXTURE.items()}
    rows |= {"soil": tuple(SOILS), "rain": stats.gamma(3), "wilt": (0, 2), "cap": (1, 3)}
    rows |= {name: {"low": 0, "high": 1, "report_as": "wind"} for name in ("east", "west")}
    factors, calls = sb.Factors(rows | REST, ["wilt < cap"]), []

    def simulate(x):
        calls.append(x)
        return SOILS[x["soil"]] / 10 + x["rain"] + 3 * x["cap"] + 4 * x["east"]

    whole = sb.screen(simulate, factors, 1)
    calls.clear()
    with pytest.warns(sb.AssumptionWarning, match="undecided"):
        assert not sb.screen(simulate, factors, 1, log=tmp_path / "log.csv", max_runs=17).converged
    resumed = sb.screen(simulate, factors, 1, log=tmp_path / "log.csv")
    assert set(resumed.important) == {"soil", "rain", "cap", "east", "west"}
    assert len(calls) == resumed.nobs == whole.nobs
    from_table = sb.screen(tmp_path / "log.csv", factors, 1)
    assert from_table.converged and from_table.important == resumed.important


@pytest.mark.filterwarnings("ignore:The response has cliffs", "ignore:A few extreme runs")
@pytest.mark.filterwarnings("ignore:The given runs crowd")
@pytest.mark.parametrize(
    ("before", "after", "constraints", "effect"),
    [
        (tuple("abc"), tuple("abcd"), [], lambda x: 9 * (x["new"] == "d")),
        (stats.norm(45, 10), stats.norm(65, 20), [], lambda x: max(0, x["new"] - 65)),
        ((0, 1), (0, 1), ["new < p1"], lambda x: 20 * max(0, x["new"] - x["p1"])),
    ],
)
def test_other_new_ground_is_run(tmp_path, before, after, constraints, effect):
    def screen(factors):
        return sb.screen(lambda x: 4 * x["p3"] + effect(x), factors, 1, log=tmp_path / "log.csv")

    assert screen(sb.Factors(REST | {"new": before}, constraints)).important == ["p3"]
    assert {"new", "p3"} <= set(screen(REST | {"new": after}).important)


@pytest.mark.filterwarnings("ignore:The response has cliffs")
@pytest.mark.parametrize("option", ["log", "runs"])
def test_a_study_grows(tmp_path, option):
    def simulate(x):
        return 4 * x["p3"] + 10 * max(0, x["p5"] - 1) + 6 * x.get("new", 0.25)

    path = tmp_path / "log.csv"
    before = sb.screen(simulate, REST, 1, log=path)
    wider = sb.screen(simulate, REST | {"p5": (0, 2)}, 1, **{option: path})
    assert before.important == ["p3"] and set(wider.important) == {"p3", "p5"}
    assert near(wider, "p5", 10) and wider.runs["p5"].max() > 1.9
    more = REST | {"p5": (0, 2), "new": {"low": 0, "high": 1, "nominal": 0.25}}
    added = sb.screen(simulate, more, 1, **{option: path})
    assert set(added.important) == {"p3", "p5", "new"} and near(added, "new", 6)
    assert (added.runs["new"] == 0.25).sum() >= before.nobs


FEW = {f"p{i}": (0, 1) for i in range(6)}


@pytest.mark.parametrize("threshold", [None, 1])
def test_a_share_of_variance_counts_only_the_range_that_a_constraint_leaves(threshold):
    # Below b, a has a triangular law on (0, 5) with the variance 25/18. The other term has 25/12.
    factors = sb.Factors({"a": (0, 100), "b": (0, 5)} | FEW, ["a < b"])
    res = sb.screen(lambda x: x["a"] + 5 * x["p0"], factors, threshold)
    assert set(res.important) == {"a", "p0"}
    assert res.total_indices[["a", "p0"]].tolist() == pytest.approx([0.4, 0.6], abs=0.04)
    assert near(res, "a", 100) and res.total_effects["a"] == pytest.approx(100, rel=0.01)


def test_a_large_mixture_does_not_hide_a_free_factor():
    # One of 20 even shares has the variance 19 / (20² · 21), so p0 has 94% of the whole.
    shares = {f"w{i}": {"low": 0, "high": 1, "mixture": "m"} for i in range(20)}
    res = sb.screen(lambda x: 12 * x["w3"] + 8 * x["p0"], shares | FEW)
    assert set(res.important) == {"w3", "p0"}
    assert res.total_indices["p0"] == pytest.approx(0.942, abs=0.02)


def test_the_intervals_of_displaced_shares_cover_their_slopes():
    # Along Cox's direction, w0 gives up a fifth of what another of six shares gains, on average.
    shares = {f"w{i}": {"low": 0, "high": 1, "mixture": "m"} for i in range(6)}
    fits = [sb.screen(lambda x: 100 * x["w0"], shares | FEW, 1, seed=seed) for seed in range(4)]
    ends = np.vstack([res.conf_int().loc[list(shares)[1:]] for res in fits])
    covered = ((ends[:, 0] < -20) & (ends[:, 1] > -20)).sum()
    assert covered >= stats.binom.ppf(0.01, len(ends), 0.95)


@pytest.mark.filterwarnings("ignore:A few extreme runs")
@pytest.mark.parametrize("count", [4, 8, 40])
@pytest.mark.parametrize("seed", range(2))
def test_one_level_that_stands_out_is_not_taken_for_a_rare_burst(count, seed):
    def simulate(x):
        return 30 * (x["s"] == "l1") + 5 * x["p0"] + 9 * (x["p1"] - 0.5) ** 2

    levels = {"s": {"levels": [f"l{i}" for i in range(count)]}}
    res = sb.screen(simulate, levels | FEW, 1, seed=seed)
    assert set(res.important) == {"s", "p0", "p1"}
    effects = 30 * ((np.arange(count) == 1) - 1 / count)
    assert res.level_effects["s"].to_numpy() == pytest.approx(effects, abs=0.3)
    assert res.total_effects["s"] == pytest.approx(30 * np.sqrt(2 / count), rel=0.02)


@pytest.mark.filterwarnings("ignore:The response has cliffs")
@pytest.mark.parametrize("seed", range(2))
def test_a_level_that_interacts_gets_its_averaged_effect(seed):
    levels = {"s": {"levels": list("abcd")}}
    res = sb.screen(lambda x: 30 * (x["s"] == "b") * (1 + x["p0"]), levels | FEW, 1, seed=seed)
    # At one point, the effect of 33.75 has the standard deviation 22.5 / sqrt(12) = 6.5.
    assert res.level_effects["s", "b"] == pytest.approx(33.75, abs=2 * 6.5)


@pytest.mark.parametrize("seed", range(2))
def test_a_level_that_a_constraint_makes_rare_is_run(seed):
    levels = [1, 2, 3, 4, 9]
    factors = sb.Factors({"s": {"levels": levels}, "a": (0, 10)} | FEW, ["s < a"])
    res = sb.screen(lambda x: x["s"] + x["a"], factors, 1, seed=seed)
    assert res.level_effects["s"].to_numpy() == pytest.approx(np.subtract(levels, 3.8), abs=0.05)


def test_an_integer_value_that_always_fails_is_given_up():
    def simulate(x):
        return np.nan if x["n"] >= 8 else 5 * x["p3"] + 3 * x["p1"]

    factors = {"n": {"low": 1, "high": 9, "type": "integer"}} | REST
    with pytest.warns(sb.AssumptionWarning) as caught:
        res = sb.screen(simulate, factors, 1, on_failure="skip", max_runs=200)
    assert res.important == ["p3", "p1"] and res.undecided == ["n"]
    assert any("Every run failed with 'n = 8', 'n = 9'" in str(w.message) for w in caught)
