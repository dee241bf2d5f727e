"""Job arrays on a real Slurm, which .ci/run starts, and on submitit's local executor."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from waiting import soon

import sbstats as sb
from sbstats.cli import main

submitit = pytest.importorskip("submitit")
needs_slurm = pytest.mark.skipif(
    not os.getenv("SBSTATS_TEST_SLURM"),
    reason="no test cluster: start one with .ci/slurm, and set SLURM_CONF and SBSTATS_TEST_SLURM",
)

# A run notes its job, and waits until a file with the job's name appears.
MODEL = """
import os, time
from pathlib import Path

def simulate(x):
    job = "{SLURM_ARRAY_JOB_ID}_{SLURM_ARRAY_TASK_ID}".format(**os.environ)
    with open("calls", "a") as calls:
        print(job, file=calls)
    while not Path(job).exists():
        time.sleep(0.05)
    return x["x1"]
"""
STUDY = """
import submitit, sbstats as sb, model
from stateless_method import Rounds

rounds = Rounds(model.simulate, sb.Factors.coded(3), total=4, size=4)
rounds.think = lambda study: print("planned")
executor = submitit.AutoExecutor("jobs/%j", cluster="slurm")
res = rounds.fit(executor=executor, log="runs.csv", on_failure="skip")
print(res.nobs, len(res.failed_runs))
"""


def lines(name):
    return Path(name).read_text().splitlines() if Path(name).exists() else []


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts Python in a folder with the model. Nothing of the test is left running."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(Path(__file__).parent), *sys.path]))
    Path("model.py").write_text(MODEL)
    started = []

    def start(*arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen([sys.executable, *arguments], **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()
    subprocess.run(["scancel", *lines("calls")], capture_output=True)


@needs_slurm
def test_a_killed_study_collects_waits_and_submits_nothing_twice(start):
    first = start("-c", STUDY)
    assert soon(lambda: len(lines("calls")) == 4)
    logged, meanwhile, cancelled, waited_for = jobs = lines("calls")
    assert len({job.split("_")[0] for job in jobs}) == 1  # One array.
    Path(logged).touch()
    assert soon(lambda: len(lines("runs.csv")) == 2)
    first.kill()
    first.wait()
    Path(meanwhile).touch()
    assert soon(lambda: list(Path("jobs", meanwhile).glob("*result.pkl")))

    second = start("-c", STUDY)
    assert soon(lambda: len(lines("runs.csv")) == 3)
    subprocess.run(["scancel", cancelled], check=True)
    Path(waited_for).touch()
    out, err = second.communicate(timeout=120)
    assert out == "3 1\n", err
    log = pd.read_csv("runs.csv")
    assert lines("calls") == jobs and sorted(log["run"]) == [1, 2, 3, 4]
    (error,) = log["sbstats_error"].dropna()
    assert f"{cancelled} ended as CANCELLED" in error
    assert log.dropna(subset="y").eval("y == x1").all()
    assert not [*Path().glob("runs.csv.*"), *Path("jobs").glob("sbstats-*")]


@needs_slurm
def test_ctrl_c_says_how_to_cancel_and_status_sees_the_jobs(start, capsys):
    Path("f.csv").write_text("name,low,high,sign\nx1,0,1,+\nx2,0,1,+\n")
    flags = "f.csv --runs runs.csv --function model.py:simulate --threshold 0.5"
    flags = [*flags.split(), "--method", "bifurcation"]
    slurm = ["--slurm", "time=1:00:00", "--slurm", "comment=a $b; c"]
    study = start("-m", "sbstats", "screen", *flags, *slurm)
    assert soon(lambda: len(lines("calls")) == 2)
    done, running = lines("calls")
    Path(done).touch()
    assert soon(lambda: len(lines("runs.csv")) == 2)
    assert main(["status", *flags, "--format", "json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["done"], facts["failed"], facts["outstanding"]) == (1, 0, 1)

    study.send_signal(signal.SIGINT)
    err = study.communicate(timeout=60)[1]
    assert f"1 job is still queued or running. To cancel: scancel {done.split('_')[0]}" in err
    queue = ["squeue", "--noheader", "--format=%T %l %k", f"--jobs={running}"]
    assert "RUNNING 1:00:00 a $b; c" in subprocess.check_output(queue, text=True)
    # Making the run here would make it twice.
    assert main(["screen", *flags]) == 1 and "left as jobs" in capsys.readouterr().err


@pytest.mark.skipif(os.name != "posix", reason="submitit needs POSIX signals")
def test_submitits_local_executor_needs_no_cluster(tmp_path):
    model = sb.SequentialBifurcation(lambda x: 3 * x["x1"], sb.Factors.coded(1, "+"), 1)
    assert model.fit(executor=submitit.LocalExecutor(tmp_path)).important == ["x1"]
