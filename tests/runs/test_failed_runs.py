"""Runs that always fail: they are skipped, listed, explained, and never made again."""

import pickle
import shutil
import zlib
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from regression_method import N_RUNS, Counted, Regression, prose

import sbstats as sb
from sbstats.runs.diagnostics.failure_regions import region_among
from sbstats.runs.sources.simulator import Outcome
from sbstats.runs.workers.pool import Reply

pytestmark = pytest.mark.filterwarnings("ignore:Failures are frequent")

FACTORS = sb.Factors(dict.fromkeys("abcd", (0, 1)))
MANY = sb.Factors({f"p{i}": (0, 1) for i in range(200)})


def in_corner(x):
    return (x["a"] > 0.6) & (x["c"] < 0.5)


def fragile(x):
    if in_corner(x):
        raise RuntimeError("diverged")
    return 3 * x["b"]


def scattered(x, percent):
    return zlib.crc32(x.to_numpy(float).tobytes()) % 100 < percent


def skip(source, factors=FACTORS, seed=0, **options):
    return Regression(source, factors, seed=seed).fit(on_failure="skip", **options)


def check(res):
    """The answer of `fragile`, in which no failure has become a number."""
    assert res.converged and res.important == ["b"] and res.params["b"] == pytest.approx(3)
    assert res.nobs == len(res.runs) >= N_RUNS and not in_corner(res.runs).any()
    assert len(res.failed_runs) and in_corner(res.failed_runs).all()
    assert res.failure_factors == ["a", "c"]


def test_a_failed_run_is_replaced_listed_and_explained():
    simulate = Counted(fragile)
    res = skip(simulate)
    check(res)
    assert len(set(simulate.calls)) == len(simulate.calls) == res.nobs + len(res.failed_runs)
    assert set(res.failed_runs["sbstats_error"]) == {"RuntimeError: diverged"}
    assert "holds only where the simulator works" in prose(res)
    assert "fails when a is high and c low" in prose(res)
    check(pickle.loads(pickle.dumps(res)))


@pytest.mark.parametrize("bad", [np.nan, np.inf, None, "no", {"other": 1.0}])
def test_whatever_is_no_finite_response_is_a_failure(bad):
    model = Regression(lambda x: bad if in_corner(x) else 3 * x["b"], FACTORS, response="y")
    check(model.fit(on_failure="skip"))


@pytest.mark.parametrize("raises", [True, False])
def test_one_bad_row_fails_alone_in_a_vectorized_call(raises):
    def simulate(x):
        if raises and in_corner(x).any():
            raise RuntimeError("diverged")
        return (3 * x["b"]).mask(in_corner(x))

    res = Regression(simulate, FACTORS, vectorized=True).fit(on_failure="skip")
    assert res.runs.equals(skip(fragile).runs)


@pytest.mark.parametrize("fault", ["drops the row", "returns None", "kills its worker"])
def test_a_call_that_fails_as_a_whole_blames_only_the_bad_rows(fault):
    def simulate(x):
        if fault == "drops the row" or not in_corner(x).any():
            return 3 * x["b"][~in_corner(x)]
        return None

    class Dying(ThreadPoolExecutor):
        def submit(self, run, x, seed):
            if not in_corner(x).any():
                return super().submit(run, x, seed)
            # As a worker of n_jobs reports its death: one outcome for the whole call.
            return super().submit(Reply, [Outcome(error="its worker process died")])

    with Dying(1) as dying:
        executor = dying if fault == "kills its worker" else None
        model = Regression(simulate, FACTORS, vectorized=True)
        res = model.fit(on_failure="skip", executor=executor)
    assert len(res.failed_runs) and in_corner(res.failed_runs).all()
    assert len(res.runs) == res.nobs and not in_corner(res.runs).any()


def test_a_table_with_failures_says_so_without_the_option():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((80, 4)), columns=list("abcd"))
    table["y"] = (3 * table["b"]).mask(in_corner(table))
    table["sbstats_error"] = np.where(in_corner(table), "diverged", "")
    expected = f"records {in_corner(table).sum()} failed runs, so the answer holds only where"
    assert expected in prose(sb.screen(table, FACTORS, 1))
    again = pd.concat([table, table[in_corner(table)].assign(y=lambda x: 3 * x["b"])])
    again.iloc[80:, -1] = ""
    assert "failed run" not in prose(sb.screen(again, FACTORS, 1))


