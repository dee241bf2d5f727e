"""Workers simulate the study's own model, and no process outlives a study."""

import copy
import errno
import importlib
import io
import os
import pickle
import random
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from multiprocessing import get_all_start_methods, get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from stateless_method import Rounds
from waiting import soon

import sbstats as sb
from sbstats.runs.programs.guard import is_alive
from sbstats.runs.sources.simulator import Simulator
from sbstats.runs.workers import dispatch, executors
from sbstats.runs.workers.pickling import pack, unpack
from sbstats.runs.workers.pool import Reply

FACTORS = sb.Factors.coded(8, "+")
posix_only = pytest.mark.skipif(os.name != "posix", reason="uses sh and POSIX signals")

MODEL = """
import functools, os, threading
import numpy as np
import site_settings
from numpy.random import normal

KEY = "x1"
OPTIONS = {"key": "x1"}
SCRATCH = f"run-{os.getpid()}"
INPUT = SCRATCH + "/in.txt"
LOCK = threading.Lock()
STREAM = (i for i in range(3))

class Config:
    key = "x1"

def pick():
    return "x1"

@functools.cache
def case():
    with open("case.txt") as file:
        return file.read()

def simulate(x, options=OPTIONS):
    with LOCK:
        variable = os.environ["SBSTATS_TEST_KEY"]
        keys = [KEY, options["key"], Config.key, pick(), site_settings.KEY, case(), variable]
    return 3 * x[list(set(keys))].sum()

def streamed(x):
    return next(STREAM) + int(KEY[1])

class Pump:
    _gain = 1
    def __init__(self, inputs):
        self.inputs = inputs
    def flow(self):
        return self._gain * self.inputs["x1"] + offset.value

def offset():
    pass

offset.value = 0
INPUTS = {}
PUMP = Pump(INPUTS)

def flow():
    return PUMP.flow()

def pumped(x):
    INPUTS.update(x)
    return flow()

RNG = np.random.default_rng()

def noise(x):
    return RNG.random()

def global_noise(x):
    return normal()

def through_the_module(x):
    site_settings.RATE = x["x1"]
    return site_settings.rate()

def importing(x):
    import site_settings as settings
    return int(settings.KEY[1])

def scratch(x):
    return INPUT.startswith("run-") + 0.0
"""
SETTINGS = "KEY, RATE = 'x1', 0\ndef rate(): return RATE"


def fit(simulate, **options):
    return sb.SequentialBifurcation(simulate, FACTORS, 1).fit(**options)


def packed(simulate, ours=True):
    pack(Simulator(simulate, False), stream := io.BytesIO(), ours=ours)
    return stream.getvalue()


def each_factor(simulate, n):
    return sb.GroupScreening(simulate, sb.Factors.coded(n), 1, method="one-at-a-time")


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A model in two modules, which reads a file in the working folder and a variable."""
    for name, text in {"site_model.py": MODEL, "site_settings.py": SETTINGS}.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "case.txt").write_text("x1")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("SBSTATS_TEST_KEY", "x1")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield importlib.import_module("site_model")
    del sys.modules["site_model"], sys.modules["site_settings"]


@contextmanager
def fresh_imports():
    """Stand in for a new process, as far as the model's modules go."""
    kept = {name: sys.modules.pop(name) for name in ("site_model", "site_settings")}
    try:
        yield
    finally:
        sys.modules.update(kept)


def test_each_fit_sees_the_present_state(site, monkeypatch):
    assert fit(site.simulate, n_jobs=2).important == ["x1"]
    site.KEY, site.OPTIONS["key"], site.Config.key, site.site_settings.KEY = "x2", "x3", "x4", "x5"
    site.pick = lambda: "x6"
    Path("case.txt").write_text("x7")
    assert set(fit(site.simulate, n_jobs=2).important) == {f"x{i}" for i in range(1, 8)}
    Path("other").mkdir()
    Path("other/case.txt").write_text("x2")
    monkeypatch.chdir("other")
    monkeypatch.setenv("SBSTATS_TEST_KEY", "x8")
    parallel = fit(site.simulate, n_jobs=2)
    assert set(parallel.important) == {"x2", "x3", "x4", "x5", "x6", "x8"}
    assert parallel.runs.equals(fit(site.simulate).runs)


def in_new_worker(parcel, seed=None):
    """The response that a new worker gives at x1 = 7, and its differences."""
    with fresh_imports():
        simulator, differences = unpack(io.BytesIO(parcel))
        (outcome,) = simulator(pd.Series({"x1": 7.0}), seed)
    return outcome.outputs[""], differences


either_worker = pytest.mark.parametrize("ours", [True, False])


