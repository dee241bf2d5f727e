"""The results of checking the experts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sbstats.base import IMPORTANT, UNDECIDED, UNIMPORTANT, Report, ScreeningResults, Table
from sbstats.base.by_response import labelled, one_or_each
from sbstats.exceptions import AssumptionWarning, name_some
from sbstats.runs import RunRecord
from sbstats.screening.expert.sequences import Check
from sbstats.text import plural, show_by_response

if TYPE_CHECKING:
    from sbstats.screening.expert.model import ExpertScreening

_BELIEFS = np.array(["unknown", "important", "unimportant"], dtype=object)
_MEANINGS = {
    1: "the factors move the response, and those believed unimportant show no large effect.",
    2: "all the factors together show no large effect.",
    3: "the factors believed unimportant move the response.",
    4: "the factors believed unimportant move the response, yet all factors together do not.",
}
_NEXT_STEPS = {
    1: "Go on to study the important factors.",
    2: "Check the ranges, the signs and the threshold before spending more runs.",
    3: "Add any missed factors to the important ones, and go on to study those.",
    4: "Review the beliefs and signs with the experts and fit again, or use AdaptiveScreening.",
}


class ExpertResults(ScreeningResults):
    """The results of `ExpertScreening`: `ScreeningResults`, and how the experts fared.

    `important` includes the factors taken on trust, whose `params` are NaN.

    See Also
    --------
    ExpertScreening : The model.
    """

    model: ExpertScreening

    def __init__(self, model: ExpertScreening, record: RunRecord, check: Check) -> None:
        super().__init__(model, record, check.findings)
        self._check = check
        if self._worst_scenario == 4:
            words = (
                "In scenario 4 effects cancel, so some signs are wrong or factors interact "
                f"strongly, and every factor is undecided. {_NEXT_STEPS[4]}"
            )
            if model.replications > 1:
                words += " Noise can do this too, which more replications would show."
            self.warnings.insert(0, AssumptionWarning(words))

    @property
    def scenario(self) -> int | dict[str, int] | None:
        """The scenario, 1 to 4; a dict for several responses; None before the first four runs."""
        scenarios = self._check.scenarios
        return None if scenarios is None else one_or_each(scenarios.tolist(), self.responses)

    @property
    def next_step(self) -> str:
        """What to do next, in plain words."""
        if not self.converged:
            return "Make the runs in next_runs, or raise max_runs, and fit again."
        step = _NEXT_STEPS[self._worst_scenario]
        if self.undecided and self._worst_scenario != 4 and self._model.replications > 1:
            step += " More replications would settle the undecided factors."
        return step

    @property
    def missed(self) -> list[str]:
        """The important factors that the experts believed unimportant, largest first."""
        dismissed = set(self.factors.space.members(np.flatnonzero(self._believed(UNIMPORTANT))))
        return [name for name in self.important if name in dismissed]

    @property
    def on_trust(self) -> list[str]:
        """The factors whose status the runs do not establish.

        They are those believed important, the members of a transferred subgroup, and, with noisy
        output, those whose estimate is below the threshold and whose upper limit is not.
        """
        return self.factors.space.members(np.flatnonzero(self._trusted))

    @property
    def differences(self) -> pd.Series | pd.DataFrame:
        """The paper's y1 - y2, y1 - y3 and y2 - y4; the last is negative if the signs are right."""
        means = [delta.mean for delta in self._check.deltas] or np.nan
        return labelled(means, ["delta1", "delta2", "delta3"], self.responses, "difference")

    @property
    def subgroups(self) -> pd.DataFrame:
        """Sequence IV's subgroups: their ``factors``, whether ``active``, and their ``sum``."""
        sums = ["sum"] if len(self.responses) == 1 else [f"sum {r}" for r in self.responses]
        rows = [
            [self.factors.space.members(total.units), active, *total.mean]
            for total, active in self._check.subgroups
        ]
        return pd.DataFrame(rows, columns=["factors", "active", *sums])

    @property
    def sequence_runs(self) -> pd.Series:
        """The new runs of sequences ``"I and II"``, ``"III"`` and ``"IV"``."""
        runs = {name: self._check.runs.get(name, 0) for name in ("I and II", "III", "IV")}
        return pd.Series(runs, name="runs").rename_axis("sequence")

    @property
    def worst_case(self) -> int:
        """`ExpertScreening.worst_case` for as many important factors as were found."""
        found = (self._findings.status == IMPORTANT).any(axis=1)
        counts = (int((found & self._believed(b)).sum()) for b in (UNIMPORTANT, UNDECIDED))
        return self._model.worst_case(*counts)

    def _believed(self, belief: int) -> np.ndarray:
        return self._check.beliefs == belief

    @property
    def _trusted(self) -> np.ndarray:
        """For each unit, whether its most serious status rests on trust."""
        status = self._findings.status
        deciding = status == status.max(axis=1, keepdims=True)
        trusted = self._check.trusted & deciding
        important = status.max(axis=1) == IMPORTANT
        return np.where(important, (trusted == deciding).all(axis=1), trusted.any(axis=1))

    @property
    def _worst_scenario(self) -> int:
        scenarios = () if self._check.scenarios is None else self._check.scenarios
        return next((number for number in (4, 3, 1, 2) if number in scenarios), 0)

    def _frames(self, rows: np.ndarray, alpha: float, **more: Any) -> dict[str, pd.DataFrame]:
        frames = super()._frames(rows, alpha, **more)
        beliefs = self._per_factor(self._check.beliefs[:, None], UNIMPORTANT)[rows, 0]
        trusted = self._per_factor(self._check.trusted, False)[rows]
        for at, frame in enumerate(frames.values()):
            frame["belief"], frame["on trust"] = _BELIEFS[beliefs], trusted[:, at]
        return frames

    def _important_table(self, alpha: float, **more: Any) -> pd.DataFrame:
        table = super()._important_table(alpha, **more)
        basis = np.where(table.pop("belief") == "unimportant", "missed", "found")
        return table.assign(basis=np.where(table.pop("on trust"), "on trust", basis))

    def _report(self, alpha: float = 0.05) -> Report:
        report, check = super()._report(alpha), self._check
        if check.scenarios is None:
            return report
        report.facts += [
            ("Scenario", show_by_response(check.scenarios.tolist(), self.responses)),
            ("Missed by experts", len(self.missed)),
            ("Taken on trust", len(self.on_trust)),
        ]
        worst = self._worst_scenario
        whole, on, off = (show_by_response(abs(d.mean), self.responses) for d in check.deltas)
        words = f"Scenario {worst}: {_MEANINGS[worst]} Switching all factors changes it by {whole}"
        if self._believed(UNIMPORTANT).any():
            words += f", and those believed unimportant by {on} and {off}"
        words += "."
        if self.missed:
            words += f" The experts missed {name_some(self.missed, 3)}."
        elif worst == 3 and self.converged:
            words += " No single one of them was shown to be large."
        paragraphs = [words]
        if self.on_trust:
            paragraphs.append(
                f"Taken on trust: {plural(len(self.on_trust), 'factor')}, listed in on_trust, "
                "whose status the runs do not establish."
            )
        if self.converged and worst != 4:
            paragraphs.append(f"Next: {self.next_step}")
        at = sum(isinstance(block, Table) for block in report.blocks) + 1
        report.blocks[at:at] = paragraphs
        return report
