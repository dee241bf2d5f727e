"""Which of a source's outputs are the responses, and whether a run gave them."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from sbstats.exceptions import AssumptionWarning, UnusedRunsWarning, name_some
from sbstats.factors.columns import DEFAULT_RESPONSE
from sbstats.runs.curves import Curve, Output, describe_shape, index_of, same_entries
from sbstats.runs.sources.return_values import UNNAMED
from sbstats.runs.sources.simulator import Outcome
from sbstats.runs.sources.source import Source
from sbstats.runs.tables.table import RunTable


class Responses:
    """The responses of one fit.

    Unless the user named them, `names` is a guess until the simulator finishes a run. The guess
    comes from the recorded runs, if there are any, so that those stay usable. The first finished
    run, recorded or new, fixes whether a response is a number or a curve.
    """

    def __init__(self, source: Source, tables: Sequence[RunTable]) -> None:
        self._source = source
        self._settled = source.responses_settled
        self._recorded = (
            ()
            if self._settled
            else next(filter(None, (table.output.simulated_responses() for table in tables)), ())
        )
        self.names = self._recorded or source.responses
        self._returned: dict[str, None] = {}
        self._other_curves: dict[str, None] = {}
        self._shapes: dict[str, pd.Index | None] = {}
        self._given: dict[str, pd.Index] = {}
        for table in reversed(tables):
            self._shapes |= table.output.shapes(self.names)

    @property
    def curve_index(self) -> dict[str, pd.Index]:
        """The index of each response that is a curve."""
        return {n: index for n in self.names if (index := self._shapes.get(n)) is not None}

    def checked(self, outcome: Outcome) -> Outcome:
        """Name a bare output, and fail a run that lacks finite values for some response."""
        if outcome.error is not None:
            return outcome
        outputs = outcome.outputs
        if UNNAMED in outputs:
            if len(self.names) == 1:
                outputs = {self.names[0]: outputs[UNNAMED]}
            elif DEFAULT_RESPONSE in self._recorded and not self._settled:
                outputs = {DEFAULT_RESPONSE: outputs[UNNAMED]}
            else:
                shape, wanted = describe_shape(index_of(outputs[UNNAMED])), name_some(self.names)
                return Outcome(error=f"it returned {shape}. Return a dict with {wanted}")
        numbers = {name: y for name, y in outputs.items() if not isinstance(y, Curve)}
        names = self.names
        if not self._settled:
            names = tuple(name for name in self._recorded if name in outputs)
            names = names or self._recorded or tuple(numbers or outputs)
        for name in names:
            if problem := _lacks(outputs, name, len(names) > 1):
                return Outcome({**numbers}, problem)
        studied = set(names)
        kept = {name: y for name, y in outputs.items() if name in numbers or name in studied}
        for name in names:
            known = self._shapes.get(name)
            if isinstance(curve := kept[name], Curve):
                kept[name] = curve.in_order_of(known)
            index = index_of(kept[name])
            if name in self._shapes and not same_entries(known, index):
                return Outcome(kept, _shape_changed(name, known, index), ends_study=True)
            if isinstance(curve, Curve) and curve.given is not None:
                first = self._given.setdefault(name, curve.given)
                if not same_entries(first, curve.given):
                    return Outcome(kept, _shape_changed(name, first, curve.given), ends_study=True)
        for name in names:
            if isinstance(curve := kept[name], Curve):
                # All runs share one index, so that a run costs only its values.
                index = self._shapes.setdefault(name, curve.index)
                kept[name] = Curve(curve.values, curve.index if index is None else index)
            else:
                self._shapes[name] = None
        self.names, self._settled = names, True
        self._returned.update(dict.fromkeys(kept))
        self._other_curves.update(dict.fromkeys(name for name in outputs if name not in kept))
        return Outcome(kept)

    def notes(self) -> list[str]:
        """What the summary should say about curves, whether or not they were studied."""
        source, curves, notes = self._source, self.curve_index, []
        if curves:
            name, index = next(iter(curves.items()))
            what = f"The response {name!r} is {describe_shape(index)}"
            if len(curves) > 1:
                what = f"The responses {name_some(curves)} are curves"
            notes.append(
                f"{what}. Each effect is a root mean square over the entries, so it has no sign. "
                "effect_curves and plot_effect_curves() show the effects entry by entry."
            )
        if source.takes_curves and self._other_curves and not source.responses_named:
            notes.append(
                f"The simulator also returned the curve {name_some(self._other_curves)}. Beside "
                "numbers, a curve is studied only if response= names it."
            )
        return notes

    def warnings(self) -> list[Warning]:
        """What suggests that the user meant other responses."""
        source, found = self._source, list[Warning]()
        if source.responses_named:
            return self._stray_signs(self._returned)
        if source.simulator is not None:
            if left_out := [name for name in self._returned if name not in self.names]:
                found.append(
                    AssumptionWarning(
                        f"Some runs returned {name_some(left_out)}, but the first did not, so it "
                        "was not studied. Name the responses that you want with response=."
                    )
                )
            return found + self._stray_signs(self._returned)
        outputs = source.table.output.names
        if outputs and np.isnan(source.table.output.responses(self.names, self.curve_index)).all():
            found.append(
                UnusedRunsWarning(
                    f"The response 'y' is empty in every row. Fill it in or, if "
                    f"{name_some(outputs, 3)} is the response, say so with response=."
                )
            )
        return found + self._stray_signs(outputs)

    def _stray_signs(self, outputs: Collection[str]) -> list[Warning]:
        known = {name.lower() for name in outputs}
        signed = filter(None, self._source.space.columns.signs)
        if not known or not (stray := [f"sign_{n}" for n in signed if n.lower() not in known]):
            return []
        return [
            AssumptionWarning(
                f"The factors' column {name_some(stray)} was not used, because the outputs are "
                f"{name_some(outputs)}. Correct its name or remove it."
            )
        ]


def _lacks(outputs: dict[str, Output], name: str, one_of_several: bool) -> str | None:
    """Why the outputs do not hold this response; None if they do."""
    if name not in outputs:
        returned = ", ".join(
            f"{key!r}: {describe_shape(y.index) if isinstance(y, Curve) else format(y, '.15g')}"
            for key, y in outputs.items()
        )
        return f"it returned no {name!r}, only {{{returned}}}. Return it, or choose with response="
    value, where = outputs[name], ""
    if isinstance(value, Curve):
        at = int(np.argmin(np.isfinite(value.values)))
        where = f" at {value.index[[at]].tolist()[0]}"
        value = float(value.values[at])
    if math.isfinite(value):
        return None
    remedy = "Make it return a finite number there, or narrow the factors' bounds"
    if one_of_several:
        remedy += ". If it is no response, name the others with response="
    shown = "NaN or None" if math.isnan(value) else value
    return f"it returned {shown} for {name!r}{where}. {remedy}"


def _shape_changed(name: str, known: pd.Index | None, index: pd.Index | None) -> str:
    now, before = describe_shape(index), describe_shape(known)
    before = "other points between those ends" if now == before else before
    return (
        f"it returned {now} for {name!r}, but earlier runs gave {before}. A response must have the "
        "same length and index in every run. Interpolate it to fixed points, for example with "
        "numpy.interp, or raise an error in a run that ends early. If the earlier runs are the "
        "wrong ones, start again without them"
    )
