"""The `ExpertScreening` model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np

from sbstats.base import IMPORTANT, UNDECIDED, UNIMPORTANT, settings
from sbstats.base.docstrings import common_parameters
from sbstats.base.settings import PerResponse
from sbstats.bifurcation.beliefs import belief_words, has_beliefs
from sbstats.bifurcation.group import halvings
from sbstats.exceptions import FactorError
from sbstats.factors import FactorsLike, Space
from sbstats.runs import Method, RunRecord, Study
from sbstats.runs.sources.source import SourceLike
from sbstats.screening.expert.cost import MAX_SUBGROUP, check_subgroup, expert_runs
from sbstats.screening.expert.results import ExpertResults
from sbstats.screening.expert.sequences import Check, Sequences
from sbstats.screening.group.replicated import ReplicatedModel


@common_parameters
class ExpertScreening(ReplicatedModel[ExpertResults]):
    """Check, in a few runs, that the factors which experts dismiss really do not matter.

    Sequence I switches all factors on and off, and sequence II only those believed unimportant.
    If these move the response, sequence III finds the culprits by bifurcation. Sequence IV screens
    the factors that the experts are unsure of, in subgroups. Those believed important are taken
    on trust.

    Parameters
    ----------
    %(source)s
    factors : Factors
        Or anything that `Factors` accepts. Each needs a sign, and a ``belief`` of ``important``,
        ``unknown`` or ``unimportant``. A blank means unknown, and a group has the strongest
        belief of any member. A number is a guess of the effect, which is compared with `threshold`.
    threshold : float or dict
        The absolute difference above which it is large; a dict gives one per response.
    replications : int, optional
        The runs at each point, with common random numbers. By default 10 for random output.
        A difference is then large only if it is significantly above the threshold.
    group_size : int
        The most unknown factors in a subgroup, up to 10.
    active_subgroups : {"bifurcate", "transfer"}
        Whether to search an active subgroup for its important factors, or to count all its
        members as important at no further cost.
    alpha : float
        The significance level, with replications.
    interactions : bool
        Give sequences III and IV mirror runs, with the other factors at their nominal values.
        That removes the bias from two-factor interactions, which the published method assumes away.
    %(common)s

    See Also
    --------
    SequentialBifurcation : With ``order="belief"``, uses the beliefs and trusts none of them.
    FactorialValidation : Measures the factors on which experts and a screening disagree.

    Examples
    --------
    >>> import sbstats as sb
    >>> factors = sb.Factors.coded(24, sign="+").to_frame()
    >>> factors["belief"] = ["important"] * 10 + ["unknown"] * 3 + ["unimportant"] * 11
    >>> def simulate(x):
    ...     return x.iloc[:10].sum() + 3 * x["x17"]
    >>> res = sb.ExpertScreening(simulate, factors, threshold=1).fit()
    >>> res.scenario, res.missed, res.nobs
    (3, ['x17'], 9)
    """

    def __init__(
        self,
        source: SourceLike,
        factors: FactorsLike,
        threshold: PerResponse | None = None,
        *,
        replications: int | None = None,
        group_size: int = MAX_SUBGROUP,
        active_subgroups: Literal["bifurcate", "transfer"] = "bifurcate",
        alpha: float = 0.05,
        interactions: bool = False,
        response: str | Sequence[str] | None = None,
        stochastic: bool | None = None,
        vectorized: bool = False,
        transform: str | None = None,
        seed: int = 0,
    ) -> None:
        self.group_size = check_subgroup(group_size)
        self.active_subgroups = settings.choice(
            "active_subgroups", active_subgroups, ("bifurcate", "transfer")
        )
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
        self._beliefs = _beliefs(self.factors.space, self.threshold)

    def worst_case(self, missed: int = 1, among_unknown: int = 0) -> int:
        """The most runs that the check takes for one response, before any is made.

        As in `sbstats.planning`, the factors that are not important have no effect.

        Parameters
        ----------
        missed, among_unknown : int
            How many factors are important among those believed unimportant, and among the
            unknown ones.

        See Also
        --------
        sbstats.planning.worst_case_runs : The same for the other methods.
        """
        runs = expert_runs(
            int((self._beliefs == UNIMPORTANT).sum()),
            settings.integer("missed", missed, least=0),
            int((self._beliefs == UNDECIDED).sum()),
            settings.integer("among_unknown", among_unknown, least=0),
            group_size=self.group_size,
            transfer=self.active_subgroups == "transfer",
            mirror=self.interactions,
        )
        return runs * self.replications

    def _method(self, study: Study) -> Method[Check]:
        searched = max(int((self._beliefs == UNIMPORTANT).sum()), self.group_size)
        experiment = self._experiment(study, "Expert Screening", steps=2 + halvings(searched))
        sequences = Sequences(experiment, self._beliefs)
        check = yield from sequences.run(self.group_size, self.active_subgroups == "transfer")
        experiment.describe()
        return check

    def _results(self, findings: Check, record: RunRecord) -> ExpertResults:
        return ExpertResults(self, record, findings)


def _beliefs(space: Space, threshold: PerResponse) -> np.ndarray:
    """The belief about each unit, as a status."""
    given, varies = belief_words(space, threshold), space.unit_of >= 0
    if not has_beliefs(space):
        raise FactorError(
            "ExpertScreening needs the experts' view of the factors that vary. Add a belief column "
            "with important, unknown or unimportant, or use screen(), which needs none."
        )
    codes = np.select([given == "important", given == "unimportant"], [IMPORTANT, UNIMPORTANT])
    beliefs = np.full(space.size, UNIMPORTANT)
    np.maximum.at(beliefs, space.unit_of[varies], codes[varies])
    return beliefs
