"""The misfit of a curve to observed data."""

import numpy as np
import pandas as pd
import pytest
from regression_method import N_RUNS, Counted, Regression, WithGaps, prose

import sbstats as sb
from sbstats.runs.sources.observed import Observed, read_observed

FACTORS = dict.fromkeys("abc", (0, 1))
TIME = pd.Index(np.arange(11) * 0.1, name="time")
# Below every simulated value by a constant, so that the misfit is linear in one factor.
EARLY, LATE = pd.Series(-1.0, [0.1, 0.3]), pd.Series([-2, np.nan, -2], [0.7, 0.8, 1.0])


def flow(x):
    return pd.Series(np.where(TIME < 0.55, 3 * x["a"], 2 * x["b"]), TIME)


def several(x):
    return {"flow": flow(x), "level": 5 * flow(x), "cost": 4 * x["c"]}


def test_the_misfit_is_the_root_mean_square_error_at_the_observed_entries():
    data = pd.Series([1.0, 2.5, 0.5], [0.9, 0.3, 0.3])
    res = Regression(flow, FACTORS, observed=data).fit()
    a, b = 3 * res.runs["a"], 2 * res.runs["b"]
    expected = np.sqrt(((b - 1) ** 2 + (a - 2.5) ** 2 + (a - 0.5) ** 2) / 3)
    np.testing.assert_allclose(res.runs["rmse"], expected)
    assert res.responses == ["rmse"] and "at 3 observations" in prose(res)


@pytest.mark.parametrize("scale", [1e-165, 1e160])
def test_the_misfit_holds_at_any_scale(scale):
    observed = Observed.of(pd.Series([0, 0]), None)
    misfit = observed.misfit(scale * np.array([-1, 7]), pd.RangeIndex(2))
    assert misfit / scale == pytest.approx(5)


def test_the_same_runs_serve_other_data(tmp_path):
    simulate, log = Counted(flow), tmp_path / "runs.csv"
    first = Regression(simulate, FACTORS, observed=EARLY).fit(log=log)
    assert first.params.to_dict() == pytest.approx({"a": 3, "b": 0, "c": 0}, abs=1e-9)
    for source, options in [
        (simulate, {"log": log}),
        (simulate, {"runs": first.runs}),
        (log, {}),
        (first.runs, {}),
    ]:
        res = Regression(source, FACTORS, observed=LATE).fit(**options)
        np.testing.assert_allclose(res.runs["rmse"], 2 + 2 * res.runs["b"])
    assert len(simulate.calls) == N_RUNS


def test_the_curve_is_chosen_by_response_or_by_the_name_of_the_data():
    def effect(**settings):
        return Regression(several, FACTORS, **settings).fit().params.loc["a"]

    assert effect(observed=EARLY, response="level") == pytest.approx(15)
    assert effect(observed=EARLY.rename("Flow")) == pytest.approx(3)
    both = effect(observed=EARLY.rename("flow"), response=["rmse", "cost"])
    assert both.to_dict() == pytest.approx({"rmse": 3, "cost": 0}, abs=1e-9)


@pytest.mark.parametrize(
    ("function", "data", "message"),
    [
        (flow, pd.Series(1.0, [0.1, 0.25]), "values at '0.25', where the simulator gives none"),
        (flow, pd.Series(1.0, pd.to_datetime(["2024-01-01"])), "values at '2024-01-01"),
        (several, EARLY, "among 'flow', 'level'"),
        (lambda x: x["a"], EARLY, "needs a curve"),
    ],
)
def test_data_that_do_not_fit_cost_one_run_which_is_kept(function, data, message, tmp_path):
    simulate, log = Counted(function), tmp_path / "runs.csv"
    with pytest.raises(sb.InputError, match=message):
        Regression(simulate, FACTORS, observed=data).fit(log=log, on_failure="skip")
    assert len(simulate.calls) == len(pd.read_csv(log)) == 1


@pytest.mark.parametrize(
    "data", [[1, 2], pd.Series(["a"]), pd.Series([np.nan]), pd.Series([np.inf])]
)
def test_bad_data_are_refused_before_any_run(data):
    with pytest.raises(sb.InputError, match="observed must"):
        Regression(flow, FACTORS, observed=data)