@pytest.mark.skipif(not shutil.which("awk"), reason="needs awk")
def test_a_program_that_crashes(tmp_path):
    code = 'BEGIN { if (a > 0.6 && c < 0.5) exit 3; printf "%.17g", 3 * b }'
    args = [part for name in "abcd" for part in ("-v", f"{name}={{{name}}}")]
    res = skip(sb.Command(["awk", *args, code], workdir=tmp_path), n_jobs=2)
    check(res)
    assert res.failed_runs["sbstats_error"].str.contains("exited with code 3").all()


class LastFirst(Executor):
    """Workers that end the first batch's runs in reverse order."""

    def __init__(self):
        self.waiting, self.hold = [], N_RUNS

    def submit(self, function, *args):
        self.waiting.append((Future(), function(*args)))
        future = self.waiting[-1][0]
        if len(self.waiting) == self.hold:
            while self.waiting:
                Future.set_result(*self.waiting.pop())
            self.hold = 1
        return future


def test_the_order_of_arrival_does_not_change_the_study():
    serial, reversed_ = skip(fragile), skip(fragile, executor=LastFirst())
    assert reversed_.runs.equals(serial.runs) and reversed_.failed_runs.equals(serial.failed_runs)


@pytest.mark.parametrize("stop", [N_RUNS, N_RUNS + 6, None])
def test_a_resumed_study_repeats_no_skipped_run(tmp_path, stop):
    whole, log = skip(fragile), tmp_path / "runs.csv"
    for resume in lambda first: {"log": log}, lambda first: {"runs": first.runs}:
        log.unlink(missing_ok=True)
        simulate = Counted(fragile)
        res = skip(simulate, **resume(skip(simulate, log=log, max_runs=stop)))
        assert len(set(simulate.calls)) == len(simulate.calls)
        assert res.runs.equals(whole.runs) and res.failed_runs.equals(whole.failed_runs)
    check(skip(whole.runs))


def test_a_log_is_a_table_and_raise_tries_its_failures_again(tmp_path):
    log = tmp_path / "runs.csv"
    skip(fragile, log=log)
    check(skip(log))
    mended = Regression(lambda x: 3 * x["b"], FACTORS).fit(log=log)
    assert in_corner(mended.runs).any() and mended.failed_runs.empty
    assert skip(log).params["b"] == pytest.approx(3)


def test_retries_come_before_skipping(tmp_path):
    simulate = Counted(lambda x: fragile(x) if simulate.calls.count(tuple(x)) > 1 else 1 / 0)
    res = skip(simulate, retries=1, log=tmp_path / "runs.csv")
    check(res)
    assert len(simulate.calls) == 2 * (res.nobs + len(res.failed_runs))
    check(skip(tmp_path / "runs.csv"))


@pytest.mark.parametrize("budget", range(N_RUNS, N_RUNS + 12))
def test_failed_runs_count_against_the_budget(budget):
    simulate = Counted(fragile)
    res = skip(simulate, max_runs=budget)
    assert len(simulate.calls) == res.nobs + len(res.failed_runs) <= budget


@pytest.mark.parametrize(("column", "mark"), [("y", " Failed"), ("sbstats_error", "no mesh")])
def test_a_person_marks_a_row_as_failed(tmp_path, column, mark):
    path, table = tmp_path / "runs.csv", pd.DataFrame()
    res = skip(table)
    while not res.converged or len(res.next_runs):
        new = res.next_runs
        new["y"] = (3 * new["b"]).mask(in_corner(new)).astype(object)
        new[column] = new.get(column, pd.Series("", new.index)).mask(in_corner(new), mark)
        table = pd.concat([table, new])
        table.to_csv(path, index=False)
        res = skip(path)
    assert res.nobs == N_RUNS and res.params["b"] == pytest.approx(3)
    assert len(res.failed_runs) == in_corner(table).sum() > 0
    assert res.failed_runs["sbstats_error"].str.contains(mark.strip()).all()
    if column == "y":
        with pytest.raises(sb.InputError, match=r"row \d+, column 'y'.*on_failure='skip'"):
            Regression(path, FACTORS).fit()


def test_a_number_beside_an_error_is_not_trusted():
    table = skip(lambda x: 3 * x["b"]).runs.assign(sbstats_error="")
    table.loc[0, ["y", "sbstats_error"]] = -999, "did not converge"
    assert skip(table).params["b"] == pytest.approx(3)
    with (
        pytest.warns(sb.AssumptionWarning, match="both a response and the error"),
        pytest.warns(sb.AssumptionWarning, match="exactly -999"),
    ):
        Regression(table, FACTORS).fit()


