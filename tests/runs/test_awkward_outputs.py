"""Outputs that are constant or span decades, and functions that are written for NumPy."""

import numpy as np
import pandas as pd
import pytest
from regression_method import Counted, Regression, prose

import sbstats as sb

FACTORS = sb.Factors(dict.fromkeys("abc", (0, 1, "+")))


def growth(x):
    return np.exp(12 * x["a"] + 0.1 * x["b"])


@pytest.mark.parametrize("value", [3.7, 0, np.arange(3.0)])
def test_a_constant_output_gets_a_warning(value):
    with pytest.warns(sb.AssumptionWarning, match="inputs may not reach the model"):
        Regression(lambda x: value, FACTORS).fit()


def test_a_warning_points_at_the_users_line():
    with pytest.warns(sb.AssumptionWarning, match="was the same") as caught:
        sb.screen(lambda x: 3.7, FACTORS, 1)
    assert {warning.filename for warning in caught} == {__file__}


def test_one_constant_response_among_others_gets_only_a_note():
    res = Regression(lambda x: {"u": x["a"], "v": 2}, FACTORS).fit()
    assert "'v' was the same (2)" in prose(res) and not res.warnings


def test_the_log_is_analysed_and_the_raw_values_are_kept(tmp_path):
    log = tmp_path / "runs.csv"
    res = sb.SequentialBifurcation(growth, FACTORS, 0.05, transform="log").fit(log=log)
    assert res.params[res.important].to_dict() == pytest.approx({"a": 12, "b": 0.1})
    for table in res.runs, pd.read_csv(log):
        assert table["y"].tolist() == pytest.approx(growth(table).tolist())
    assert "natural log of the response" in prose(res) and "pass transform" not in prose(res)
    again = sb.SequentialBifurcation(log, FACTORS, 0.05, transform="log").fit()
    assert again.params.equals(res.params)


def test_the_log_of_a_curve():
    res = Regression(lambda x: np.exp(x["a"] * np.array([1, 7])), FACTORS, transform="log").fit()
    assert res.params["a"] == pytest.approx(5)


@pytest.mark.parametrize("on_failure", ["raise", "skip"])
@pytest.mark.parametrize("least", [0, -0.5])
def test_a_value_without_a_log_is_refused_and_its_run_kept(tmp_path, least, on_failure):
    simulate, log = Counted(lambda x: least if x["a"] > 0.8 else 1 + x["b"]), tmp_path / "runs.csv"
    for _ in range(2):
        with pytest.raises(sb.InputError, match=f"above zero, and run \\d+ gave {least}") as info:
            Regression(simulate, FACTORS, transform="log").fit(log=log, on_failure=on_failure)
        assert least in set(info.value.runs["y"])
    Regression(simulate, FACTORS).fit(log=log)
    assert len(set(simulate.calls)) == len(simulate.calls)


@pytest.mark.parametrize(
    ("simulate", "suggested"),
    [
        (growth, True),
        (lambda x: growth(x) * np.ones(3), True),
        (lambda x: growth(x) - 10, False),
        (lambda x: 1e-9 + max(x["a"] - 0.1, 0), False),
        (lambda x: (1 + x["a"]) * np.logspace(0, 9, 4), False),
    ],
)
def test_the_log_is_suggested_when_runs_differ_by_decades(simulate, suggested):
    assert ("pass transform='log'" in prose(Regression(simulate, FACTORS).fit())) == suggested


def test_an_unknown_transform_is_refused():
    with pytest.raises(sb.InputError, match=r"transform.*'log'"):
        Regression(growth, FACTORS, transform="log10")


def unpacks_its_shape(matrix):
    rows, _ = matrix.shape
    return np.zeros(rows)


@pytest.mark.parametrize(
    ("model", "vectorized"),
    [
        (lambda m: m[:, 0] + m[:, 1], False),
        (lambda m: m[:, 0] + m[:, 1], True),
        (lambda m: np.sum(m, axis=1), False),
        (lambda m: np.ones(m.shape[1]), False),
        (lambda m: np.array([row[0] for row in m]), False),
        (unpacks_its_shape, False),
    ],
)
def test_a_function_for_a_matrix_is_told_how_to_be_called(model, vectorized):
    with pytest.raises(sb.SimulationError, match=r"X\.to_numpy\(copy=True\)\) and vectorized=True"):
        Regression(model, FACTORS, vectorized=vectorized).fit()


def test_another_error_gets_no_such_hint():
    with pytest.raises(sb.SimulationError) as info:
        Regression(lambda x: x["typo"], FACTORS).fit()
    assert "to_numpy" not in str(info.value)
