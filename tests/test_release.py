"""A program written against an earlier release keeps working, and its logs are still read."""

import functools
import importlib
import shutil

import numpy as np
import pandas as pd
import pytest
from release_interface import describe, flags
from releases import STUDIES, each, one_of_each_class, sample, written

import sbstats as sb
from sbstats.base import IMPORTANT, UNIMPORTANT, Findings, Model, Report, Results, ScreeningResults
from sbstats.runs import Batch, RunsUnavailable


def lost(released, today, name, made_by_fit=False):
    """What a program could use in the release, and cannot use today."""
    yield from (
        f"{name} is no {base}" for base in released.get("bases", []) if base not in today["bases"]
    )
    if "arguments" in released and not made_by_fit:
        yield from lost_arguments(released["arguments"], today["arguments"], name)
    for member, entry in released.get("members", {}).items():
        if member in today["members"]:
            yield from lost(entry, today["members"][member], f"{name}.{member}")
        else:
            yield f"{name}.{member} is gone"


def lost_arguments(released, today, name):
    aliases = ALIASES.get(name, {})
    by_name = {entry[0]: (place, *entry[1:]) for place, entry in enumerate(today)}
    for place, (argument, positional, default) in enumerate(released):
        now = by_name.pop(aliases.get(argument, argument), None)
        if now is None:
            yield f"{name}({argument}) is gone"
        elif positional and now[:2] != (place, True):
            yield f"{name}({argument}) has moved"
        elif default is not None and now[2] != default and now[2] != "None":
            yield f"{name}({argument}) has another default"  # None leaves the choice to the method.
    yield from (f"{name}({new}) is required" for new, now in by_name.items() if now[2] is None)


ALIASES = {
    "Findings": {"errors": "standard_errors", "doubts": "warnings"},
    "Results": {"doubts": "warnings"},
}


@pytest.mark.parametrize(("release", "package"), each(lambda r: written(r, "interface")["exports"]))
def test_a_package_exports_its_released_names(release, package):
    module, names = (
        importlib.import_module(package),
        written(release, "interface")["exports"][package],
    )
    assert not [name for name in names if not hasattr(module, name)]
    assert set(names) <= set(getattr(module, "__all__", dir(module)))


@pytest.mark.parametrize("release", STUDIES)
def test_released_arguments_and_members_are_kept(release):
    losses = []
    for name, (package, released) in written(release, "interface")["objects"].items():
        today = describe(getattr(importlib.import_module(package), name))
        # The manual says that results classes are made by fit, but for the two that users extend.
        made_by_fit = name.endswith("Results") and name not in ("Results", "ScreeningResults")
        losses += lost(released, today, name, made_by_fit)
    assert not losses


def test_a_loss_is_noticed():
    def before(a, b=1, *, c=2): ...
    def after(b, a, *, d): ...

    before.__module__ = after.__module__ = "sbstats"
    assert list(lost(describe(before), describe(after), "f")) == [
        "f(a) has moved",
        "f(b) has moved",
        "f(c) is gone",
        "f(d) is required",
    ]


@pytest.mark.parametrize(("release", "command"), each(lambda r: written(r, "interface")["flags"]))
def test_a_command_keeps_its_released_flags(release, command):
    assert set(written(release, "interface")["flags"][command]) <= set(flags(command))


@pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")
@pytest.mark.parametrize(("release", "name"), each(one_of_each_class))
def test_new_results_have_the_released_attributes(release, name):
    studies, released = STUDIES[release], written(release, "values")[name]
    simulate, fit = studies.LOGGED.get(name, (None, None))
    results = fit(simulate) if fit else studies.UNLOGGED[name]()
    assert isinstance(results, getattr(sb, released["class"]))
    assert not [a for a in released["values"] if not hasattr(results, a)]
    model = getattr(results, "model", results)
    attributes = written(release, "interface")["attributes"][type(model).__name__]
    assert not [a for a in attributes if not hasattr(model, a)]


def resumed(release, name, tmp_path, **options):
    """A released study, fitted again on a copy of its log; and the new runs that this took."""
    (simulate, fit), calls = STUDIES[release].LOGGED[name], []

    @functools.wraps(simulate)
    def counted(x, *args, **kwargs):
        calls.append(x)
        return simulate(x, *args, **kwargs)

    log = shutil.copy(sample(release, f"{name}.csv"), tmp_path)
    return fit(counted, log=log, **options), calls


@pytest.mark.filterwarnings("ignore::sbstats.AssumptionWarning")
@pytest.mark.parametrize(
    ("release", "name"), each(lambda r: [n for n in STUDIES[r].LOGGED if "screen" not in n])
)
def test_a_released_log_of_a_fixed_design_gives_its_answer_without_a_new_run(
    release, name, tmp_path
):
    results, calls = resumed(release, name, tmp_path)
    released = sb.load(sample(release, f"{name}.pickle"))
    assert results.converged and not calls and results.nobs == released.nobs
    assert np.allclose(results.runs["y"], released.runs["y"])


SCREENS = [name for name in STUDIES["0.2.0"].LOGGED if name.startswith("screen")]


@pytest.mark.filterwarnings("ignore::sbstats.AssumptionWarning")
@pytest.mark.parametrize("name", [name for name in SCREENS if "unfinished" not in name])
def test_a_finished_screening_stays_finished_with_the_same_list(name, tmp_path):
    released = written("0.2.0", "values")[name]["values"]
    results, calls = resumed("0.2.0", name, tmp_path)
    assert released["converged"] and results.converged and not calls
    assert set(results.important) == set(released["important"])


