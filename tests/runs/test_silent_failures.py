"""Failures that pass for results: codes, solvers that stop early, and undefined outputs."""

import sys

import numpy as np
import pandas as pd
import pytest
from regression_method import N_RUNS, Counted, Regression, WithGaps, prose

import sbstats as sb
from sbstats.runs.sources.failure_values import suspected_codes
from sbstats.runs.sources.return_values import LastRow

pytestmark = pytest.mark.filterwarnings("ignore:Failures are frequent")

FACTORS = dict.fromkeys("abc", (0, 1))
CODES = [-9999, -999, -1, 1e30, -1e30, 9.96921e36, float(np.float32(9.96921e36)), 1e6]


def coded(code):
    return lambda x: code if x["c"] > 0.7 else 10 + 3 * x["a"]


@pytest.mark.parametrize(("code", "declared"), [(-9999, [-9999]), (-1, -1), (CODES[6], CODES)])
def test_a_declared_code_is_a_failed_run(code, declared):
    model = Regression(coded(code), FACTORS)
    res = model.fit(failure_values=declared, on_failure="skip")
    assert res.params.to_dict() == pytest.approx({"a": 3, "b": 0, "c": 0}, abs=1e-9)
    assert res.failure_factors == ["c"] and (res.failed_runs["c"] > 0.7).all()
    with pytest.raises(sb.SimulationError, match=r"(?s)among the failure_values.*'skip'"):
        model.fit(failure_values=declared)


def test_a_code_declared_later_mends_the_log_and_the_table(tmp_path):
    simulate, log = Counted(coded(-9999)), tmp_path / "runs.csv"
    with pytest.warns(sb.AssumptionWarning, match=r"failure_values=\[-9999\]"):
        table = Regression(simulate, FACTORS).fit(log=log).runs
    options = {"failure_values": [-9999], "on_failure": "skip"}
    assert Regression(simulate, FACTORS).fit(log=log, **options).important == ["a"]
    assert len(simulate.calls) == len(set(simulate.calls))
    model = Regression(table, FACTORS)
    assert len(model.fit(**options).failed_runs) == (table["y"] == -9999).sum()
    with pytest.raises(sb.InputError, match="'-9999' marks a failed run"):
        model.fit(failure_values=[-9999])
    with pytest.warns(sb.AssumptionWarning, match="exactly -9999"):
        assert model.fit().nobs == N_RUNS


def test_a_code_in_a_curve_fails_its_run():
    model = Regression(lambda x: [x["a"], coded(-9999)(x)], FACTORS)
    with pytest.raises(sb.SimulationError, match="-9999 for 'y' at 1"):
        model.fit(failure_values=[-9999])


def test_a_program_has_codes_of_its_own():
    program = sb.Command([sys.executable, "-S", "-c", "print(-9999)", "{*}"], failure_values=-9999)
    with pytest.raises(sb.SimulationError, match="among the failure_values"):
        Regression(program, FACTORS).fit()


def test_a_follow_up_keeps_the_codes():
    res = Regression(coded(-9999), FACTORS).fit(failure_values=[-9999], on_failure="skip")
    with pytest.raises(sb.SimulationError, match="among the failure_values"):
        sb.ExtremesValidation.from_results(res, threshold=1).fit()


@pytest.mark.parametrize("given", ["-9999", [None], {"y": -9999}, True])
def test_codes_must_be_numbers(given):
    with pytest.raises(sb.InputError, match="failure_values is"):
        Regression(coded(0), FACTORS).fit(failure_values=given)


@pytest.mark.parametrize("code", CODES)
def test_an_undeclared_code_is_noticed_however_often_it_comes(code):
    rng = np.random.default_rng(0)
    for count in rng.integers(2, 80, 20):
        y = np.r_[rng.uniform(0, 6, 30) + rng.choice([0, 10]), [code] * count]
        assert suspected_codes(y[:, None]) == [code]


def test_codes_are_noticed_among_counts_and_beside_each_other():
    assert suspected_codes(np.c_[[0, 1, 1, 0, -9999.0]]) == [-9999]
    assert suspected_codes(np.c_[[0.3, 1.2, -999, 2, -9999, 1e30]]) == [-9999, -999, 1e30]


@pytest.mark.parametrize(
    "output",
    [
        lambda z: np.where(z > 0, 1000 + z, 0),
        lambda z: np.maximum(z, 0),
        lambda z: np.maximum(z, -1),
        lambda z: np.minimum(900 + 100 * z, 999),
        lambda z: np.where(z > 1, 20, z),
        lambda z: np.floor(3 * np.abs(z)) - 1,
        lambda z: np.round(np.exp(2 * z)),
        lambda z: 1.0 * (z > 1),
        lambda z: 1e6 * (z > 1),
        lambda z: np.sign(z),
        lambda z: np.exp(40 * z),
        lambda z: 1e160 * np.clip(z, -1, 1),
        lambda z: 1e-165 * np.clip(z, -1, 1),
    ],
)
def test_honest_zeros_plateaus_counts_and_switches_are_no_codes(output):
    rng = np.random.default_rng(0)
    assert not any(suspected_codes(output(rng.normal(size=(60, 1)))) for _ in range(50))


