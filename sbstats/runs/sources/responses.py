"""Which of a source's outputs are the responses, and whether a run gave them."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from sbstats.exceptions import AssumptionWarning, InputError, UnusedRunsWarning, name_some
from sbstats.factors.columns import DEFAULT_RESPONSE
from sbstats.runs.curves import (
    Curve,
    Output,
    describe_shape,
    index_of,
    is_finite,
    same_entries,
    values_of,
)
from sbstats.runs.diagnostics import output_checks
from sbstats.runs.record import Run
from sbstats.runs.sources.failure_values import is_code
from sbstats.runs.sources.observed import MISFIT
from sbstats.runs.sources.return_values import LAST_ROW, UNNAMED
from sbstats.runs.sources.simulator import Outcome
from sbstats.runs.sources.source import Source
from sbstats.runs.tables.table import RunTable
from sbstats.text import plural


class Responses:
    """The responses of one fit.

    Unless the user named them, `names` is a guess until the simulator finishes a run. The guess
    comes from the recorded runs, if there are any, so that those stay usable. The first finished
    run, recorded or new, fixes whether a response is a number or a curve.
    """

    def __init__(self, source: Source, tables: Sequence[RunTable]) -> None:
        self._source, self._reading = source, source.reading
        tables = [source.reading_of(table) for table in tables]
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
        self._observed_curve: str | None = None
        self._refusal: InputError | None = None
        for table in reversed(tables):
            self._shapes |= table.output.shapes(self.names) | table.output.observed_curve
            self._observed_curve = next(iter(table.output.observed_curve), self._observed_curve)

    @property
    def curve_index(self) -> dict[str, pd.Index]:
        """The index of each response that is a curve."""
        return {n: index for n in self.names if (index := self._shapes.get(n)) is not None}

    @property
    def kept_curves(self) -> dict[str, pd.Index]:
        """The index of each curve that a table of these runs holds."""
        curves = {name: index for name, index in self._shapes.items() if index is not None}
        if (observed := self._reading.observed) and self._observed_curve is None and not curves:
            # Until a run shows the curve, the observed entries are those to be filled in.
            return {observed.curve or DEFAULT_RESPONSE: observed.data.index.unique()}
        return curves

    def checked(self, outcome: Outcome) -> Outcome:
        """Name a bare output, add the misfit, and fail a run that lacks its responses."""
        if outcome.error is not None:
            return outcome
        given = outcome.outputs
        if UNNAMED in given:
            if (name := self._bare_name()) is None:
                shape, wanted = describe_shape(index_of(given[UNNAMED])), name_some(self.names)
                return Outcome(error=f"it returned {shape}. Return a dict with {wanted}")
            given = {name: given[UNNAMED]}
        codes = self._reading.codes
        coded = {name for name, y in given.items() if codes and is_code(values_of(y), codes).any()}
        outputs = {n: y if is_finite(y) and n not in coded else np.nan for n, y in given.items()}
        names = self._names_among(given)
        needed = self._needed(names, outputs)
        kept = {n: y for n, y in outputs.items() if n in needed or not isinstance(given[n], Curve)}
        gaps = [name for name in needed if not is_finite(kept.get(name, np.nan))]
        # A name that no run has given is more likely a slip than an undefined output.
        unknown = [name for name in gaps if name not in given and name not in self._shapes]
        is_sure = self._reading.observed is None or self._observed_curve is not None
        counts = self._reading.takes_gaps and is_sure and len(gaps) < len(needed)
        if unknown or (gaps and not counts):
            numbers = {name: y for name, y in kept.items() if not isinstance(y, Curve)}
            return Outcome({**numbers}, _lacks(given, (unknown or gaps)[0], codes, len(names) > 1))
        kept |= dict.fromkeys(gaps, np.nan)
        if problem := self._align(kept, [name for name in needed if name not in gaps]):
            return Outcome(kept, problem, ends_study=True)
        if observed := self._reading.observed:
            try:
                kept[MISFIT] = observed.misfit_of(kept, self._observed_curve)
            except InputError as refusal:  # The run is sound, so it is kept before it is refused.
                kept[MISFIT], self._refusal = np.nan, refusal
        self.names, self._settled = names, True
        self._returned.update(dict.fromkeys(kept))
        self._other_curves.update(dict.fromkeys(name for name in given if name not in kept))
        return Outcome(kept)

    def require_usable(self, run: Run) -> None:
        """Refuse a finished run that shows that the settings do not suit the simulator."""
        if self._refusal is not None:
            raise self._refusal
        self._source.refuse_curves(self.curve_index)
        if self._source.transform is not None:
            output_checks.require_positive(run, self.names)

    def _bare_name(self) -> str | None:
        """The name for an output that comes without one."""
        if observed := self._reading.observed:
            return self._observed_curve or observed.curve or DEFAULT_RESPONSE
        if len(self.names) == 1:
            return self.names[0]
        is_guess = DEFAULT_RESPONSE in self._recorded and not self._settled
        return DEFAULT_RESPONSE if is_guess else None

    def _names_among(self, given: dict[str, Output]) -> tuple[str, ...]:
        """The responses, if this run turns out to be the first that finishes."""
        if self._settled:
            return self.names
        numbers = [n for n, y in given.items() if not isinstance(y, Curve) and n != LAST_ROW]
        recorded = tuple(name for name in self._recorded if name in given)
        return recorded or self._recorded or tuple(numbers or given)

    def _needed(self, names: Sequence[str], outputs: dict[str, Output]) -> list[str]:
        """The outputs from which these responses come; all of them while that is not clear."""
        if (observed := self._reading.observed) is None:
            return list(names)
        curves = [name for name, y in outputs.items() if isinstance(y, Curve)]
        self._observed_curve = self._observed_curve or observed.choose(curves)
        behind = [self._observed_curve] if self._observed_curve else outputs
        return list(dict.fromkeys([*behind, *(name for name in names if name != MISFIT)]))

    def _align(self, kept: dict[str, Output], names: Sequence[str]) -> str | None:
        """Give these outputs the index of the earlier runs, or say how one differs from that."""
        for name in names:
            output, known = kept[name], self._shapes.get(name)
            if isinstance(output, Curve):
                kept[name] = output.in_order_of(known)
            if name in self._shapes and not same_entries(known, index_of(kept[name])):
                return _shape_changed(name, known, index_of(kept[name]))
            if isinstance(output, Curve) and output.given is not None:
                first = self._given.setdefault(name, output.given)
                if not same_entries(first, output.given):
                    return _shape_changed(name, first, output.given)
        for name in names:
            index = self._shapes.setdefault(name, index_of(kept[name]))
            if index is not None:  # All runs share one index, so that a run costs only its values.
                kept[name] = Curve(np.asarray(values_of(kept[name])), index)
        return None

    def notes(self) -> list[str]:
        """What the summary should say about curves, whether or not they were studied."""
        source, curves, notes = self._source, self.curve_index, []
        if source.from_table is not None:
            notes.append(source.from_table.note)
        if curves:
            name, index = next(iter(curves.items()))
            what = f"The response {name!r} is {describe_shape(index)}"
            if len(curves) > 1:
                what = f"The responses {name_some(curves)} are curves"
            notes.append(
                f"{what}. Each effect is a root mean square over the entries, so it has no sign. "
                "effect_curves and plot_effect_curves() show the effects entry by entry."
            )
        if observed := self._reading.observed:
            notes.append(
                f"The response {MISFIT!r} is the root mean square error of the curve "
                f"{self._observed_curve or DEFAULT_RESPONSE!r} at "
                f"{plural(len(observed.data), 'observation')}. It is computed from the curve, so "
                "a table of runs must hold that."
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
        if source.from_table is not None:
            found += source.from_table.warnings
        if source.responses_named:
            return found + self._stray_signs(self._returned)
        if source.simulator is not None:
            if left_out := [name for name in self._returned if name not in (*self.names, LAST_ROW)]:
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


def _lacks(given: dict[str, Output], name: str, codes: Sequence[float], several: bool) -> str:
    """Why the outputs do not hold this response, and the remedy."""
    if name not in given:
        returned = ", ".join(
            f"{key!r}: {describe_shape(y.index) if isinstance(y, Curve) else format(y, '.15g')}"
            for key, y in given.items()
        )
        return f"it returned no {name!r}, only {{{returned}}}. Return it, or choose with response="
    values, index = np.atleast_1d(values_of(given[name])), index_of(given[name])
    at = int(np.argmax(~np.isfinite(values) | is_code(values, codes)))
    where = "" if index is None else f" at {index[[at]].tolist()[0]}"
    if np.isfinite(values[at]):
        return f"it returned {values[at]:g} for {name!r}{where}, which is among the failure_values"
    remedy = "Make it return a finite number there, or narrow the factors' bounds"
    if several:
        remedy += ". If it is no response, name the others with response="
    shown = "NaN or None" if np.isnan(values[at]) else values[at]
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
