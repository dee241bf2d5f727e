"""An argument of the wrong type gets a clear error before any run, in all that is public."""

import inspect
import re
import sys

import numpy as np
import pytest
from release_samples import FOLDER, IMPORTANT, factors

import sbstats as sb
from sbstats.base import Model

FACTORS = factors(size=4)
WRONG = [object(), [object()], np.array([[object(), object()], [object(), object()]])]


def never(x):
    pytest.fail("A run was made.")


def loaded(name):
    return sb.load(FOLDER / f"{name}.pickle")


SECONDARY = loaded("secondary")
ADAPTIVE = sb.screen(lambda x: np.arange(3) * x["x1"], sb.Factors.coded(2), 1)
PAIR = {"a": "x1", "b": "x2"}
# A good value for each required argument, and for those that a call needs besides.
GOOD = {
    **{"source": never, "factors": FACTORS, "threshold": 2, "important": IMPORTANT},
    **{"results": loaded("screen-signs"), "comparison": loaded("comparison")},
    **{"x": SECONDARY.runs, "data": SECONDARY.runs, "other": SECONDARY, "formula": "y ~ rate"},
    **{"delta": 8, "sigma": 1, "width": 1, "n": 3, "n_runs": 12, "k": 2, "p": 0.1},
    **{"design": sb.designs.plackett_burman(4), "effects": [1, 2], "values": {"a": 1}},
    **{"args": [sys.executable, "{rate}"], "path": "file.pickle", "problem": {}},
}
BESIDES = {
    "screen": {"factors": FACTORS},
    "AdaptiveScreening": {"factors": FACTORS, "threshold": None},
    "Controlled": {"unimportant": 1, "important": 4},
    "NormalityCheck": {"stochastic": True},
    "RandomScreening": {"n_runs": 12},
    "SecondaryModel": {"important": IMPORTANT},
    "Bechhofer": {"delta": 8, "sigma": 1},
    "SumOfSquares": {"delta": 8},
    "SecondaryResults.optimum": {"goal": "min"},
    "Factors": {"data": {"a": (0, 1)}},
    "Factors.read": {"path": FOLDER.parent / "factors-1.csv"},
    "Factors.around": {"percent": 10},
    "compare": {"factors": FACTORS, "threshold": 2},
    "run_counts": {"k": 2},
    "plot_shapes": {"results": ADAPTIVE},
    "plot_effect_curves": {"results": ADAPTIVE},
    "plot_main_effects": {"results": ADAPTIVE},
    "plot_interaction": {"results": ADAPTIVE, **PAIR},
    "AdaptiveResults.plot_interaction": PAIR,
    "AdaptiveResults.predict": {"x": ADAPTIVE.runs},
    "plot_steps": {"results": loaded("random")},
    "plot_fit": {"results": SECONDARY},
    "plot_indices": {"results": SECONDARY},
    "plot_predictions": {"results": loaded("metamodel-validation")},
    "plot_qq": {"results": loaded("normality")},
}


def methods(owner):
    """The public methods of an object, or the class methods of a class."""
    kind = owner if inspect.isclass(owner) else type(owner)
    for name in dir(kind):
        is_method = name[0] != "_" and inspect.isroutine(getattr(kind, name))
        if is_method and inspect.ismethod(method := getattr(owner, name)):
            yield f"{kind.__name__}.{name}", method


def public_calls():
    for module in (sb, sb.datasets, sb.designs, sb.graphics, sb.planning):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isfunction(value):
                yield name, value
            elif inspect.isclass(value) and not issubclass(value, BaseException):
                if name.endswith("Results") or name == "Dataset":  # These only hold values.
                    continue
                yield name, value
                yield from methods(value)
    for name in ("bifurcation", "random", "metamodel-validation", "normality", "comparison"):
        yield from methods(loaded(name))
    for owner in (SECONDARY, ADAPTIVE, FACTORS, sb.SequentialBifurcation(never, FACTORS, 2)):
        yield from methods(owner)


CALLS = dict(public_calls())
# Bifurcation alone has no shapes, curves or surrogate, and says that whatever the arguments are.
for method in ["shapes", "effect_curves", "indices", "interaction", "main_effects"]:
    del CALLS[f"BifurcationResults.plot_{method}"]
del CALLS["BifurcationResults.predict"], CALLS["BifurcationResults.get_prediction"]


@pytest.mark.parametrize("name", CALLS)
def test_wrong_types_get_a_clear_error(name, tmp_path, monkeypatch):
    if "plot" in name:
        pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    call = CALLS[name]
    parameters = [
        p
        for p in inspect.signature(call).parameters.values()
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]
    needed = [p.name for p in parameters if p.default is p.empty]
    if inspect.isclass(call) and issubclass(call, Model) and call is not sb.SecondaryModel:
        needed.append("threshold")
    good = {key: GOOD.get(key) for key in needed} | BESIDES.get(name, {})
    unclear = []
    for p in parameters:
        is_flag = str(p.annotation) in ("bool", "bool | None")
        for value in WRONG + ["no", 2.5] * is_flag:
            try:
                call(**good | {p.name: value})
            except sb.MissingExtraError:
                continue
            except sb.InputError as error:
                if not re.search(
                    rf"{p.name.rstrip('s')}|object|list|ndarray", str(error), re.IGNORECASE
                ):
                    unclear.append(f"{p.name}={type(value).__name__} is not named: {error}")
            except Exception as error:
                unclear.append(f"{p.name}={type(value).__name__}: {error!r}")
            else:
                unclear.append(f"{p.name}={type(value).__name__} is accepted")
    assert not unclear, "\n".join(unclear)


def test_the_error_names_the_argument_and_the_remedy():
    with pytest.raises(sb.InputError, match=r"^stochastic is 'no'\. Give True or False\.$"):
        sb.screen(never, FACTORS, 2, stochastic="no")


@pytest.mark.parametrize("off", [0, np.False_, None])
def test_the_other_ways_of_writing_a_flag_still_work(off):
    assert sb.SequentialBifurcation(never, FACTORS, 2, vectorized=off).vectorized is False
