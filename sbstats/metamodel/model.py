"""The `SecondaryModel` model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, Self, get_args

import numpy as np
import pandas as pd

from sbstats.base import Model, Results, ScreeningResults, settings
from sbstats.base.docstrings import common_parameters
from sbstats.base.settings import PerResponse
from sbstats.designs.nuisance import Nuisance, NuisanceLike
from sbstats.exceptions import FactorError, InputError, name_some
from sbstats.factors import FactorsLike
from sbstats.factors.space import KINDS
from sbstats.metamodel.basis import TermBasis
from sbstats.metamodel.design import Design, SecondaryDesign, check_levels
from sbstats.metamodel.experiment import SecondaryExperiment, TrainingRuns
from sbstats.metamodel.results import SecondaryResults
from sbstats.metamodel.screened import least_indices, screening_warnings
from sbstats.metamodel.surface import FittedSurface
from sbstats.runs import Method, RunRecord, Study, sampling
from sbstats.runs.sources.source import SourceLike
from sbstats.screening.adaptive import AdaptiveScreening
from sbstats.screening.random.model import RandomScreening
from sbstats.stats import formulas
from sbstats.stats.polynomials import HIGHEST_DEGREE

MOST_FACTORS = 20


@common_parameters
class SecondaryModel(Model[SecondaryResults]):
    """Replace a slow simulator by a regression in its important factors.

    Parameters
    ----------
    source : callable, Command, DataFrame or path
        ``simulate(x)`` or ``simulate(x, seed)``, a program, or a table of runs. A table from
        another design is fitted as it stands if it determines every coefficient.
    factors : Factors
        All the simulator's factors, or anything that `Factors` accepts.
    important : list of str, optional
        The model's factors, at most 20. By default, those in `formula`, or those that `threshold`
        or `screening` finds, or else all but the nuisance and fixed ones.
    threshold : float or dict, optional
        Screen the factors first, with `AdaptiveScreening` at this threshold.
    screening : Model, optional
        Screen the factors first, with the method and settings of this unfitted model.
    formula : str, optional
        The terms, in natural units, such as ``"y ~ a + np.log(b) + a:b"``. By default the model
        is a full quadratic in the coded factors, with terms of a higher degree if it needs them.
        Its left side names the response.
    max_degree : int, optional
        The highest degree, from 2 to 12; by default 12. Terms above the second degree are added
        only if the quadratic does not fit, and they predict left-out runs better. That takes more
        runs than the default: give `n_runs`, or ``fit(max_runs=...)`` to add runs until the model
        fits. For random output, give both `max_degree` and `n_runs`.
    surrogate : bool, optional
        Whether the Gaussian process of `screen` gives the predictions, indices and optimum. By
        default it does where the polynomial fits poorly and it fits better, unless you give
        `formula` or `max_degree`. To that end, a simulator whose output is not random gets up to
        40 more runs for each factor, and 200 in all, unless you give `n_runs` or a budget. The
        coefficients, `test` and `compare` are always the polynomial's.
    design : {"d-optimal", "a-optimal", "minimax", "ccd"}
        Make the coefficients most precise together, or the sum of their variances least, or the
        worst weighted prediction variance least; or use a face-centred central composite design.
    n_runs : int, optional
        The runs in the fit, reused ones included. By default a fifth more than there are terms,
        and at least six more; for deterministic output, four of these lie in the interior. With
        twice that number or more, the spare runs are spread out for terms of a higher degree.
    weight : callable, optional
        For the minimax design: takes a DataFrame of points in natural units, and returns how
        much the prediction at each matters.
    others : {"centre", "random"}
        Hold the remaining factors at their nominal values, which are their centres by default, or
        make them all nuisance factors.
    fixed : dict, optional
        Values at which to hold some of the remaining factors.
    nuisance : list of str or dict, optional
        Factors to draw at random, as in `RandomScreening`. The model is of the average over them.
    %(common)s

    See Also
    --------
    screen : Finds the factors to model.
    MetamodelValidation : Tests whether a quadratic in the important factors is adequate.
    SecondaryResults : Predictions, optima and Sobol' indices.

    References
    ----------
    V. Fedorov, *Analysis and design of simulation experiments for the approximation of models*.

    Examples
    --------
    >>> import sbstats as sb
    >>> def simulate(x):
    ...     return (x["a"] - 3) ** 2 + x["a"] * x["b"]
    >>> res = sb.SecondaryModel(simulate, {"a": (0, 5), "b": (1, 2)}).fit()
    >>> res.predict({"a": [1, 4], "b": 1.5}).round(6).tolist()
    [5.5, 7.0]
    >>> res.optimum("min").x.round(4).to_dict()
    {'a': 2.5, 'b': 1.0}
    """

    _handles = KINDS  # `_refuse_ties` allows some of them among the held factors only.
    max_degree: int | None = None
    surrogate: bool | None = False  # For results that an earlier release saved.

    def __init__(
        self,
        source: SourceLike,
        factors: FactorsLike,
        important: Iterable[str] | None = None,
        *,
        threshold: PerResponse | None = None,
        screening: Model[Any] | None = None,
        formula: str | None = None,
        max_degree: int | None = None,
        surrogate: bool | None = None,
        design: Design = "d-optimal",
        n_runs: int | None = None,
        weight: Callable[[pd.DataFrame], Any] | None = None,
        others: Literal["centre", "random"] = "centre",
        fixed: Mapping[str, Any] | None = None,
        nuisance: NuisanceLike | None = None,
        response: str | Sequence[str] | None = None,
        stochastic: bool | None = None,
        vectorized: bool = False,
        transform: str | None = None,
        seed: int = 0,
    ) -> None:
        self.design = settings.choice("design", design, get_args(Design))
        self.others = settings.choice("others", others, ("centre", "random"))
        self.n_runs = None if n_runs is None else settings.integer("n_runs", n_runs)
        if design == "ccd" and n_runs is not None:
            raise InputError("A central composite design has its own size. Leave out n_runs.")
        if weight is not None and not (design == "minimax" and callable(weight)):
            raise InputError("weight is a function of a DataFrame, and needs design='minimax'.")
        if max_degree is not None:
            self.max_degree = settings.integer("max_degree", max_degree, least=2)
            if max_degree > HIGHEST_DEGREE:
                raise InputError(
                    f"max_degree is {max_degree}, and a polynomial swings wildly above "
                    f"{HIGHEST_DEGREE}. Give 2 to {HIGHEST_DEGREE}."
                )
            if formula is not None:
                raise InputError("A formula fixes the terms. Leave out max_degree, or the formula.")
        self.formula, self.weight = formula, weight
        self.surrogate = None if surrogate is None else settings.flag("surrogate", surrogate)
        if isinstance(formula, str) and formula.rpartition("~")[2].strip() == ".":
            raise InputError(
                "A secondary model's formula names its terms, as in 'y ~ a + b'. Leave out the "
                "formula for a quadratic in all factors, or select among a table's columns with "
                "RandomScreening.from_formula."
            )
        named, mentioned = ([], set()) if formula is None else formulas.split(formula)
        if threshold is not None:
            threshold = settings.per_response("threshold", threshold, positive=True)
        if screening is not None and (
            not isinstance(screening, Model) or isinstance(screening, SecondaryModel)
        ):
            raise InputError(
                "screening must be a screening model that has not been fitted. For the results "
                "of one, use SecondaryModel.from_results."
            )
        if screening is not None and stochastic is None:
            stochastic = screening._stochastic or None
        wanted = named or settings.responses_in(threshold)
        if screening is not None and screening._source and screening._source.responses_settled:
            wanted = list(screening._responses)
        super().__init__(
            source,
            factors,
            response=wanted if response is None else response,
            stochastic=stochastic,
            vectorized=vectorized,
            transform=transform,
            seed=seed,
        )
        space = self.factors.space
        self._nuisance = Nuisance(space, nuisance)
        self._rest, self._fixed = self._hold({} if fixed is None else fixed)
        self._screening = self._screening_model(screening, threshold)
        self._screened: ScreeningResults | None = None
        self._basis: TermBasis | None = None
        if self._source is not None and self._source.simulator is None:
            self._source.table.keep_measured_values()
        free = np.setdiff1d(np.arange(space.size), [*self._fixed, *self._nuisance.units])
        if self._screening is not None:
            if important is not None or formula is not None:
                raise InputError(
                    "important= and formula= name the model's factors, and threshold= and "
                    "screening= search for them. Give one kind only."
                )
            self._refuse_ties(free, self._drawn(free[:0], self._nuisance))
            check_levels(design, space, free)
            return
        in_formula = space.units(mentioned & set(space.columns.names))
        if formula is not None:
            units = in_formula
            if important is not None and not np.isin(units, space.units(important)).all():
                raise InputError("The formula uses factors that are not in important. Add them.")
        elif important is not None:
            units = space.units(important)
        else:
            units = free
        if both := space.members(np.intersect1d(units, [*self._fixed, *self._nuisance.units])):
            raise InputError(
                f"{name_some(both)} cannot be in the model and also fixed or nuisance."
            )
        if not 0 < len(units) <= MOST_FACTORS:
            raise InputError(
                f"A secondary model takes 1 to {MOST_FACTORS} factors that vary, not "
                f"{len(units):,}. Name them with important=, or give threshold= to screen first."
            )
        self._refuse_ties(units, self._drawn(units, self._nuisance))
        check_levels(design, space, units)
        self._basis = TermBasis(space, units, self._rest, formula)
        SecondaryDesign(self._basis, self, noisy=True).check()

    def _drawn(self, modelled: np.ndarray, nuisance: Nuisance) -> np.ndarray:
        """The units that are drawn at random."""
        drawn = np.arange(self.factors.space.size) if self.others == "random" else nuisance.units
        return np.setdiff1d(drawn, [*modelled, *self._fixed])

    def _refuse_ties(self, modelled: np.ndarray, drawn: np.ndarray) -> None:
        """The designs need factors that can take any values together, and draw each on its own."""
        space, varied = self.factors.space, np.union1d(modelled, drawn)
        space.refuse("SecondaryModel", set(KINDS) - {"conditions"}, varied)
        if names := space.members(drawn[space.correlated[drawn]]):
            raise FactorError(
                f"SecondaryModel draws each nuisance factor on its own, and {name_some(names)} "
                "must follow correlations. Put such factors in important=, or hold them still."
            )
        if tied := space.members(np.intersect1d(varied, np.flatnonzero(space.tied))):
            raise FactorError(
                f"SecondaryModel varies each factor on its own, so it cannot vary "
                f"{name_some(tied)}, which a constraint or a mixture ties to others. To hold them "
                "at their nominal values, name the other factors in important=. Or replace them "
                "by free factors, such as a ratio or a difference. screen() can vary them as "
                "they are."
            )

    def _hold(self, fixed: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        """The point at which factors outside the model are held, and the units that were fixed."""
        space = self.factors.space
        units, point = settings.point("fixed", fixed, space)
        rest = space.nominal.copy()
        if len(units):
            if bad := space.members(np.flatnonzero(np.abs(space.snap(point) - point) > 1e-9)):
                raise InputError(f"fixed gives {name_some(bad)} a value that its bounds rule out.")
            rest[units] = space.snap(point)[units]
            if not space.feasible(rest[None])[0]:
                raise InputError(
                    "With the values in fixed, and the other factors at their nominal values, a "
                    "constraint or a mixture is broken. Fix all the factors that it ties."
                )
        if both := space.members(np.intersect1d(units, self._nuisance.units)):
            raise InputError(f"{name_some(both)} cannot be both fixed and nuisance.")
        return rest, units

    def _screening_model(
        self, screening: Model[Any] | None, threshold: PerResponse | None
    ) -> Model[Any] | None:
        if threshold is not None:
            if screening is not None:
                raise InputError("Give threshold or screening, not both: a model has its own.")
            screening = AdaptiveScreening(
                pd.DataFrame(), self.factors, threshold, response=self._responses
            )
        if screening is not None and screening.factors != self.factors:
            raise InputError("The screening model has other factors. Give both the same ones.")
        return None if screening is None else screening._without_source()

    @classmethod
    def from_results(
        cls, results: Results, source: SourceLike | None = None, **options: Any
    ) -> Self:
        """Model the factors that a screening found important, reusing its valid runs.

        Parameters
        ----------
        results : Results
            The results of any screening or validation. The nuisance factors of a
            `RandomScreening` stay nuisance factors unless they proved important.
        source : callable, Command, DataFrame or path, optional
            By default, the source of those results.
        **options
            The settings of `SecondaryModel`.

        Returns
        -------
        SecondaryModel

        See Also
        --------
        screen : Gives such results.
        """
        screened = results if isinstance(results, ScreeningResults) else None
        if hasattr(results, "_record") and not options.keys() & {"important", "formula"}:
            fixed = options.get("fixed", ())
            found = getattr(results, "important", getattr(results._model, "important", []))
            options["important"] = [name for name in found if name not in fixed]
            if not options["important"]:
                raise InputError(
                    "These results hold no important factor to model. Finish the screening, "
                    "lower its threshold, or name the factors with important=."
                )
        model = cls._following(results, source, **options)
        model._screened = screened
        if "nuisance" not in options and isinstance(results._model, RandomScreening):
            model._nuisance = results._model._nuisance
        return model

    def _method(self, study: Study) -> Method[TrainingRuns]:
        space, basis, screened = study.space, self._basis, self._screened
        nuisance, earlier = self._nuisance, self._earlier
        if self._screening is not None:
            findings = yield from sampling.until_unavailable(self._screening._method(study))
            if findings is None:
                return TrainingRuns()
            earlier = RunRecord(space, study.responses, study.stochastic, study.good_runs())
            screened = self._screening._results(findings, earlier)
            if isinstance(self._screening, RandomScreening) and not len(nuisance.units):
                nuisance = self._screening._nuisance
            units = space.units(screened.important)
            units = units[~np.isin(units, [*self._fixed, *self._nuisance.units])]
            if not len(units):
                raise InputError("Screening found no important factor. Lower the threshold.")
            basis = TermBasis(space, units[:MOST_FACTORS], self._rest, None)
        assert basis is not None
        drawn = self._drawn(basis.units, nuisance)
        table = self._source.table if self._source and self._source.simulator is None else None
        earlier_is_random = (
            screened is not None
            and isinstance(screened.model, RandomScreening)
            and screened.model._nuisance.laws == nuisance.laws
            # Random screening runs its candidates at two levels, whatever their distributions.
            and not space.shaped[np.setdiff1d(drawn, screened.model._nuisance.units)].any()
        )
        design = SecondaryDesign(basis, self, noisy=study.stochastic or bool(len(drawn)))
        least = None
        if screened is not None and (
            self._screening or screened._model.transform == self.transform
        ):
            least = least_indices(screened, basis, study.responses)
        experiment = SecondaryExperiment(
            study, design, nuisance, drawn, earlier, earlier_is_random, self._may_use_surrogate
        )
        outcome = yield from experiment.run(table, least)
        outcome.screening = screened
        if screened is not None and self._screening is not None:
            placed = {*basis.units, *self._fixed, *self._nuisance.units}
            outcome.screening_warnings = screening_warnings(screened, placed)
        return outcome

    def _surface(self, runs: TrainingRuns, record: RunRecord) -> FittedSurface | None:
        """The surface through the runs, once they are all made."""
        basis, points, responses = runs.basis, runs.points, list(record.responses)
        if basis is None or points is None:
            return None
        failed = sampling.points_of(list(record.failed), record.space.size)[:, basis.units]
        surface = FittedSurface(
            basis, responses, points, failed, self._fixed, runs.noisy, self.transform, runs.fit()
        )
        # The corners of an optimal design alone tell a surrogate no more than a quadratic.
        has_runs = runs.max_degree > 2 and runs.groups is None
        if self.surrogate or (self._may_use_surrogate and has_runs):
            return surface.with_surrogates(always=bool(self.surrogate))
        return surface

    @property
    def _may_use_surrogate(self) -> bool:
        is_free = self.formula is None and self.max_degree is None
        return is_free if self.surrogate is None else self.surrogate

    def _results(self, findings: TrainingRuns, record: RunRecord) -> SecondaryResults:
        return SecondaryResults(self, record, findings, self._surface(findings, record))

    def _without_source(self) -> Self:
        bare = super()._without_source()
        bare.weight = None
        return bare
