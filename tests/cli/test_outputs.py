"""The flags for failure values, observed data and a table without a factor file."""

import json

import numpy as np
import pandas as pd
import pytest

from sbstats.cli import main
from sbstats.cli.session import thresholds

MODEL = """
import pandas as pd

def coded(x):
    return -9999 if x["c"] > 0.8 else 3 * x["a"]

def flow(x):
    return pd.Series([3 * x["a"], 3 * x["b"], x["c"]], [0.5, 1.0, 1.5])
"""


@pytest.fixture
def screen(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "outputs_model.py").write_text(MODEL)
    (tmp_path / "factors.csv").write_text("name,low,high,sign\na,0,1,1\nb,0,1,1\nc,0,1,1\n")

    def important(flags):
        assert main(["screen", *flags.split(), "--format", "json"]) == 0, capsys.readouterr().err
        return json.loads(capsys.readouterr().out)["important"]

    return important


def test_failure_values(screen):
    flags = "--method adaptive --failure-values -1 -9999 --on-failure skip"
    assert screen(f"factors.csv -t 1 --function outputs_model.py:coded {flags}") == ["a"]


def test_one_log_serves_two_sets_of_observations(screen, tmp_path):
    flags = "factors.csv -t 1 --method bifurcation --function outputs_model.py:flow --runs runs.csv"
    for time, factor in (0.5, "a"), (1, "b"):
        (tmp_path / "gauge.csv").write_text(f"time,flow\n{time},-1\n")
        assert screen(f"{flags} --observed gauge.csv") == [factor]


def test_a_table_needs_no_factor_file(screen):
    table = pd.DataFrame(np.random.default_rng(0).uniform(2, 7, (200, 3)), columns=[*"abc"])
    table.assign(depth=3 * table["b"]).to_csv("table.csv", index_label="id")
    assert screen("--runs table.csv --response depth") == ["b"]


def test_a_percentage_is_passed_on_as_text():
    assert thresholds("--threshold", ["5%"]) == "5%"
    assert thresholds("--threshold", ["cost=5%", "wait=2"]) == {"cost": "5%", "wait": 2}


@pytest.mark.parametrize("flag", ["--template", "--observed", "--correlation"])
def test_a_report_is_not_written_over_an_input(flag, run, tmp_path):
    (tmp_path / "input.txt").write_text("mine")
    printed = run(f"screen factors.csv {flag} input.txt -o input.txt -- model", code=1)
    assert "would overwrite" in printed.err and (tmp_path / "input.txt").read_text() == "mine"
