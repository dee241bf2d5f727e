"""The table of old module, class and attribute names in saved results."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from sbstats.loading.old_adaptive import PosteriorResults, SavedTotalEffects

# Every name leaves out the leading "sbstats.".
MODULES = {
    "frontdoor": "screening.automatic",
    "metamodel.nuisance": "designs.nuisance",
    "metamodel.random": "screening.random.model",
    "metamodel.random_results": "screening.random.results",
    "metamodel.secondary": "metamodel.model",
    "metamodel.secondary_results": "metamodel.results",
    "metamodel.selection": "screening.random.selection",
    "metamodel.subsets": "screening.random.subsets",
    "screening.experiment": "screening.group.sums",
    "screening.expert": "screening.expert.model",
    "screening.expert_results": "screening.expert.results",
    "screening.group": "screening.group.model",
    "screening.plans": "screening.group.plans",
    "screening.sequences": "screening.expert.sequences",
    "screening.stages": "screening.group.stages",
    "factors.blocks": "factors.constraints.blocks",
    "factors.constraints": "factors.constraints.inequalities",
    "factors.distributions": "factors.distributions.distribution",
    "factors.kept": "factors.picklable",
    "factors.marginals": "factors.distributions.marginals",
    "factors.region": "factors.constraints.region",
    "runs.command": "runs.programs.command",
    "runs.failures": "runs.diagnostics.failure_search",
    "runs.followup": "runs.followup_seeds",
    "runs.growth": "runs.tables.growth",
    "runs.guard": "runs.programs.guard",
    "runs.lock": "runs.tables.lock",
    "runs.log": "runs.tables.log",
    "runs.output_columns": "runs.tables.output_columns",
    "runs.parsing": "runs.tables.parsing",
    "runs.programs": "runs.programs.processes",
    "runs.responses": "runs.sources.responses",
    "runs.returned": "runs.sources.return_values",
    "runs.rows": "runs.tables.rows",
    "runs.simulator": "runs.sources.simulator",
    "runs.source": "runs.sources.source",
    "runs.table": "runs.tables.table",
    "stats.ties": "stats.discrete_outputs",
}
"""Modules whose classes moved together and kept their names."""

CLASSES = {
    "base.screening.Findings": "base.findings.Findings",
    "datasets.base.Inputs": "datasets.base.InputReader",
    "datasets.polynomial._Polynomial": "datasets.polynomial._ExactResponse",
    "metamodel.basis.Basis": "metamodel.basis.TermBasis",
    "metamodel.experiment.Outcome": "metamodel.experiment.TrainingRuns",
    "metamodel.random_results.Sample": "screening.random.results.RegressionSample",
    "metamodel.surface.Prediction": "base.prediction.Prediction",
    "metamodel.surface.Surface": "metamodel.regression.TermFit",
    "screening.adaptive.findings.AdaptiveFindings": "base.findings.Findings",
    "screening.adaptive.model.AdaptiveScreening": "screening.adaptive.AdaptiveScreening",
    "screening.adaptive.prior.Marginals": "loading.old_adaptive.SavedPosteriors",
    "screening.adaptive.results.AdaptiveResults": "screening.adaptive.AdaptiveResults",
    "validation.extremes.Contrasts": "validation.extremes.ExtremeContrasts",
    "validation.metamodel_results.Sample": "validation.metamodel_results.ReplicatedPoints",
}
"""Classes that moved alone or got a new name."""

ATTRIBUTES = {
    "Findings": {"errors": "standard_errors", "doubts": "warnings"},
    "Group": {"verdicts": "decisions"},
    "SavedPosteriors": {"spread": "variance"},
    "Search": {"chances": "multiplicity", "signs_doubted": "signs_failed"},
    "TermBasis": {"_terms": "terms"},
}
"""Attributes that got a new name, under today's name of their class or of a base class."""


def class_today(module: str, name: str) -> tuple[str, str]:
    """Today's module and name of a class in a pickle."""
    package, _, inner = module.partition(".")
    if package != "sbstats" or not inner:
        return module, name
    moved = CLASSES.get(f"{inner}.{name}", f"{MODULES.get(inner, inner)}.{name}")
    inner, _, name = moved.rpartition(".")
    return f"sbstats.{inner}", name


def ours_among(kind: type) -> set[str]:
    """The names of a class and its bases, as far as they belong to this package."""
    return {base.__name__ for base in kind.__mro__ if base.__module__.startswith("sbstats.")}


def has_changed(kind: type) -> bool:
    """Whether an earlier release may have saved other attributes for a class."""
    rebuilt = ["AdaptiveResults", "SecondaryResults", "TotalEffects"]
    return not ours_among(kind).isdisjoint([*ATTRIBUTES, *rebuilt])


def update(kind: type, attributes: dict[str, Any]) -> type:
    """Bring an object's saved attributes up to date, in place, and return its class."""
    ours = ours_among(kind)
    for name in ours:
        for old, new in ATTRIBUTES.get(name, {}).items():
            if old in attributes:
                attributes[new] = attributes.pop(old)
    if "SecondaryResults" in ours and "_surface" in attributes:
        surface = attributes["model"]._surface(attributes["_outcome"], attributes["_record"])
        fit = attributes.pop("_surface")
        attributes["surface"] = surface and replace(surface, fit=fit)
    if "TotalEffects" in ours and "index_per_square" in attributes:
        return SavedTotalEffects
    # Today's class has the same name as the first release's, but holds other estimates.
    return PosteriorResults if "AdaptiveResults" in ours and "_marginals" in attributes else kind
