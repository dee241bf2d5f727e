"""The settings that `GroupScreening` and `ExpertScreening` share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sbstats.base import Model, settings
from sbstats.base.model import R
from sbstats.base.settings import PerResponse
from sbstats.exceptions import InputError
from sbstats.factors import FactorsLike
from sbstats.runs import Study
from sbstats.runs.sources.source import SourceLike
from sbstats.screening.group.sums import GroupExperiment
from sbstats.stats.replications import DEFAULT_REPLICATIONS


class ReplicatedModel(Model[R]):
    """A method that judges effects against a threshold, with the same replications everywhere."""

    def __init__(
        self,
        source: SourceLike,
        factors: FactorsLike,
        threshold: PerResponse | None,
        replications: int | None,
        alpha: float,
        interactions: bool,
        response: str | Sequence[str] | None,
        stochastic: bool | None,
        **common: Any,
    ) -> None:
        if threshold is None:
            raise InputError(
                f"{type(self).__name__} needs a threshold. Give the smallest change in the "
                "response that matters, as a factor goes from low to high."
            )
        self.threshold = settings.per_response("threshold", threshold)
        self.alpha = settings.probability("alpha", alpha, below=0.5)
        self.interactions = settings.flag("interactions", interactions)
        if replications is not None and settings.integer("replications", replications) > 1:
            if stochastic is False:
                raise InputError("Deterministic output needs no replications. Leave them out.")
            stochastic = True
        response = settings.responses_in(self.threshold) if response is None else response
        super().__init__(source, factors, response=response, stochastic=stochastic, **common)
        self.replications = int(replications or (DEFAULT_REPLICATIONS if self._stochastic else 1))
        settings.by_response("threshold", self.threshold, self._responses)
        self._signs(self._responses)

    def _signs(self, responses: tuple[str, ...]) -> np.ndarray | None:
        """The signs, or an error if some are unknown; None if the method needs none."""
        return self.factors.space.require_signs(responses, type(self).__name__)

    def _experiment(self, study: Study, title: str, steps: int) -> GroupExperiment:
        return GroupExperiment(
            study,
            title,
            self._signs(study.responses),
            settings.by_response("threshold", self.threshold, study.responses),
            replications=self.replications,
            alpha=self.alpha,
            mirror=self.interactions,
            steps=steps,
        )
