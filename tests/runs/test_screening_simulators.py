"""`screen` with simulators that crash, give curves, or have awkward outputs."""

import shutil
import warnings
import zlib

import numpy as np
import pandas as pd
import pytest
from regression_method import Counted, prose

import sbstats as sb

pytestmark = pytest.mark.filterwarnings("ignore:Failures are frequent")

FACTORS = sb.Factors({f"p{i}": (0, 1) for i in range(20)})
SIGNED = sb.Factors({f"p{i}": (0, 1, "+") for i in range(20)})
EFFECTS = {"p3": 5, "p8": 3}
TIME = pd.Index(np.linspace(0, 4, 9), name="time")
TOTAL_INTERVAL = "total [0.005", "total 0.995]"
needs_awk = pytest.mark.skipif(not shutil.which("awk"), reason="needs awk")


def linear(x):
    return 5 * x["p3"] + 3 * x["p8"]


def crashes(x):
    return x["p11"] > 0.75


def fragile(x):
    if crashes(x):
        raise RuntimeError("diverged")
    return linear(x)


def skip(source, factors=FACTORS, **options):
    return sb.screen(source, factors, 1, on_failure="skip", **options)


def check(res):
    """The answer of `fragile`, in which no failure has become a number."""
    assert res.converged and res.important == list(EFFECTS) and not res.undecided
    assert res.params[res.important].to_dict() == pytest.approx(EFFECTS, rel=0.01)
    assert not crashes(res.runs).any() and len(res.failed_runs) and crashes(res.failed_runs).all()


def awk(code, folder, **options):
    args = [part for name in FACTORS.names for part in ("-v", f"{name}={{{name}}}")]
    return sb.Command(["awk", *args, f"BEGIN {{ {code} }}"], workdir=folder, **options)


def test_a_region_of_failures_is_skipped_and_named():
    check(res := skip(fragile))
    assert res.failure_factors == ["p11"] and "fails when p11 is high" in prose(res)
    assert "holds only where the simulator works" in prose(res)


def test_scattered_failures_are_skipped_and_name_nothing():
    res = skip(lambda x: linear(x) if zlib.crc32(x.to_numpy().round(6).tobytes()) % 8 else np.nan)
    assert res.important == list(EFFECTS) and len(res.failed_runs) and not res.failure_factors


@pytest.mark.parametrize("seed", range(3))
def test_a_failure_at_the_very_bound_is_not_taken_for_scattered(seed):
    res = skip(lambda x: linear(x) + 0 / float(x["p11"]), SIGNED, seed=seed)
    assert res.important == list(EFFECTS) and res.failure_factors == ["p11"]
    assert "fails when p11 is low" in prose(res)


@needs_awk
def test_a_program_that_crashes(tmp_path):
    program = awk('if (p11 > 0.75) exit 3; printf "%.17g", 5 * p3 + 3 * p8', tmp_path)
    check(res := skip(program, n_jobs=2))
    assert res.failure_factors == ["p11"]


@pytest.mark.parametrize("factors", [FACTORS, SIGNED], ids=["unsigned", "signed"])
def test_an_interrupted_study_resumes_and_makes_no_run_twice(tmp_path, factors):
    whole, log = Counted(fragile), tmp_path / "runs.csv"
    expected = skip(whole, factors)

    def interrupted(x):
        if len(calls) == len(whole.calls) // 2:
            raise KeyboardInterrupt
        calls.append(tuple(x))
        return fragile(x)

    calls, rest = [], Counted(fragile)
    with pytest.raises(sb.StudyInterrupted):
        skip(interrupted, factors, log=log)
    check(skip(rest, factors, log=log))
    assert calls + rest.calls == whole.calls
    for res in skip(log, factors), skip(rest, factors, runs=expected.runs):
        check(res)
        assert res.failure_factors == ["p11"]
    assert calls + rest.calls == whole.calls


@pytest.mark.parametrize("factors", [FACTORS, SIGNED], ids=["unsigned", "signed"])
def test_a_table_whose_failures_are_marked_by_hand(tmp_path, factors):
    table, path = pd.DataFrame(), tmp_path / "table.csv"
    res = skip(table, factors)
    while not res.converged:
        assert len(table) < 200
        new = res.next_runs
        new["y"] = linear(new).astype(object).mask(crashes(new), "failed")
        table = pd.concat([table, new])
        table.to_csv(path, index=False)
        res = skip(path, factors)
    check(res)
    assert res.nobs + len(res.failed_runs) == len(table)


