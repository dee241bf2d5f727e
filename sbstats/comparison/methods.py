"""From whatever names the methods of a comparison, to labelled models and results."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, TypeAlias, get_args

import pandas as pd

from sbstats.base import Model, Results, ScreeningResults, settings
from sbstats.base.settings import PerResponse
from sbstats.bifurcation import Controlled, SequentialBifurcation
from sbstats.bifurcation.rules.base import GroupTest
from sbstats.datasets import Dataset
from sbstats.exceptions import FactorError, InputError, name_some
from sbstats.factors import Factors
from sbstats.screening import ExpertScreening, GroupScreening
from sbstats.screening.adaptive import AdaptiveScreening
from sbstats.screening.automatic import AutomaticScreening, screen
from sbstats.screening.group.plans import Classic
from sbstats.screening.random import RandomScreening

Compared: TypeAlias = Model[Any] | ScreeningResults

_PLAIN, _MIRRORED = "bifurcation", "bifurcation, mirror runs"
_OTHERS = {
    "expert": ExpertScreening,
    "adaptive": AdaptiveScreening,
    "random": RandomScreening,
    "automatic": AutomaticScreening,
}
_BY_SHARE = (AdaptiveScreening, AutomaticScreening)
_NAMES = (_MIRRORED, _PLAIN, *get_args(Classic), *_OTHERS)
_ZONE = (0.8, 1.25)
"""The thresholds of `Controlled`, as multiples of the one threshold that the others get."""

STAND_IN = 1.0
"""The threshold with which methods are checked, until a share of the variance has become one."""


@dataclass
class ScreeningProblem:
    """What methods that are given by name are set to work on.

    Attributes
    ----------
    settings : dict
        The keyword arguments that the user gave, for any model that takes them.
    share : float, dict or None
        The share of the variance above which a factor matters, for the methods that take one.
    notes : list of str
        Choices that were made for the user.
    threshold_is_given : bool
        Whether the threshold is the user's or a dataset's, and does not come from a share.
    awaits_threshold : bool
        Whether some method has a stand-in for the threshold that a share will come to.
    """

    source: Any
    factors: Any
    threshold: Any
    methods: Any
    settings: dict[str, Any]
    share: Any = None
    dataset: Dataset | None = None
    notes: list[str] = field(default_factory=list)
    awaits_threshold: bool = False
    threshold_is_given: bool = False

    def take(self, more: tuple[Any, ...]) -> None:
        """Put the positional arguments in their places."""
        if isinstance(self.source, Factors):
            raise InputError("The source comes first and the factors second. Swap the arguments.")
        if isinstance(self.source, Model | Results | list | tuple | Mapping):
            pairs = [pair for given in (self.source, *more) for pair in _pairs(given)]
            self.methods = _Pairs(pairs + ([] if self.methods is None else _pairs(self.methods)))
            self.source, more = None, ()
        elif isinstance(self.source, Dataset):
            self.dataset, self.source = self.source, self.source.simulate
        for value in more:
            role = self._role(value)
            if getattr(self, role) is not None:
                raise InputError(
                    f"compare got {role} twice. Call compare(source, factors, threshold, "
                    "methods=[...]), or compare([results, ...])."
                )
            setattr(self, role, value)
        if self.share is None and _is_percent(self.threshold):
            self.threshold, self.share = None, self.threshold
        if self.dataset is not None:
            self.factors = self.dataset.factors if self.factors is None else self.factors
            if self.threshold is None and self.share is None:
                self.threshold = self.dataset.threshold
        if self.factors is not None and not isinstance(self.factors, Factors):
            self.factors = Factors(self.factors)
        if self.threshold is not None:
            self.threshold_is_given = True
            self.threshold = settings.per_response("threshold", self.threshold)
        if self.share is not None:
            self._check_share()

    def _check_share(self) -> None:
        if self.threshold is not None:
            raise InputError(
                "threshold and share are two ways to say when a factor matters. Give one of them."
            )
        if not self._uses_share():
            raise InputError(
                "share needs a method that measures the variance. Add 'adaptive' or 'automatic' "
                "to the methods, or give a threshold."
            )

    def _uses_share(self) -> bool:
        """Whether some method will judge the factors by their share of the variance."""
        if self.methods is None:
            return self.share is not None
        return any(self.by_share(method) for _, method in _pairs(self.methods))

    def by_share(self, method: Any) -> bool:
        """Whether a method, as given or as built, judges by a share of the variance."""
        if isinstance(method, Model | Results):
            model = method if isinstance(method, Model) else method._model
            if not isinstance(model, _BY_SHARE) or model.threshold is not None:
                return False
            return not isinstance(method, ScreeningResults) or method.threshold is not None
        make = _OTHERS.get(_name(method)) if isinstance(method, str) else method
        return any(make is known for known in (screen, *_BY_SHARE))

    def settle(self, label: str, results: ScreeningResults) -> PerResponse:
        """Take the threshold that a share came to in one method's runs."""
        if results.threshold is None:
            raise InputError(
                f"{label!r} had too few runs to measure the variance, so there is no threshold "
                "for the comparison. Give it more runs, or give a threshold."
            )
        self.threshold, self.awaits_threshold = results.threshold, False
        self.notes[:] = [
            f"The threshold is the effect that has the chosen share of the variance, as {label!r} "
            "measured it."
        ]
        return results.threshold

    def _role(self, value: Any) -> str:
        entries = list(value) if isinstance(value, pd.Series) else [e for _, e in _pairs(value)]
        if _is_percent(value) or (entries and all(isinstance(entry, Real) for entry in entries)):
            return "threshold"
        if any(isinstance(entry, Model | Results) for entry in entries):
            return "methods"
        first = self.factors is None and self.dataset is None
        return "factors" if first or isinstance(value, Factors | pd.DataFrame) else "methods"

    def by_label(self) -> dict[str, Compared]:
        """Every method by its label. All are checked before any is run."""
        if self.methods is None:
            return self._all_that_apply()
        by_label: dict[str, Compared] = {}
        for given, method in _pairs(self.methods):
            built = self._build(method)
            base = given or (_name(method) if isinstance(method, str) else _label(built))
            label, count = base, 1
            while label in by_label:
                label = f"{base} ({(count := count + 1)})"
            by_label[label] = built
        if not by_label:
            raise InputError("There is nothing to compare. Give results, models or method names.")
        _check_same_factors(by_label, self.factors)
        return by_label

    def _all_that_apply(self) -> dict[str, Compared]:
        names = [_MIRRORED, _PLAIN, *get_args(Classic)]
        if self.settings.get("interactions"):
            names.remove(_PLAIN)
        beliefs = self._factors().space.columns.belief
        if beliefs is not None and (beliefs != "").any():
            names.append("expert")
        by_label: dict[str, Compared] = {}
        refused: dict[str, InputError] = {}
        for name in names:
            try:
                by_label[name] = self._named(name)
            except InputError as error:
                refused[name] = error
        if not by_label and not isinstance(refused[_MIRRORED], FactorError):
            raise refused[_MIRRORED]
        if _MIRRORED in refused or self.share is not None:
            by_label = {"adaptive": self._named("adaptive"), **by_label}
        if refused:
            reason = str(next(iter(refused.values()))).partition(". ")[0]
            self.notes.append(f"Left out: {name_some(refused, len(names))}. {reason}.")
        return by_label

    def _build(self, method: Any) -> Compared:
        if isinstance(method, str):
            return self._named(_name(method))
        if isinstance(method, GroupTest):
            return self._call(SequentialBifurcation, test=method, threshold=None)
        if method is screen:
            return self._call(AutomaticScreening)
        if method is SequentialBifurcation:
            return self._bifurcation(self.settings.get("interactions", True))
        method = self._call(method) if callable(method) else method
        if not isinstance(method, Model | ScreeningResults):
            raise InputError(
                f"A {type(method).__name__} cannot be compared. Give the results of a screening, "
                f"a screening model, or one of {name_some(_NAMES, len(_NAMES))}."
            )
        return method

    def _named(self, name: str) -> Compared:
        if _OTHERS.get(name) not in _BY_SHARE and self._threshold() is None:
            self._factors()
            raise InputError(
                f"The method {name!r} needs a threshold. Give the smallest change in the response "
                "that matters, as a factor goes from low to high. Or give share=0.01, for the "
                "factors with 1% of the variance."
            )
        if name in (_PLAIN, _MIRRORED):
            return self._bifurcation(name == _MIRRORED or self.settings.get("interactions", False))
        if name in _OTHERS:
            return self._call(_OTHERS[name])
        return self._call(GroupScreening, method=name)

    def _threshold(self) -> Any:
        """The threshold for a method that takes no share."""
        if self.threshold is None and self._uses_share():
            self.awaits_threshold = True
            return STAND_IN
        return self.threshold

    def _bifurcation(self, mirror: bool) -> Compared:
        model = self._call(SequentialBifurcation, interactions=mirror)
        if not model._stochastic or (threshold := self._threshold()) is None:
            return model
        if isinstance(threshold, Mapping):
            zone: Any = [{name: t * times for name, t in threshold.items()} for times in _ZONE]
        else:
            zone = [threshold * times for times in _ZONE]
        model = self._call(
            SequentialBifurcation, interactions=mirror, test=Controlled(*zone), threshold=None
        )
        note = (
            f"The output is random, so bifurcation uses Controlled, at {_ZONE[0]} and {_ZONE[1]} "
            "times the threshold. It may call an effect between those either way."
        )
        self.notes += [note] * (note not in self.notes)
        return model

    def _call(self, make: Any, **own: Any) -> Any:
        """Call a model class or the like, with those of the shared settings that it takes."""
        factors, signature = self._factors(), inspect.signature(make)
        fixed = getattr(make, "keywords", {})  # of a functools.partial
        shared = dict(self.settings)
        if "share" in signature.parameters and not self.threshold_is_given:
            shared["share"] = None if "threshold" in fixed else self.share
        elif "threshold" in signature.parameters and not {"test", "share"} & {*fixed, *own}:
            shared["threshold"] = self._threshold()
        taken = {
            name: value
            for name, value in shared.items()
            if name in signature.parameters and name not in fixed and value is not None
        }
        try:
            signature.bind(self.source, factors, **taken | own)
        except TypeError as error:
            raise InputError(
                f"{getattr(make, '__name__', 'A method')} cannot be made from a source, factors "
                f"and a threshold: {error}. Make the model yourself, and pass that."
            ) from None
        return make(self.source, factors, **taken | own)

    def _factors(self) -> Factors:
        if self.source is None or self.factors is None:
            raise InputError(
                "Methods that are not models or results yet need a source and factors. Call "
                "compare(source, factors, threshold, methods=[...])."
            )
        return self.factors


