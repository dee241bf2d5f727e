"""Which of a source's outputs are the responses, and whether a run gave them."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

import numpy as np

from sbstats.exceptions import AssumptionWarning, UnusedRunsWarning, name_some
from sbstats.factors.columns import DEFAULT_RESPONSE
from sbstats.runs.simulator import UNNAMED, Outcome
from sbstats.runs.source import Source
from sbstats.runs.table import RunTable


class Responses:
    """The responses of one fit.

    Unless the user named them, `names` is a guess until the simulator finishes a run. The guess
    comes from the recorded runs, if there are any, so that those stay usable.
    """

    def __init__(self, source: Source, tables: Sequence[RunTable]) -> None:
        self._source = source
        self._settled = source.responses_settled
        self._recorded = (
            ()
            if self._settled
            else next(filter(None, (table.simulated_responses() for table in tables)), ())
        )
        self.names = self._recorded or source.responses
        self._returned: dict[str, None] = {}

    def judge(self, outcome: Outcome) -> Outcome:
        """Name a bare number, and fail a run that lacks a finite value for some response."""
        if outcome.error is not None:
            return outcome
        outputs = outcome.outputs
        if UNNAMED in outputs:
            if len(self.names) == 1:
                outputs = {self.names[0]: outputs[UNNAMED]}
            elif DEFAULT_RESPONSE in self._recorded and not self._settled:
                outputs = {DEFAULT_RESPONSE: outputs[UNNAMED]}
            else:
                wanted = name_some(self.names)
                return Outcome(error=f"it returned one number. Return a dict with {wanted}")
        names = self.names
        if not self._settled:
            names = tuple(name for name in self._recorded if name in outputs)
            names = names or self._recorded or tuple(outputs)
        for name in names:
            if name not in outputs:
                returned = ", ".join(f"{key!r}: {value:.15g}" for key, value in outputs.items())
                remedy = "Return it, or choose with response="
                return Outcome(outputs, f"it returned no {name!r}, only {{{returned}}}. {remedy}")
            if not math.isfinite(outputs[name]):
                value = "NaN or None" if math.isnan(outputs[name]) else outputs[name]
                remedy = "Make it return a finite number there, or narrow the factors' bounds"
                if len(names) > 1:
                    remedy += ". If it is no response, name the others with response="
                return Outcome(outputs, f"it returned {value} for {name!r}. {remedy}")
        self.names, self._settled = names, True
        self._returned.update(dict.fromkeys(outputs))
        return Outcome(outputs)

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
        outputs = source.table.outputs
        if outputs and np.isnan(source.table.responses(self.names)).all():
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