@pytest.mark.filterwarnings("ignore::sbstats.AssumptionWarning")
@pytest.mark.parametrize("name", [name for name in SCREENS if "unfinished" in name])
def test_an_unfinished_screening_goes_on_from_its_runs(name, tmp_path):
    before = sb.load(sample("0.2.0", f"{name}.pickle"))
    results, calls = resumed("0.2.0", name, tmp_path, max_runs=None)
    finished = written("0.2.0", "values")[name.removesuffix("-unfinished")]["values"]
    assert not before.converged and results.converged
    assert set(results.important) == set(finished["important"])
    assert set(before.runs["run"]) <= set(results.runs["run"])
    assert len(calls) == results.nobs + len(results.failed_runs) - before.nobs - len(
        before.failed_runs
    )


@pytest.mark.filterwarnings("ignore::sbstats.AssumptionWarning")
@pytest.mark.parametrize("name", ["screen-curved", "screen-signs", "screen-failures"])
def test_a_finished_table_stays_finished_as_a_spreadsheet_sorts_and_rounds_it(name):
    table = pd.read_csv(sample("0.2.0", f"{name}.csv")).sort_values("y").round(6)
    results = STUDIES["0.2.0"].LOGGED[name][1](table)
    assert results.converged and results.risk < 0.2
    assert set(results.important) == set(written("0.2.0", "values")[name]["values"]["important"])
    frame = results.summary_frame().loc[results.important]
    assert (frame["total 0.975]"] > results.threshold).all()


@pytest.mark.filterwarnings("ignore::sbstats.AssumptionWarning")
@pytest.mark.parametrize("release", STUDIES)
def test_an_earlier_answer_gives_way_to_another_threshold(release, tmp_path):
    studies = STUDIES[release]

    def important(threshold):
        log = shutil.copy(sample(release, "screen.csv"), tmp_path)
        return sb.screen(studies.exact, studies.unsigned(), threshold, log=log).important

    assert important(7.5) == ["rate", "servers"]
    assert important(0.05) == ["rate", "servers", "f3", "f5"]


@pytest.mark.filterwarnings("ignore::sbstats.AssumptionWarning")
@pytest.mark.parametrize("release", STUDIES)
def test_an_earlier_answer_does_not_clear_a_range_that_has_grown(release, tmp_path):
    studies, log = STUDIES[release], shutil.copy(sample(release, "screen.csv"), tmp_path)
    wider = studies.unsigned().to_frame()
    wider.loc[wider["name"] == "f8", "high"] = 2
    results = sb.screen(lambda x: studies.exact(x) + 9 * max(x["f8"] - 1, 0), wider, 2, log=log)
    assert results.converged and set(results.important) == {"rate", "servers", "f3", "f8"}


@pytest.mark.parametrize("name", ["screen", "screen-seeded", "screen-signs"])
@pytest.mark.parametrize("by_hand", [False, True])
def test_a_finished_study_of_the_first_release_stays_finished(name, by_hand, tmp_path):
    released = sb.load(sample("0.1.0", f"{name}.pickle"))
    with pytest.warns(sb.AssumptionWarning) as caught:
        if by_hand:
            results = STUDIES["0.1.0"].LOGGED[name][1](sample("0.1.0", f"{name}.csv"))
        else:
            results, _ = resumed("0.1.0", name, tmp_path)
    assert any("Curved effects" in str(warning.message) for warning in caught)
    assert results.converged and results.nobs == released.nobs
    assert results.important == released.important


@pytest.mark.filterwarnings("ignore::sbstats.AssumptionWarning")
@pytest.mark.parametrize("release", STUDIES)
@pytest.mark.parametrize("name", ["screen", "screen-signs"])
def test_confirm_goes_on_from_a_finished_study_once(release, name, tmp_path):
    simulate, _ = STUDIES[release].LOGGED[name]
    released = sb.load(sample(release, f"{name}.pickle"))
    log = shutil.copy(sample(release, f"{name}.csv"), tmp_path)
    results = sb.screen(simulate, released.factors, 2, log=log, confirm=True)
    assert results.nobs > released.nobs and results.important == released.important
    again = sb.screen(simulate, released.factors, 2, log=log)
    assert again.nobs == results.nobs and "untested" not in str(again.summary())


class FromLow(Model):
    """The release's example of adding a method, as its manual prints it."""

    def _method(self, study):
        size = study.space.size
        found = Findings.blank("From Low", size, len(study.responses))
        try:
            y = yield Batch(np.vstack([-np.ones(size), 2 * np.eye(size) - 1]))
        except RunsUnavailable:
            return found
        found.effects = y[1:] - y[0]
        found.limits = np.abs(found.effects)
        found.status = np.where(found.limits > 1, IMPORTANT, UNIMPORTANT)
        return found

    def _results(self, findings, record):
        return ScreeningResults(self, record, findings)


def test_the_released_example_of_adding_a_method():
    model = FromLow(lambda x: 3 * x["x2"], sb.Factors.coded(5))
    results = model.fit()
    assert results.params["x2"] == 6 and results.important == ["x2"]
    assert "From Low Results" in str(results.summary()) and not model.fit(max_runs=2).converged
    assert sb.compare([model], repeats=2).summary_frame()["runs"].item() == 6


def test_a_users_classes_may_use_the_released_words():
    class Own(Results):
        def summary_frame(self):
            return self.runs

        def _report(self):
            return Report("Own")

    results = FromLow(lambda x: x["x1"], sb.Factors.coded(2)).fit()
    own = Own(results.model, results._record, doubts=["Careful."])
    assert "Warning: Careful." in str(own.summary(alpha=0.1))
    zeros = dict.fromkeys(["status", "effects", "df", "limits"], np.zeros((1, 1)))
    found = Findings("Own", errors=np.ones((1, 1)), doubts=["Careful."], **zeros)
    assert found.errors is found.standard_errors and found.doubts == found.warnings == ["Careful."]