class _Pairs(list[tuple[str | None, Any]]):
    """Methods, each with the label that the user gave it, if any."""


def _pairs(methods: Any) -> list[tuple[str | None, Any]]:
    if isinstance(methods, _Pairs):
        return methods
    if isinstance(methods, Mapping):
        return [(str(label), method) for label, method in methods.items()]
    return [(None, m) for m in (methods if isinstance(methods, list | tuple) else [methods])]


def _is_percent(value: Any) -> bool:
    return any(isinstance(entry, str) and entry.endswith("%") for _, entry in _pairs(value))


def _name(text: str) -> str:
    """A method's name, however it is capitalised and hyphenated."""

    def letters(name: str) -> str:
        plain = "".join(filter(str.isalpha, name.lower()))
        return plain.removeprefix("sequential").removesuffix("screening")

    for name in _NAMES:
        if letters(name) == letters(text):
            return name
    raise InputError(f"There is no method {text!r}. Choose from {name_some(_NAMES, len(_NAMES))}.")


def model_of(method: Compared) -> Model[Any]:
    """The model, or the model that gave the results."""
    return method if isinstance(method, Model) else method._model


def _label(method: Compared) -> str:
    model = model_of(method)
    if isinstance(model, SequentialBifurcation):
        name = _PLAIN if model.test is None else type(model.test).__name__
    elif isinstance(model, GroupScreening):
        name = model.method
    else:
        return type(model).__name__.removesuffix("Screening").lower()
    return name + ", mirror runs" * model.interactions


def _check_same_factors(by_label: Mapping[str, Compared], factors: Factors | None) -> None:
    names = set((next(iter(by_label.values())).factors if factors is None else factors).names)
    for label, method in by_label.items():
        if odd := names.symmetric_difference(method.factors.names):
            raise InputError(
                f"{label!r} has other factors than the rest: they differ in "
                f"{name_some(sorted(odd))}. Compare methods on the same factors."
            )