@either_worker
def test_a_scratch_folder_stays_the_workers_own(site, ours):
    site.INPUT = "the study's"
    assert in_new_worker(packed(site.scratch, ours)) == (1, [])


@either_worker
def test_a_variable_set_through_its_module_reaches_the_modules_functions(site, ours):
    assert in_new_worker(packed(site.through_the_module, ours)) == (7, [])


@either_worker
def test_a_worker_has_the_code_in_memory_and_not_the_edited_file(site, ours):
    Path("site_settings.py").write_text(SETTINGS.replace("return RATE", "return -1"))
    assert in_new_worker(packed(site.through_the_module, ours)) == (7, [])


def test_a_module_that_a_function_imports_is_sent_or_else_named(site):
    site.site_settings.KEY = "x4"
    assert in_new_worker(packed(site.importing)) == (4, [])
    _, (difference,) = in_new_worker(packed(site.importing, ours=False))
    assert "'KEY' in site_settings" in difference


def test_a_module_that_cannot_be_copied_is_imported_with_its_settings_and_a_warning(site):
    site.KEY = "x3"
    y, (difference,) = in_new_worker(packed(site.streamed))
    assert y == 3 and "cannot pickle 'generator'" in difference


def test_a_users_worker_keeps_its_modules_and_what_it_started(site):
    site.KEY, site.site_settings.RATE = "x5", None
    parcel = packed(lambda x: int(site.KEY[1]) + site.site_settings.rate(), ours=False)
    with fresh_imports():
        theirs = importlib.import_module("site_model")
        theirs.site_settings.RATE = 10
        (outcome,) = unpack(io.BytesIO(parcel))[0](pd.Series({"x1": 0.0}), None)
        assert (outcome.outputs[""], theirs.KEY) == (15, "x1")


def test_the_settings_of_an_installed_package_are_sent(site, monkeypatch):
    import tqdm

    monkeypatch.setattr(tqdm, "RATE", 3, raising=False)
    parcel = packed(lambda x: tqdm.RATE)
    tqdm.RATE = 0
    assert in_new_worker(parcel) == (3, [])


@pytest.mark.parametrize("kind", ["fork", "dask"])
def test_equal_calls_are_separate_runs_with_noise_of_their_own(kind):
    class Repeats(Rounds):
        def _method(self, study):
            yield sb.runs.Batch(np.ones((6, study.space.size)), range(6))
            return (yield from super()._method(study))

    def simulate(x):
        time.sleep(0.05)
        return np.random.normal()  # noqa: NPY002

    with ExitStack() as stack:
        if kind == "dask":
            distributed = pytest.importorskip("distributed")
            here = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
            client = distributed.Client(processes=False, n_workers=1, **here)
            executor = stack.enter_context(client).get_executor()
        elif "fork" in get_all_start_methods():
            executor = stack.enter_context(ProcessPoolExecutor(3, get_context("fork")))
        else:
            pytest.skip("processes cannot fork here")
        res = Repeats(simulate, FACTORS, total=6, stochastic=True).fit(executor=executor)
    assert res.runs["y"].nunique() == 6


@pytest.mark.parametrize("holder", ["module", "script"])
def test_an_object_that_several_variables_hold_stays_one_object(site, holder):
    inputs, flow = site.INPUTS, site.flow
    simulate = site.pumped if holder == "module" else lambda x: inputs.update(x) or flow()
    assert simulate({"x1": 2}) == 2
    assert in_new_worker(packed(simulate)) == (7, [])


def test_private_class_variables_and_those_of_functions_are_sent(site):
    site.Pump._gain, site.offset.value = 10, 3
    assert in_new_worker(packed(site.pumped)) == (10 * 7 + 3, [])


def test_a_seed_reaches_the_generators_that_a_process_shares(site):
    gauss, frozen = random.gauss, stats.uniform()

    def simulate(x, seed):
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        return gauss(0, 1) + frozen.rvs()

    expected = random.Random(5).gauss(0, 1) + np.random.RandomState(5).uniform()
    assert in_new_worker(packed(simulate), seed=5) == (expected, [])


def test_workers_do_not_draw_the_same_noise(site):
    own = np.random.default_rng(1), np.random.RandomState(1), random.Random(1)
    for simulate in site.noise, *(lambda x, rng=rng: rng.random() for rng in own):
        parcel = packed(simulate)
        (first, differences), (second, _) = in_new_worker(parcel), in_new_worker(parcel)
        assert first != second and not differences