def test_a_run_without_its_curve_fails():
    model = Regression(lambda x: np.nan if x["c"] > 0.5 else flow(x), FACTORS, observed=EARLY)
    with pytest.warns(sb.AssumptionWarning, match="Failures are frequent"):
        res = model.fit(on_failure="skip")
    assert res.important == ["a"] and res.failure_factors == ["c"]


def test_a_table_is_filled_in_with_the_curve():
    wanted = Regression(pd.DataFrame(), FACTORS, observed=EARLY).fit().next_runs
    filled = wanted.assign(**{"y[at=0.1]": 3 * wanted["a"], "y[at=0.3]": 3 * wanted["a"]})
    assert list(filled) == list(wanted)
    assert Regression(filled, FACTORS, observed=EARLY).fit().important == ["a"]
    table = wanted[["run", *FACTORS]].assign(flow=[flow(x) for _, x in wanted.iterrows()])
    assert Regression(table, FACTORS, observed=EARLY).fit().important == ["a"]
    assert "flow[time=0.1]" in Regression(table[:5], FACTORS, observed=EARLY).fit().next_runs
    assert WithGaps(table, observed=EARLY).fit().important == ["a"]
    with pytest.raises(sb.InputError, match="needs a curve"):
        Regression(wanted.assign(rmse=1.0), FACTORS, observed=EARLY)


def test_saved_results_keep_the_data_for_a_follow_up(tmp_path):
    Regression(flow, FACTORS, observed=EARLY).fit().save(tmp_path / "res.pkl")
    model = sb.SecondaryModel.from_results(sb.load(tmp_path / "res.pkl"), source=flow)
    assert model.fit().responses == ["rmse"]


def test_a_follow_up_studies_the_same_misfit():
    res = Regression(flow, FACTORS, observed=EARLY).fit()
    model = sb.SecondaryModel.from_results(res).fit()
    assert model.predict(pd.DataFrame({"a": [0.5]})).iloc[0] == pytest.approx(2.5)


@pytest.mark.parametrize(
    "text",
    [
        "time,flow\n0.5,1.25\n1,\n2,3\n",
        "Gauge 7 on the river\n\ntime,flow,remark\nh,m3/s,\n0.5,1.25,\n1,NA,ice\n2,3,\n",
        "\ufefftime;flow\r\n0,5;1,25\r\n2;3\r\n;\r\n",
        "flow,Time (h)\n1.25,0.5\n3,2\n",
        "time level flow\n0.5 9 1.25\n2 9 3\n",
    ],
)
def test_files_as_people_save_them(text, tmp_path):
    (path := tmp_path / "gauge.csv").write_bytes(text.encode())
    assert read_observed(path, "flow").dropna().to_dict() == {0.5: 1.25, 2: 3}


def test_a_file_of_dates(tmp_path):
    (path := tmp_path / "gauge.csv").write_text("date,flow\n2024-01-02,-1\n2024-01-03,-1\n")
    days = pd.date_range("2024-01-01", periods=len(TIME))
    res = Regression(lambda x: flow(x).set_axis(days), FACTORS, observed=path).fit()
    np.testing.assert_allclose(res.runs["rmse"], 1 + 3 * res.runs["a"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,flow\n1,2\n2,3x\n", "row 3, column 'flow'"),
        ("time,flow\n1,2\n,3\n", "row 3, column 'time'"),
        ("time,flow\nnoon,2\n2,3\n", "row 2, column 'time'"),
        ("date,flow\n01/02/2024,2\n", "2024-01-31"),
        ("time,u,v\n1,2,3\n", "one named column"),
        ("0.5,2\n1,3\n", "Give a header"),
        ("flow\n1\n2\n", "times in the first column"),
    ],
)
def test_a_file_in_doubt_is_refused(text, message, tmp_path):
    (path := tmp_path / "gauge.csv").write_text(text)
    with pytest.raises(sb.InputError, match=message):
        read_observed(path, None)
