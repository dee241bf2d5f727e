"""The run log: no finished run is lost, whatever ends the process."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import AWKWARD_NAMES, Linear, only

import sbstats as sb

EFFECTS = only(16, (2, 7, 12), (5, 1 / 3, 3))
FACTORS = sb.Factors.coded(16, "+")
FORMATS = Path(__file__).parents[1] / "formats"
posix_only = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and limits")

STUDY = """
import sys, time
import numpy as np
import sbstats as sb

def simulate(x, seed):
    time.sleep(PAUSE)
    return 3 * x["x2"] + 4 * x["x7"] + np.random.default_rng(seed).normal()

PAUSE = 0.004
model = sb.SequentialBifurcation(simulate, sb.Factors.coded(8, "+"), test=sb.Controlled(1, 4))
if __name__ == "__main__":
    model.fit(log=sys.argv[1], n_jobs=int(sys.argv[2]))
"""


@pytest.fixture
def log(tmp_path):
    return tmp_path / "runs.csv"


def fit(simulate, log, threshold=1, factors=FACTORS, **options):
    return sb.SequentialBifurcation(simulate, factors, threshold).fit(log=log, **options)


def never(x):
    raise AssertionError("This run was in the log.")


def test_the_log_is_plain_csv_in_full_precision(log):
    res = fit(Linear(EFFECTS), log)
    frame = pd.read_csv(log, converters={"y": float})
    assert list(frame) == ["run", "seed", *FACTORS.names, "y", "sbstats_error", "sbstats_log"]
    pd.testing.assert_frame_equal(frame[list(res.runs)], res.runs, check_exact=True)
    assert fit(never, log).runs.equals(res.runs)
    for source in (log, frame):
        assert sb.SequentialBifurcation(source, FACTORS, 1).fit().important == res.important


def test_each_run_is_on_disk_before_the_next_starts(log):
    rows = []

    def simulate(x):
        rows.append(len(pd.read_csv(log)) if log.exists() else 0)
        return x @ EFFECTS / 2

    assert rows == list(range(fit(simulate, log).nobs))


def test_a_new_threshold_or_order_reuses_the_runs(log):
    model = Linear(EFFECTS)
    fit(model, log)
    res = fit(model, log, threshold=0.1)
    assert res.important == ["x2", "x12", "x7"] and len(model.calls) == res.nobs
    assert fit(never, log, 100, FACTORS.to_frame().iloc[::-1]).nobs == 2


def test_a_log_cut_at_any_byte_resumes(log):
    factors = {"é": (0, 1, "+"), "b": (0, 1, "+")}
    calls = []

    def simulate(x):
        calls.append(1)
        return x["é"] * 123.456 + x["b"] / 7

    expected = fit(simulate, log, factors=factors).runs
    whole = log.read_bytes()
    for size in range(len(whole)):
        log.write_bytes(whole[:size])
        calls.clear()
        assert fit(simulate, log, factors=factors).runs.equals(expected), size
        assert len(calls) == 4 - max(whole[: size + 1].count(b"\n") - 1, 0), size
        assert pd.read_csv(log)["y"].tolist() == pytest.approx(expected["y"].tolist())


def test_a_failed_run_is_recorded_and_tried_again(log):
    model = Linear(EFFECTS)

    def simulate(x):
        if list(x) == [1.0] * 4 + [-1.0] * 12:
            raise ValueError('no "convergence",\nat all')
        return model(x)

    with pytest.raises(sb.SimulationError, match="the same call carries on"):
        fit(simulate, log)
    frame = pd.read_csv(log)
    assert frame["sbstats_error"].dropna().tolist() == ['ValueError: no "convergence", at all']
    assert frame["y"].notna().sum() == 7
    res = fit(model, log)
    assert len(model.calls) == res.nobs and res.runs.equals(fit(Linear(EFFECTS), None).runs)


def test_responses_may_appear_after_a_first_failure(log):
    with pytest.raises(sb.SimulationError):
        fit(lambda x: 1 / 0, log)
    res = fit(lambda x: {"a": x["x1"], "b": x["x9"]}, log)
    assert res.important_for == fit(never, log).important_for == {"a": ["x1"], "b": ["x9"]}


def test_a_simulator_that_always_fails_is_not_run_for_a_whole_batch(log):
    test = sb.Controlled(1, 2, n0=50)
    with pytest.raises(sb.SimulationError):
        sb.SequentialBifurcation(lambda x: None, FACTORS, test=test).fit(log=log)
    assert len(pd.read_csv(log)) == 3


@pytest.mark.parametrize(
    "factors",
    [
        sb.Factors.coded(15, "+"),
        FACTORS.to_frame().assign(high=0.5),
        {"other": (0, 1, "+")},
    ],
)
def test_a_log_for_other_factors_is_refused_and_untouched(log, factors):
    fit(Linear(EFFECTS), log)
    log.write_bytes(before := log.read_bytes()[:-30])
    with pytest.raises(sb.LogError, match="other factors"):
        fit(never, log, factors=factors)
    assert log.read_bytes() == before


@pytest.mark.parametrize("content", ["my thesis", "a,b\n1,2\n", "run,x1\n1,5"])
def test_a_file_that_is_no_log_is_refused_and_untouched(log, content):
    log.write_text(content)
    with pytest.raises(sb.LogError, match="untouched"):
        fit(never, log)
    assert log.read_text() == content


def test_a_newer_format_asks_for_an_upgrade(log):
    fit(Linear(EFFECTS), log)
    log.write_text(log.read_text().replace(",v1-", ",v2-"))
    with pytest.raises(sb.LogError, match="Upgrade"):
        fit(never, log)


@pytest.mark.parametrize("name", ["absent/runs.csv", "runs.xlsx", "."])
def test_a_bad_path_is_refused_before_any_run(tmp_path, name):
    with pytest.raises(sb.InputError):
        fit(never, tmp_path / name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("dropped", [[], ["sbstats_log", "sbstats_error", "seed"]])
def test_a_log_saved_again_by_a_spreadsheet_keeps_its_dialect(log, encoding, dropped):
    model = Linear(EFFECTS)
    fit(model, log, max_runs=6)
    dialect = {"sep": ";", "decimal": ",", "encoding": encoding}
    frame = pd.read_csv(log).drop(columns=dropped).assign(note="déjà")
    frame.to_csv(log, index=False, float_format="%.6g", lineterminator="\r\n", **dialect)
    res = fit(model, log)
    frame = pd.read_csv(log, **dialect)
    assert len(model.calls) == res.nobs == len(frame)
    assert frame["y"].tolist() == pytest.approx(res.runs["y"].tolist())
    assert frame["note"].count() == 6 and fit(never, log).important == ["x2", "x12"]


def test_awkward_names_stay_text_and_read_back(log):
    factors = dict.fromkeys(AWKWARD_NAMES, (0, 1, "+")) | {"rule": ("=a", "@b", "+")}

    def simulate(x):
        return {"=out": 5 * x["=SUM(A1)"] + 3 * x["001"] + 2 * (x["rule"] == "@b")}

    res = fit(simulate, log, factors=factors)
    again = fit(never, log, factors=factors)
    assert again.runs.equals(res.runs) and again.important == ["=SUM(A1)", "001", "rule"]
    cells = pd.read_csv(log, header=None, dtype=str, keep_default_na=False).to_numpy().ravel()
    assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]


def test_format_1_opens_whole(log):
    shutil.copy(FORMATS / "runs-1.csv", log)
    factors = sb.Factors.read(FORMATS / "factors-1.csv")
    assert factors.to_frame().to_dict("list") == {
        "name": ["=rate", "servers", "rule", "coal", "gas", "fixed"],
        "low": [0.1, 1, "FIFO", 0.2, 0.8, 7],
        "high": [10, 4, "LIFO", 0.6, 0.4, 7],
        "sign": ["+", "-", "+", "+", "+", ""],
        "sign_cost": ["", "+", "", "", "", ""],
        "type": ["continuous", "integer", "categorical", *["continuous"] * 3],
        "scale": ["log", *["linear"] * 5],
        "group": ["", "", "", "mix", "mix", ""],
        "belief": ["important", "unknown", "unimportant", "", "", ""],
    }
    # The log is of wait = 2 rate - 3 servers + noise and cost = 5 servers + noise, with common
    # and with independent seeds, and holds one failure.
    used = set()
    for test in (sb.Controlled(2, 4), sb.Bechhofer(8, 0.5)):
        res = sb.SequentialBifurcation(lambda x, seed: never(x), factors, test=test).fit(log=log)
        assert res.important_for == {"wait": ["=rate", "servers"], "cost": ["servers"]}
        used |= set(res.runs["run"])
    assert len(used) == pd.read_csv(log)["wait"].count()
    assert log.read_bytes() == (FORMATS / "runs-1.csv").read_bytes()


@pytest.fixture
def study(tmp_path):
    """Starts a real process that logs a study, and gives the same model for use here."""
    script = tmp_path / "study.py"
    script.write_text(STUDY)
    namespace = {"__name__": "study"}
    exec(STUDY.replace("0.004", "0"), namespace)
    started = []

    def start(log, n_jobs=1, **options):
        command = [sys.executable, script, log, str(n_jobs)]
        started.append(
            subprocess.Popen(command, start_new_session=True, stderr=subprocess.DEVNULL, **options)
        )
        return started[-1]

    yield start, namespace["model"]
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)  # Its own session, with any workers it left.
        process.wait()


def wait_for_rows(log, count, process):
    deadline = time.monotonic() + 120
    while not (log.exists() and log.read_bytes().count(b"\n") > count):
        assert time.monotonic() < deadline and process.poll() in (None, 0)
        time.sleep(0.001)


@posix_only
@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("how", [signal.SIGINT, getattr(signal, "SIGKILL", None)])
def test_a_killed_process_loses_no_logged_run(study, log, n_jobs, how):
    start, model = study
    expected = model.fit()
    moments = np.sort(np.random.default_rng([n_jobs, how]).choice(np.arange(1, 50, 4), 3, False))
    kept = b""
    for moment in moments:
        process = start(
            log, n_jobs, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler)
        )
        wait_for_rows(log, max(moment, kept.count(b"\n")) % expected.nobs, process)
        process.send_signal(how)
        process.wait(60)
        now = log.read_bytes()
        assert now.startswith(kept)
        kept = now[: now.rfind(b"\n") + 1]
    res = model.fit(log=log)
    assert log.read_bytes().startswith(kept)
    pd.testing.assert_frame_equal(res.summary_frame(), expected.summary_frame())
    assert pd.read_csv(log)["y"].count() == expected.nobs


@posix_only
def test_a_log_in_use_is_refused_and_untouched(study, log):
    start, model = study
    process = start(log)
    wait_for_rows(log, 1, process)
    process.send_signal(signal.SIGSTOP)
    os.waitpid(process.pid, os.WUNTRACED)
    before = log.read_bytes()
    with pytest.raises(sb.LogError, match="in use"):
        model.fit(log=log)
    assert log.read_bytes() == before


@posix_only
def test_a_full_disk_loses_nothing(log):
    import resource

    model = Linear(EFFECTS)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (700, limits[1]))
    try:
        with pytest.raises(sb.LogError, match="already in it are safe") as caught:
            fit(model, log)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert log.read_bytes().endswith(b"\n")
    assert len(caught.value.runs) == len(model.calls) == len(pd.read_csv(log)) + 1
    assert fit(model, log, runs=caught.value.runs).nobs == len(model.calls)
    assert fit(never, log).converged


@pytest.mark.parametrize("how", ["a note", "quotes"])
def test_a_whole_last_row_without_a_line_break_is_kept(log, how):
    runs = fit(Linear(EFFECTS), log).nobs
    table = pd.read_csv(log, dtype=str)
    text = table.to_csv(index=False, quoting=1)
    log.write_text((text if how == "quotes" else table.assign(note="ok").to_csv()).rstrip())
    again = Linear(EFFECTS)
    assert fit(again, log).nobs == runs and not again.calls


def test_a_row_of_dashes_under_the_header_is_left_out(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("a,b,y\n-,-,\n0,0,0\n1,1,3\n1,0,3\n")
    with pytest.warns(sb.exceptions.ReadingWarning, match="row 2 was left out"):
        res = sb.SequentialBifurcation(path, {"a": (0, 1, "+"), "b": (0, 1, "+")}, 1).fit()
    assert res.runs["y"].tolist()[:2] == [0, 3]