@pytest.mark.parametrize("scale", [1e-165, 1e160, 1e307])
def test_the_review_of_outputs_holds_at_any_scale(scale):
    table = pd.DataFrame(np.random.default_rng(0).random((40, 3)), columns=[*FACTORS])
    res = WithGaps(table.assign(y=scale * (1 + table["a"])), FACTORS).fit()
    assert res.params["a"] / scale == pytest.approx(1) and "the same" not in prose(res)


def stopping(as_row):
    def simulate(x):
        end = 3.0 if x["c"] > 0.7 else 10.0
        return as_row({"t": end, "depth": (5 + x["a"]) * end}, end)

    return simulate


@pytest.mark.parametrize("as_row", [LastRow, lambda values, _: values])
def test_runs_that_stop_early_are_named_also_from_the_log(as_row, tmp_path):
    log = tmp_path / "runs.csv"
    for source, options in (stopping(as_row), {"log": log}), (log, {}):
        with pytest.warns(sb.AssumptionWarning, match="ends at 3, and the others at 10") as caught:
            res = Regression(source, FACTORS, response="depth").fit(**options)
        assert str(caught[0].message).startswith(f"{(res.runs['c'] > 0.7).sum()} of {N_RUNS}")


def test_an_end_that_always_varies_is_no_early_stop_and_no_response(tmp_path):
    for _ in range(2):
        model = Regression(lambda x: LastRow({"range": x["a"]}, 1 + x["a"]), FACTORS)
        res = model.fit(log=tmp_path / "runs.csv")
        assert res.responses == ["range"] and not res.warnings


def neuron(undefined):
    def simulate(x):
        return {"voltage": 3 * x["a"], "interval": undefined if x["c"] > 0.4 else 2 * x["b"]}

    return simulate


def fit_with_gaps(source, **options):
    with pytest.warns(sb.AssumptionWarning, match="'interval' is undefined in"):
        res = WithGaps(source, FACTORS).fit(**options)
    assert res.important_for == {"voltage": ["a"], "interval": ["b"]}
    assert res.nobs == N_RUNS and res.runs["voltage"].notna().all()
    assert res.runs["interval"].isna().equals(res.runs["c"] > 0.4)
    assert f"undefined in {(res.runs['c'] > 0.4).sum()} of {N_RUNS} runs" in prose(res)
    return res


@pytest.mark.parametrize("undefined", [np.nan, None, np.inf, -9999])
@pytest.mark.parametrize("on_failure", ["raise", "skip"])
def test_a_run_counts_for_the_outputs_that_it_has(undefined, on_failure, tmp_path):
    simulate, log = Counted(neuron(undefined)), tmp_path / "runs.csv"
    options = {"on_failure": on_failure, "failure_values": [-9999]}
    for _ in range(2):
        table = fit_with_gaps(simulate, log=log, **options).runs
    assert len(simulate.calls) == N_RUNS
    for source in log, table, table.fillna(-9999):
        fit_with_gaps(source, **options)


def test_other_methods_fail_such_a_run_and_their_log_still_serves(tmp_path):
    simulate, log = Counted(neuron(np.nan)), tmp_path / "runs.csv"
    res = Regression(simulate, FACTORS).fit(on_failure="skip", log=log)
    assert res.runs["interval"].notna().all() and (res.failed_runs["c"] > 0.4).all()
    with pytest.warns(sb.AssumptionWarning, match="'interval' is undefined in"):
        assert WithGaps(log, FACTORS).fit().nobs == len(simulate.calls)


def test_a_curve_with_a_gap_is_undefined_as_a_whole(tmp_path):
    def simulate(x):
        return {"peak": x["a"], "flow": [x["b"], np.nan if x["c"] > 0.4 else x["b"]]}

    for _ in range(2):
        with pytest.warns(sb.AssumptionWarning, match="'flow' is undefined in"):
            model = WithGaps(simulate, FACTORS, response=["peak", "flow"])
            res = model.fit(log=tmp_path / "runs.csv")
        assert res.important_for == {"peak": ["a"], "flow": ["b"]}
        assert res.runs["flow[at=0]"].isna().equals(res.runs["c"] > 0.4)


def test_a_run_without_any_response_or_with_a_wrong_name_still_fails():
    with pytest.raises(sb.SimulationError, match="NaN or None for 'u'"):
        WithGaps(lambda x: {"u": np.nan, "v": None}, FACTORS).fit()
    with pytest.raises(sb.SimulationError, match="no 'intervl'"):
        WithGaps(neuron(np.nan), FACTORS, response=["voltage", "intervl"]).fit()


def test_a_column_that_is_still_empty_is_waited_for():
    table = WithGaps(neuron(0), FACTORS).fit().runs.assign(interval=np.nan)
    res = WithGaps(table, FACTORS, response=["voltage", "interval"]).fit()
    assert res.status == "waiting" and len(res.next_runs) == N_RUNS
