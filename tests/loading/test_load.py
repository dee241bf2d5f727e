"""Saved results open whole, also those of the earlier releases."""

import importlib
import os
import pickle

import pytest
import release_samples as samples
from release_samples import FOLDER, value_of
from releases import STUDIES, each, one_of_each_class, sample, written

import sbstats as sb
from sbstats.base import saving
from sbstats.loading import old_names

SAVED = FOLDER.parent / "results-1.pickle"


def assert_holds(today, released, where):
    """Today's value has all that the released one had. It may have more columns or keys."""
    if isinstance(released, dict):
        assert released.keys() <= today.keys(), where
        for key, entry in released.items():
            assert_holds(today[key], entry, f"{where}[{key}]")
    elif isinstance(released, list):
        assert len(today) == len(released), where
        for pair in zip(today, released, strict=True):
            assert_holds(*pair, where)
    elif isinstance(released, float):
        assert today == pytest.approx(released, rel=1e-6, abs=1e-9, nan_ok=True), where
    else:
        assert today == released, where


@pytest.mark.parametrize(("release", "name"), each(lambda release: written(release, "values")))
def test_a_released_pickle_opens_whole_and_can_be_saved_again(release, name, tmp_path):
    released = written(release, "values")[name]
    sb.load(sample(release, f"{name}.pickle")).save(tmp_path / "again.pickle")
    results = sb.load(tmp_path / "again.pickle")
    assert isinstance(results, getattr(sb, released["class"]))
    for attribute, value in released["values"].items():
        assert_holds(value_of(results, attribute), value, attribute)
    assert "=====" in str(results.summary()) and "summary" in repr(results)
    if hasattr(results, "model"):
        assert repr(results.model).startswith(type(results.model).__name__ + "(")


@pytest.mark.parametrize("release", STUDIES)
def test_every_released_results_class_has_a_sample(release):
    exported = {
        name for name in written(release, "interface")["objects"] if name.endswith("Results")
    }
    bases = {"Results", "ScreeningResults", "TotalEffectResults", "ValidationResults"}
    assert exported - bases <= {entry["class"] for entry in written(release, "values").values()}


@pytest.mark.parametrize(("release", "name"), each(one_of_each_class))
def test_released_results_are_plotted(release, name):
    figure = pytest.importorskip("matplotlib.figure")
    for plot in written(release, "values")[name]["plots"]:
        suited = "screen-curve" if plot == "plot_effect_curves" else name
        results = sb.load(sample(release, f"{suited}.pickle"))
        assert getattr(results, plot)(ax=figure.Figure().subplots()).has_data()


@pytest.mark.parametrize("name", ["screen", "screen-signs", "two-stage", "expert", "random"])
@pytest.mark.parametrize("release", STUDIES)
def test_released_results_are_followed_up(release, name):
    results = sb.load(sample(release, f"{name}.pickle"))
    with pytest.raises(sb.InputError, match="Pass source="):
        sb.ExtremesValidation.from_results(results)
    check = sb.ExtremesValidation.from_results(results, source=samples.exact).fit()
    assert check.rejected is False and set(check.model.important) == set(samples.IMPORTANT)
    model = sb.SecondaryModel.from_results(results, source=samples.exact).fit()
    assert model.rsquared > 0.999


@pytest.mark.parametrize("release", STUDIES)
def test_a_released_secondary_model_predicts(release):
    results = sb.load(sample(release, "secondary.pickle"))
    point = {"rate": 10, "servers": 2, "f3": 0.25}
    assert results.predict(point).item() == pytest.approx(samples.exact(point | {"f5": 0.5}))


def test_the_table_of_old_names_leads_to_what_exists():
    for module in old_names.MODULES.values():
        assert importlib.import_module(f"sbstats.{module}")
    for moved in old_names.CLASSES.values():
        module, _, name = moved.rpartition(".")
        assert isinstance(getattr(importlib.import_module(f"sbstats.{module}"), name), type)


def test_format_1_opens():
    assert saving.format_version(SAVED.read_bytes()) == 1
    effects = {"rate": 12, "servers": -9, "f3": 6}
    assert sb.load(SAVED).params[list(effects)].to_dict() == pytest.approx(effects)


@pytest.fixture(scope="module")
def results():
    return samples.bifurcation(lambda x: samples.exact(x)).fit()


def test_a_saved_file_is_also_a_plain_pickle(results, tmp_path):
    results.save(tmp_path / "a.pickle")
    assert pickle.loads((tmp_path / "a.pickle").read_bytes()).important == samples.IMPORTANT


def test_a_dict_of_results_opens(results, tmp_path):
    (tmp_path / "a").write_bytes(pickle.dumps({"mine": [results]}))
    assert sb.load(tmp_path / "a")["mine"][0].important == samples.IMPORTANT


def test_a_failed_save_keeps_the_old_file(results, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "a.pickle").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(sb.InputError, match="No space left"):
        results.save(tmp_path / "a.pickle")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_save_does_not_overwrite_a_log(results, tmp_path):
    with pytest.raises(sb.InputError, match="name of a table"):
        results.save(tmp_path / "runs.csv")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "Cannot read"),
        (b"", "not a file of saved results"),
        (b"run,x1,y\n1,0,2\n", r"fit\(log="),
        (SAVED.read_bytes()[:-200], "damaged"),
        (SAVED.read_bytes().replace(b"format 1", b"format 99"), "newer sbstats"),
        (pickle.dumps([1, 2]), "holds a list"),
    ],
    ids=["missing", "empty", "log", "cut", "newer", "other"],
)
def test_a_file_that_cannot_be_loaded_says_why(content, words, tmp_path):
    if content is not None:
        (tmp_path / "a").write_bytes(content)
    with pytest.raises(sb.InputError, match=words):
        sb.load(tmp_path / "a")
