"""``sbstats status``, the lines of progress, and the flags for clusters."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

STUDY = "f.csv --runs runs.csv --threshold 1 --method bifurcation"
MODEL = """

from sbstats.cli import main

def simulate(x):
    return 3 * x["b"]

def watched(x):
    if x["a"] == x["b"] != x["c"]:
        main(["status", *{!r}.split(), "-o", "seen.json"])
    return simulate(x)
"""


@pytest.fixture(autouse=True)
def files(working_folder):
    Path("f.csv").write_text("name,low,high,sign\n" + "".join(f"{n},0,1,+\n" for n in "abcd"))
    Path("status_model.py").write_text(MODEL.format(STUDY))


def counts(text):
    facts = json.loads(text)
    return [facts[name] for name in ("done", "failed", "outstanding")]


def test_status_reads_a_study_that_holds_the_lock(run):
    err = run(f"screen {STUDY} --function status_model.py:watched").err
    # The last run of the second round looks, when three have ended.
    assert counts(Path("seen.json").read_text()) == [3, 0, 1]
    rounds = [line.partition(", after")[0] for line in err.splitlines() if line[:6] == "Round "]
    assert "\r" not in err and rounds == [
        f"Round {n}: {2 * n}/{2 * n} runs done, 0 failed, 0 outstanding" for n in (1, 2, 3)
    ]
    assert "6 done" in (out := run(f"status {STUDY}").out) and "matters: 'b'" in out


def test_status_counts_the_empty_rows_of_a_sheet_and_changes_nothing(run):
    run(f"screen {STUDY}", code=3)
    pd.read_csv("runs.csv").assign(y=[0, None]).to_csv("runs.csv", index=False)
    before = {file: file.read_bytes() for file in Path().iterdir()}
    assert counts(run(f"status {STUDY} --format json").out) == [1, 0, 1]
    assert before == {file: file.read_bytes() for file in Path().iterdir()}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("status f.csv", "--runs"),
        ("status f.csv --runs absent.csv", "no file absent.csv"),
        (f"screen {STUDY} --slurm time=5", "something to run"),
        (f"screen {STUDY} --function status_model.py:simulate -j 2 --slurm time=5", "only one"),
        (f"screen {STUDY} --function status_model.py:simulate --slurm =5", "time=120"),
        (f"screen {STUDY} --function status_model.py:simulate --slurm array=1-9", "itself"),
    ],
)
def test_mistakes_are_named_before_any_run(run, monkeypatch, line, message):
    pytest.importorskip("submitit")
    monkeypatch.setattr(shutil, "which", str)
    assert message in run(line, code=1).err and not Path("runs.csv").exists()


def test_a_dask_scheduler_is_found_by_its_address(run):
    distributed = pytest.importorskip("distributed")
    settings = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, dashboard_address=None, **settings) as cluster:
        flags = f"--function status_model.py:simulate --dask {cluster.scheduler_address}"
        assert "matters: 'b'" in run(f"screen {STUDY} {flags}").out
        assert cluster.scheduler.n_tasks == 6