def test_bifurcation_hands_over_when_a_run_that_it_needs_fails():
    simulate = Counted(fragile)
    check(res := skip(simulate, SIGNED))
    assert "cannot do without a run that failed" in prose(res) and res.failure_factors == ["p11"]
    assert res.nobs + len(res.failed_runs) == len(simulate.calls)


@pytest.mark.parametrize("factors", [FACTORS, SIGNED], ids=["unsigned", "signed"])
def test_a_simulator_that_fails_everywhere_is_soon_given_up(factors):
    simulate = Counted(lambda x: 1 / 0)
    with pytest.raises(sb.SimulationError, match="All 10 runs so far failed"):
        skip(simulate, factors)
    assert len(simulate.calls) == 10


def curve(x):
    return pd.Series(6 * x["p3"] * np.exp(-TIME / 2) - x["p8"] * TIME, TIME)


def check_curve(res):
    truth = pd.DataFrame({"p3": 6 * np.exp(-TIME / 2), "p8": -TIME}, TIME)
    assert res.converged and set(res.important) == set(truth)
    pd.testing.assert_frame_equal(res.effect_curves[["p3", "p8"]], truth, atol=0.01)
    overall = np.sqrt((truth**2).mean())
    assert res.params[overall.index].tolist() == pytest.approx(overall.tolist(), rel=0.01)
    lower, upper = (res.summary_frame(0.01).loc[overall.index, end] for end in TOTAL_INTERVAL)
    assert overall.between(lower - 1e-6, upper + 1e-6).all()
    assert "is a curve of 9 entries from 0.0 to 4.0" in prose(res)


@pytest.mark.parametrize("factors", [FACTORS, SIGNED], ids=["unsigned", "signed"])
def test_a_curve_is_screened_logged_and_read_again(tmp_path, factors):
    check_curve(sb.screen(curve, factors, 1, log=tmp_path / "runs.csv"))
    check_curve(sb.screen(tmp_path / "runs.csv", factors, 1))
    check_curve(sb.screen(lambda x: 1 / 0, factors, 1, log=tmp_path / "runs.csv"))


@needs_awk
def test_a_curve_from_a_program_that_crashes(tmp_path):
    code = """if (p11 > 0.75) exit 3; print "time,flow" > "out.csv"; for (t = 0; t <= 4; t += 0.5)
        printf "%g,%.17g\\n", t, 6 * p3 * exp(-t / 2) - p8 * t > "out.csv" """
    check_curve(res := skip(awk(code, tmp_path, output_file="out.csv", output_shape="curve")))
    assert res.responses == ["flow"] and res.failure_factors == ["p11"]


def test_a_map_has_an_effect_in_each_cell():
    cells = np.arange(6.0).reshape(2, 3)
    res = sb.screen(lambda x: x["p3"] * cells, FACTORS, 1)
    assert res.effect_curves["p3"].unstack().to_numpy() == pytest.approx(cells, abs=0.01)


@pytest.mark.parametrize(
    ("draw", "threshold"),
    [
        (lambda x, rng: float(rng.random() < 0.05 + 0.8 * x["p1"]), 0.4),
        (lambda x, rng: rng.poisson(0.2 + 4 * x["p1"]), 2),
    ],
    ids=["yes or no", "count"],
)
@pytest.mark.filterwarnings("ignore:The runs ended with")
@pytest.mark.parametrize("seed", range(3))
def test_random_output_that_ties_is_not_taken_for_deterministic(draw, threshold, seed):
    rng, factors = np.random.default_rng(seed), {f"p{i}": (0, 1) for i in range(4)}
    res = sb.screen(lambda x: draw(x, rng), factors, threshold, seed=seed, max_runs=60)
    assert "the output is random" in prose(res)


def test_a_constant_output_is_doubted():
    with pytest.warns(sb.AssumptionWarning, match="inputs may not reach the model"):
        assert not sb.screen(lambda x: 3.7, FACTORS, 0.1).important


def test_the_log_is_suggested_and_then_gives_the_exponents():
    def growth(x):
        return np.exp(9 * x["p1"] - 6 * x["p2"])

    with warnings.catch_warnings(action="ignore", category=sb.AssumptionWarning):
        assert "transform='log'" in prose(sb.screen(growth, FACTORS, max_runs=40))
    res = sb.screen(growth, FACTORS, 0.5, transform="log")
    assert res.params[res.important].to_dict() == pytest.approx({"p1": 9, "p2": -6}, rel=0.01)
    assert res.runs["y"].to_numpy() == pytest.approx(growth(res.runs).to_numpy())
