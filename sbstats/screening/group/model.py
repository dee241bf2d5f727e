"""The `GroupScreening` model and its results."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, get_args

import numpy as np
import pandas as pd

from sbstats.base import UNDECIDED, Findings, Model, ScreeningResults, settings
from sbstats.base.docstrings import common_parameters
from sbstats.base.settings import PerResponse
from sbstats.bifurcation.beliefs import UNUSED_BELIEFS, has_beliefs
from sbstats.bifurcation.group import halvings
from sbstats.exceptions import InputError
from sbstats.factors import FactorsLike
from sbstats.runs import Method, RunRecord, RunsUnavailable, Study
from sbstats.runs.sources.source import SourceLike
from sbstats.screening.group import stages as procedures
from sbstats.screening.group.plans import Classic, Crossed, Nested, check_prior, choose_plan
from sbstats.screening.group.replicated import ReplicatedModel
from sbstats.screening.group.stages import Stage
from sbstats.screening.group.sums import GroupExperiment, check_stage

_TITLES = {
    "two-stage": "Two-Stage Group Screening",
    "multi-stage": "Multi-Stage Group Screening",
    "multiple-grouping": "Multiple Grouping",
    "jacoby-harrison": "Jacoby-Harrison Screening",
    "one-at-a-time": "One-at-a-Time Screening",
}


class GroupResults(ScreeningResults):
    """The results of `GroupScreening`: `ScreeningResults`, and the stages behind them.

    See Also
    --------
    GroupScreening : The model.
    """

    def __init__(
        self, model: Model[Any], record: RunRecord, findings: Findings, stages: list[Stage]
    ) -> None:
        super().__init__(model, record, findings)
        self._stages = stages

    @property
    def stages(self) -> pd.DataFrame:
        """Each stage's ``groups``, their ``largest`` size, the ``active`` ones, and ``runs``."""
        frame = pd.DataFrame(self._stages, columns=list(Stage._fields), dtype=int)
        frame["runs"] = np.diff(frame.pop("total_runs"), prepend=0)
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="stage"))