def test_a_users_worker_is_not_blamed_for_what_libraries_keep(site, monkeypatch):
    assert in_new_worker(packed(site.global_noise, ours=False))[1] == []
    monkeypatch.setenv("KMP_DUPLICATE_LIB_OK", "set by an import")
    ticket = executors._Ticket.new()
    monkeypatch.delenv("KMP_DUPLICATE_LIB_OK")
    assert ticket.differences() == []


def test_a_generator_that_is_replayed_keeps_its_state(site):
    rng = np.random.default_rng(1)
    y, (difference,) = in_new_worker(packed(lambda x: copy.deepcopy(rng).random()))
    assert y == np.random.default_rng(1).random() and "seed argument" in difference


def test_errors_that_numpy_raises_are_the_simulators_alone():
    def simulate(x):
        return min(1.0, np.float64(1) / (x["x3"] - 1) ** 2)

    with np.errstate(all="raise"), ThreadPoolExecutor(1) as threads:
        with pytest.raises(sb.SimulationError, match="FloatingPointError"):
            fit(simulate, executor=threads)
        assert sb.screen(lambda x: 3 * x["x2"], sb.Factors.coded(20), 1).important == ["x2"]


def test_a_death_fails_its_own_run_and_no_other(tmp_path):
    def simulate(x):
        if x["x3"] == 1:
            os._exit(139)
        time.sleep(0.01)
        return x.sum()

    with pytest.raises(sb.SimulationError, match="exited with code 139") as caught:
        each_factor(simulate, 6).fit(n_jobs=2, log=tmp_path / "runs.csv")
    assert caught.value.inputs["x3"] == 1 and len(caught.value.runs) == 6
    assert pd.read_csv(tmp_path / "runs.csv")["y"].isna().sum() == 1


class Pickling(Executor):
    """One thread, to which calls are pickled as they would be to another process."""

    def __init__(self, before=lambda: None):
        self.thread, self.before, self.sent = ThreadPoolExecutor(1), before, 0

    def submit(self, *call):
        packed = pickle.dumps(call)
        self.sent += len(packed)

        def work():
            self.before()
            function, *arguments = pickle.loads(packed)
            return function(*arguments)

        return self.thread.submit(work)


class Engine:
    def __init__(self):
        self.table, self.calls = np.ones(125_000), 0

    def __call__(self, x):
        self.calls += 1
        return {"y": 3 * x["x5"], "calls": self.calls}


def is_never(*_):
    return False


@pytest.mark.parametrize("remote", [False, True])
def test_an_executor_gets_the_simulator_once(monkeypatch, remote):
    monkeypatch.setattr(
        executors, "_HERE", type("Elsewhere", (dict,), {"__contains__": is_never})()
    )
    executor = Pickling(lambda: remote and monkeypatch.setattr(socket, "gethostname", lambda: "b"))
    res = sb.SequentialBifurcation(Engine(), FACTORS, 1, response="y").fit(executor=executor)
    assert sorted(res.runs["calls"]) == list(range(1, res.nobs + 1))
    assert executor.sent < 2.5e6 * remote + 1e5  # The first round has two runs.


def test_an_executor_in_another_folder_gets_a_warning(tmp_path, monkeypatch):
    executor = Pickling(lambda: monkeypatch.chdir(tmp_path))
    with pytest.warns(sb.WorkerWarning, match="worker's folder"):
        fit(lambda x: 3 * x["x1"], executor=executor)


@pytest.mark.parametrize("is_thread_pool", [True, False])
def test_repeated_failures_cancel_the_queue(is_thread_pool):
    calls = []

    def broken(x):
        calls.append(x)
        time.sleep(0.01)
        raise RuntimeError("no licence")

    with ThreadPoolExecutor(2) as threads, pytest.raises(sb.SimulationError, match="licence"):
        other = type("Other", (), {"submit": staticmethod(threads.submit)})()
        each_factor(broken, 500).fit(executor=threads if is_thread_pool else other)
    assert len(calls) < 100  # About 5 of the 501; a busy computer lets a few more start.


def test_a_broken_executor_blames_no_run(tmp_path):
    threads = ThreadPoolExecutor(1)
    threads.shutdown()
    with pytest.raises(sb.SimulationError, match="executor stopped") as caught:
        fit(lambda x: 0, executor=threads, log=tmp_path / "runs.csv")
    assert caught.value.run is None and not (tmp_path / "runs.csv").exists()