def test_the_default_raises_and_names_the_option():
    with pytest.raises(sb.SimulationError, match="on_failure='skip'"):
        Regression(fragile, FACTORS).fit()
    with pytest.raises(sb.InputError, match=r"'raise'.*'skip'"):
        Regression(fragile, FACTORS).fit(on_failure="ignore")


def test_a_method_that_needs_the_run_says_so():
    factors = sb.Factors.coded(8, "+")
    model = sb.SequentialBifurcation(lambda x: x["x1"] if x.sum() else np.nan, factors, 1)
    with pytest.raises(sb.SimulationError, match=r"cannot do without that run.*screen\(\)") as info:
        model.fit(on_failure="skip")
    assert info.value.run == 3 and len(info.value.runs) == 2


def test_failure_everywhere_stops_and_leaves_no_mark(tmp_path):
    broken, log = Counted(lambda x: 1 / 0), tmp_path / "runs.csv"
    with pytest.raises(sb.SimulationError, match="All 10 runs so far failed"):
        skip(broken, log=log)
    assert len(broken.calls) == 10
    assert skip(lambda x: 3 * x["b"], log=log).failed_runs.empty


def test_a_simulator_that_breaks_down_stops_the_study(tmp_path):
    simulate, log = Counted(lambda x: 3 * x["b"] + 0 / (len(simulate.calls) < 6)), tmp_path / "a"
    with pytest.raises(sb.SimulationError, match="The last 30 runs failed") as info:
        skip(simulate, log=log)
    assert len(info.value.runs) == 5
    assert skip(lambda x: 3 * x["b"], log=log).failed_runs.empty


@pytest.mark.parametrize(("cut", "warned"), [(0.95, False), (0.6, True)])
def test_frequent_failures_get_a_warning(cut, warned):
    res = skip(lambda x: np.nan if x["d"] > cut else x["b"])
    assert len(res.failed_runs) and ("Failures are frequent" in prose(res)) == warned


@pytest.mark.parametrize(
    ("fails", "words"),
    [
        (lambda x: x["p11"] > 0.8, "p11 is high."),
        (lambda x: x["p11"] > 0.55 and x["p40"] < 0.45, "p11 is high and p40 low."),
        (lambda x: x["p11"] - x["p40"] > 0.37, "p11 is high and p40 low."),
        (lambda x: abs(x["p7"] - 0.5) < 0.1, "p7 is near 0."),
    ],
)
def test_the_factors_of_a_region_are_found_among_200(fails, words):
    res = skip(lambda x: np.nan if fails(x) else x["p3"], MANY)
    assert f"fails when {words}" in prose(res)


def test_a_region_that_the_method_missed_is_sought_near_the_corners():
    plain = Regression(lambda x: x["b"], FACTORS).fit()
    res = skip(lambda x: x["b"])
    assert res.nobs == plain.nobs + 4 and "It took 4 runs to look for failures" in prose(res)
    seen = set(plain.runs["c"])
    res = skip(lambda x: np.nan if x["c"] > 0.8 and x["c"] not in seen else x["b"])
    assert len(res.failed_runs) and (res.failed_runs["run"] > N_RUNS).all()
    assert res.important == ["b"] and "but a run near a corner of the space did" in prose(res)


def test_a_label_that_goes_with_failure():
    factors = {"b": (0, 1), "c": (0, 1), "solver": ("Euler", "Gear")}
    res = skip(lambda x: np.nan if x["solver"] == "Gear" and x["c"] > 0.5 else x["b"], factors)
    assert "fails when c is high and solver is 'Gear'" in prose(res)


@pytest.mark.parametrize("factors", [MANY, sb.Factors(MANY.to_frame().assign(type="integer"))])
def test_scattered_failures_name_no_factor(factors):
    # The target is at most 10% of studies. At that rate, more than 5 of 20 happens in 1% of cases.
    fits = [skip(lambda x: np.nan if scattered(x, 20) else x["p3"], factors, s) for s in range(20)]
    assert sum(bool(res.failure_factors) for res in fits) <= 5
    assert sum("seem to be scattered" in prose(res) for res in fits) >= 15


def test_the_runs_at_hand_name_a_factor_only_beyond_chance():
    # If the k highest of n runs fail, Fisher's p-value is 1 / C(n, k). It must be below 0.02 / 16
    # for 4 factors, 2 ends and 2 coverages, and C(20, 2) = 190 < 800 < 1140 = C(20, 3).
    points = np.random.default_rng(0).uniform(-1, 1, (20, 4))
    order = points[:, 1].argsort().argsort()
    assert region_among(FACTORS.space, points, order >= 18) == {}
    assert region_among(FACTORS.space, points, order >= 17) == {1: "high"}