@common_parameters
class GroupScreening(ReplicatedModel[GroupResults]):
    """Classic group screening: test groups as if they were factors, then open the active ones.

    These are the methods that sequential bifurcation is measured against. They take more runs,
    and some take fewer rounds. `sbstats.planning` gives their cost beforehand.

    Parameters
    ----------
    %(source)s
    factors : Factors
        Or anything that `Factors` accepts. Each needs a sign, except for ``"one-at-a-time"``.
    threshold : float or dict
        The absolute effect above which a factor matters; a dict gives one per response.
    method : str
        ``"two-stage"``
            A resolution III design on the groups, then one on the members of the active groups.
            For k of N factors it takes about 2 sqrt(k N) runs.
        ``"multi-stage"``
            Active groups are split in three at each stage; about k e ln(N / k) runs.
        ``"multiple-grouping"``
            Several crossed partitions, then a design on the factors whose groups are all active.
        ``"jacoby-harrison"``
            Bifurcation with two new runs for each split.
        ``"one-at-a-time"``
            N + 1 runs, starting from every factor low.
    prior : float, optional
        The expected share of important factors, which sets the group size of the first three
        methods. By default it is 1%, or one factor if that is more.
    group_size : int, optional
        The most factors in a group of the first stage, in place of `prior`.
    replications : int, optional
        The runs at each point, with common random numbers. By default 10 for random output.
    alpha : float
        With replications, the most probability that a factor below the threshold is called
        important, and that one above it is called unimportant. What is left is undecided.
    interactions : bool
        Pair each run with its mirror. That doubles the runs and removes the bias from two-factor
        interactions, which the published methods assume away.
    %(common)s

    See Also
    --------
    SequentialBifurcation : Takes fewer runs, in more rounds.
    ExpertScreening : Checks what experts believe, in very few runs.

    References
    ----------
    B. Bettonvil and J. P. C. Kleijnen, *Identifying the important factors in simulation models
    with many factors*, section 2.3, which reviews Watson (1961), Patel (1962), Li (1962), Morris
    (1987) and Jacoby and Harrison (1962).

    Examples
    --------
    >>> import sbstats as sb
    >>> def simulate(x):
    ...     return x["x68"] + 3 * x["x113"] + 2 * x["x120"]
    >>> factors = sb.Factors.coded(128, sign="+")
    >>> res = sb.GroupScreening(simulate, factors, threshold=1, prior=3 / 128).fit()
    >>> res.params[res.important].round(6).to_dict(), res.n_rounds
    ({'x113': 6.0, 'x120': 4.0, 'x68': 2.0}, 2)
    """

    def __init__(
        self,
        source: SourceLike,
        factors: FactorsLike,
        threshold: PerResponse | None = None,
        *,
        method: Classic = "two-stage",
        prior: float | None = None,
        group_size: int | None = None,
        replications: int | None = None,
        alpha: float = 0.05,
        interactions: bool = False,
        response: str | Sequence[str] | None = None,
        stochastic: bool | None = None,
        vectorized: bool = False,
        transform: str | None = None,
        seed: int = 0,
    ) -> None:
        self.method = settings.choice("method", method, get_args(Classic))
        self.prior = check_prior(prior)
        self.group_size = None if group_size is None else settings.integer("group_size", group_size)
        if group_size is not None and method in ("jacoby-harrison", "one-at-a-time"):
            raise InputError(f"The method {method!r} has no group size to set. Leave it out.")
        super().__init__(
            source,
            factors,
            threshold,
            replications,
            alpha,
            interactions,
            response,
            stochastic,
            vectorized=vectorized,
            transform=transform,
            seed=seed,
        )
        size, self._plan = self.factors.space.size, None
        if size and method not in ("jacoby-harrison", "one-at-a-time"):
            self._plan = choose_plan(method, size, self.prior, self.group_size)
        if method != "jacoby-harrison":
            first = size + 1 if self._plan is None else self._plan.worst_case(0)
            check_stage(first * self.replications * (1 + self.interactions), size)

    def _signs(self, responses: tuple[str, ...]) -> np.ndarray | None:
        return None if self.method == "one-at-a-time" else super()._signs(responses)

    def _method(self, study: Study) -> Method[tuple[Findings, list[Stage]]]:
        size, title = study.space.size, _TITLES[self.method]
        stages: list[Stage] = []
        if self.method == "one-at-a-time" or size == 0:
            experiment = self._experiment(study, title, steps=1)
            procedure = procedures.one_at_a_time(experiment, stages)
            if not self.interactions:
                experiment.found.notes.append(
                    "Each effect is measured with the other factors low, and these runs cannot "
                    "show whether that matters. interactions=True averages over low and high."
                )
        elif (plan := self._plan) is None:
            experiment = self._experiment(study, title, steps=max(halvings(size), 1))
            procedure = procedures.jacoby_harrison(experiment, stages)
            if not self.interactions:
                experiment.found.notes.append("Each effect is measured with the other factors off.")
        else:
            experiment = self._experiment(study, title, plan.steps)
            self._describe_plan(experiment, plan)
            if isinstance(plan, Crossed):
                procedure = procedures.crossed(experiment, stages, plan)
            else:
                procedure = procedures.nested(experiment, stages, plan)
        with suppress(RunsUnavailable):
            if size:
                yield from procedure
            if (experiment.found.status == UNDECIDED).any():
                experiment.found.notes.append(
                    "The undecided effects are not significantly above or below the threshold. "
                    "More replications narrow them down."
                )
        experiment.describe()
        if has_beliefs(study.space):
            experiment.found.notes.append(UNUSED_BELIEFS)
        return experiment.found, stages

    def _describe_plan(self, experiment: GroupExperiment, plan: Nested | Crossed) -> None:
        found = experiment.found
        if isinstance(plan, Crossed):
            found.facts.append(("First groups", " x ".join(map(str, plan.shape))))
            return
        size = -(-plan.n_factors // plan.n_groups)
        found.facts.append(("First groups", f"{plan.n_groups:,} of up to {size:,}"))
        if self.method == "multiple-grouping":
            found.notes.append("Crossed partitions would save no runs here, so there is only one.")

    def _results(self, findings: tuple[Findings, list[Stage]], record: RunRecord) -> GroupResults:
        return GroupResults(self, record, *findings)
