"""What the validations share: their settings, and `from_results`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from sbstats.base import Model, ScreeningResults, settings
from sbstats.base.settings import PerResponse
from sbstats.exceptions import FactorError, InputError, name_some, refusal
from sbstats.factors import FactorsLike
from sbstats.factors.space import KINDS
from sbstats.runs import RunRecord
from sbstats.runs.sources.source import SourceLike
from sbstats.stats.replications import DEFAULT_REPLICATIONS
from sbstats.validation.results import ValidationResults
from sbstats.validation.screened import has_total_effects, nonlinear_factors

V = TypeVar("V", bound=ValidationResults)


class Validation(Model[V]):
    """A test of the claim that only the `important` factors have effects above `threshold`."""

    _handles = KINDS  # A subclass refuses them among the factors that it varies.
    _reuses_random_runs = False
    _tests_a_screening = True
    """Whether the verdict would be biased by the random numbers that chose the factors."""
    _nonlinear: Sequence[str] = ()
    _after_total_effects = False

    def __init__(
        self,
        source: SourceLike,
        factors: FactorsLike,
        important: Iterable[str],
        limits: Mapping[str, PerResponse | None],
        *,
        replications: int | None,
        alpha: float,
        response: str | Sequence[str] | None,
        stochastic: bool | None,
        **common: Any,
    ) -> None:
        self._limits = {
            name: settings.per_response(name, value)
            for name, value in limits.items()
            if value is not None
        }
        self.threshold = self._limits.get("threshold")
        self.alpha = settings.probability("alpha", alpha, below=0.5)
        if replications is not None and settings.integer("replications", replications) > 1:
            stochastic = True if stochastic is None else stochastic
        if response is None:
            response = settings.responses_in(*self._limits.values())
        super().__init__(source, factors, response=response, stochastic=stochastic, **common)
        for name in self._limits:
            self._limit(name, self._responses)
        if self._stochastic and replications == 1:
            raise refusal("replications", "is 1, which cannot measure noise. Give at least 2.")
        self.replications = int(replications or DEFAULT_REPLICATIONS) if self._stochastic else 1
        # Sorted, so that the design ignores the order of the names.
        self._important = np.sort(self.factors.space.units(important))
        self._others = np.setdiff1d(np.arange(self.factors.space.size), self._important)
        self.important = self.factors.space.members(self._important)
        self._screened = pd.DataFrame(dtype=float)
        self._n_undecided = 0
        if self._stochastic and self._tests_a_screening:
            # A plain list of factors comes from a screening too, most likely with this very seed.
            unseen = RunRecord(self.factors.space, self._responses, True, ())
            self._avoid_seeds_of(unseen, self.seed)

    @classmethod
    def from_results(
        cls, results: ScreeningResults, source: SourceLike | None = None, **options: Any
    ) -> Self:
        """Test a screening result, with its source, factors, responses and thresholds.

        Random output is run anew, on seeds that the screening did not use. For deterministic
        output, the screening's runs are used again where they fit.

        Parameters
        ----------
        results : ScreeningResults
            The results of any screening method. Undecided factors count as not important.
        source : callable, Command, DataFrame or path, optional
            Another source of runs, such as a table that has grown since the screening.
        **options
            Any setting of the constructor, in place of the one inherited.

        Returns
        -------
        Model
            Call its ``fit``.

        See Also
        --------
        sbstats.screen : Gives such results.
        """
        if not isinstance(results, ScreeningResults):
            raise InputError(
                f"from_results needs the results of a screening, not a {type(results).__name__}. "
                "Pass what screen() or a screening model's fit() returns."
            )
        responses = np.atleast_1d(options.get("response") or results.responses)
        if curves := [name for name in responses if name in results._record.curve_index]:
            raise InputError(
                f"The response {name_some(curves)} is a curve, and {cls.__name__} takes only "
                "numbers. Check the answer with the screening's fixing_error, or screen a number "
                "such as the curve's peak or mean."
            )
        if any(getattr(results._model, side, None) is not None for side in ("above", "below")):
            raise InputError(
                f"{cls.__name__} tests effects on a response, and these results are about a limit. "
                "Check the answer with their fixing_error, or screen without the limit."
            )
        model = cls._following(results, source, **{**cls._inherit(results, options), **options})
        model._screened = pd.DataFrame(results.params).set_axis(results.responses, axis=1)
        model._nonlinear = nonlinear_factors(results)
        model._after_total_effects = has_total_effects(results)
        model._n_undecided = len(set(results.undecided) - set(model.important))
        return model

    @classmethod
    def _inherit(cls, results: ScreeningResults, options: dict[str, Any]) -> dict[str, Any]:
        """The settings that a screening result implies, which `options` will override."""
        return {"important": results.important, "threshold": results.threshold}

    @property
    def _how_to_screen_again(self) -> str:
        """The advice for when a factor was missed or has the wrong sign."""
        if self._after_total_effects:
            return (
                "Correct any wrong signs. Then screen again with another seed, or with a lower "
                "threshold or share."
            )
        return "Check the signs and screen again, or use AdaptiveScreening, which needs none."

    def _require_two_levels(self, units: np.ndarray, handles: Sequence[str] = ()) -> None:
        """Refuse to put these units at their bounds if that breaks a rule or skips a level."""
        try:
            self.factors.space.refuse(type(self).__name__, handles, units)
        except FactorError as error:
            cause = str(error).rpartition(". Use ")[0] or str(error)
            raise FactorError(
                f"{cause}. Use a validation that holds those factors still, or check the answer "
                "with the fixing_error of screen()."
            ) from None

    def _require_threshold(self) -> None:
        if self.threshold is None:
            raise InputError(
                f"{type(self).__name__} needs a threshold, the change in the response above "
                "which a factor matters. None was given or inherited. Pass threshold=."
            )

    def _limit(self, name: str, responses: Sequence[str], default: Any = np.nan) -> np.ndarray:
        """A threshold or tolerance for each response, or `default` if it was not given."""
        if name not in self._limits:
            return np.zeros(len(responses)) + default
        return settings.by_response(name, self._limits[name], responses)

    def _screened_effects(self, responses: Sequence[str]) -> np.ndarray:
        """The screening's estimate for each unit and response; NaN where it has none."""
        space = self.factors.space
        leaders = space.columns.names[space.leaders]
        return self._screened.reindex(index=leaders, columns=list(responses)).to_numpy(float)

    def _given_signs(self, responses: Sequence[str]) -> np.ndarray:
        """The sign of each unit on each response as the factors give it; 0 if unknown."""
        return np.column_stack([self.factors.space.signs(response) for response in responses])

    def _claimed_signs(self, responses: Sequence[str]) -> np.ndarray:
        """The given signs, and else those of the effects that the screening found important."""
        given, effects = self._given_signs(responses), self._screened_effects(responses)
        found = np.abs(effects) > self._limit("threshold", responses)
        found[self.factors.space.units(self._nonlinear)] = False
        return np.where((given == 0) & found, np.sign(effects), given)

    def _points(self, units: np.ndarray, design: np.ndarray) -> np.ndarray:
        """A design in some units, with the others at their nominal values."""
        points = np.tile(self.factors.space.nominal, (len(design), 1))
        points[:, units] = design
        return points