def test_a_run_that_dask_blames_is_first_made_alone(monkeypatch):
    distributed = pytest.importorskip("distributed")
    sent = []

    class Cluster(executors.DaskClient):
        """Two threads in one worker, in which the run after a fatal one dies with it."""

        def __init__(self, simulator):
            self.simulator, self.doomed = simulator, None

        def submit(self, x, seed):
            sent.append(future := Future())
            fatal = x["x3"] == 1
            if fatal and self.doomed is None:
                self.doomed = future
            elif fatal or (self.doomed is not None and not self.doomed.done()):
                for each in {future, self.doomed}:
                    if not each.done():
                        each.set_exception(distributed.KilledWorker("task", None, 3))
            else:
                future.set_result(Reply(self.simulator(x, seed)))
            return future

        def size(self):
            return 2

        def close(self):
            del self.simulator

        most_at_once = size

    monkeypatch.setattr(distributed.KilledWorker, "__str__", lambda _: "It died.")
    monkeypatch.setattr(dispatch, "_pool_for", lambda _, __, simulator, *___: Cluster(simulator))
    model = sb.GroupScreening(lambda x: x.sum(), sb.Factors.coded(6), 1, method="one-at-a-time")
    with pytest.raises(sb.SimulationError, match="KilledWorker") as caught:
        model.fit(executor=object())
    assert caught.value.inputs["x3"] == 1 and len(caught.value.runs) == 6 and len(sent) == 7 + 2


def test_idle_workers_are_mentioned():
    program = sb.Command([sys.executable, "-S", "-c", "print({x1})", "{*}"])
    with pytest.warns(sb.WorkerWarning, match="12 of the 16 workers are idle"):
        Rounds(program, FACTORS, total=4, size=4, batch_size=4).fit(n_jobs=16)


def started_in(folder):
    return [int(file.stem) for file in Path(folder).glob("*.pid")]


STUDY = """
import os, subprocess, sys
import sbstats as sb
script = f"touch {sys.argv[1]}/$$.pid {sys.argv[1]}/$PPID.pid; exec sleep 200"
source = sb.Command(["sh", "-c", script, "{*}"], workdir=sys.argv[1])
if sys.argv[2] == "function":
    source = lambda x: subprocess.call(["sh", "-c", script])
sb.SequentialBifurcation(source, sb.Factors.coded(4, "+"), 1).fit(n_jobs=2)
"""


@posix_only
@pytest.mark.parametrize(
    ("source", "how", "n"),
    [("program", "SIGTERM", 3), ("function", "SIGKILL", 4), ("function", "SIGINT", 4)],
)
def test_nothing_outlives_a_killed_study(tmp_path, source, how, n):
    command = [sys.executable, "-c", STUDY, tmp_path, source]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as study:
        all_started = soon(lambda: len(started_in(tmp_path)) == n)
        study.send_signal(getattr(signal, how))
    assert all_started and soon(lambda: not any(map(is_alive, started_in(tmp_path))))


@posix_only
@pytest.mark.parametrize("leave", ["os.setpgid(0, 0)", "os.setsid()"])
def test_a_timeout_reaches_through_a_wrapper(tmp_path, leave):
    child = f"import os, time; {leave}; open(f'../{{os.getpid()}}.pid', 'w'); time.sleep(200)"
    wrapper = ["sh", "-c", '"$0" -S -c "$1"; echo 1', sys.executable, child]
    with pytest.raises(RuntimeError, match="timeout"):
        sb.Command(wrapper, timeout=1.5, workdir=tmp_path)({})
    assert started_in(tmp_path) and soon(lambda: not any(map(is_alive, started_in(tmp_path))))


@posix_only
def test_what_a_run_leaves_in_the_background_ends_with_the_study(tmp_path):
    script = "sleep 200 & touch ../$!.pid; echo $0"
    res = fit(sb.Command(["sh", "-c", script, "{x1}", "{*}"], workdir=tmp_path))
    assert len(started_in(tmp_path)) == res.nobs
    assert soon(lambda: not any(map(is_alive, started_in(tmp_path))))


@posix_only
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
@pytest.mark.filterwarnings("ignore:flock not supported")
def test_a_log_without_flock(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    def simulate(x):
        with pytest.raises(sb.LogError, match="in use"):
            fit(lambda x: 0, log=log)
        return 3 * x["x1"]

    importlib.import_module("filelock")
    monkeypatch.setattr("fcntl.flock", flock)
    log, lock = tmp_path / "runs.csv", tmp_path / "runs.csv.lock"
    with subprocess.Popen(["true"]) as ended:
        lock.write_text(f"{ended.pid}\n{socket.gethostname()}\n")
    assert fit(simulate, log=log).important == ["x1"] and not lock.exists()
    lock.write_text(f"{ended.pid}\nnode7\n")
    with pytest.raises(sb.LogError, match=r"another computer, delete .*runs\.csv\.lock"):
        fit(simulate, log=log)
