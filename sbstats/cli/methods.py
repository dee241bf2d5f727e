"""The screening that the flags describe."""

from __future__ import annotations

import argparse
import inspect
from typing import Any

import sbstats as sb
from sbstats.base import ScreeningResults
from sbstats.cli.responses import thresholds
from sbstats.cli.session import Session
from sbstats.cli.wording import in_flags
from sbstats.exceptions import InputError
from sbstats.screening.automatic import AutomaticScreening

_METHOD_FLAGS = (
    *("share", "band", "precision", "confirm", "interactions"),
    *("batch_size", "max_rounds", "order", "prior"),
)


def given(**settings: Any) -> dict[str, Any]:
    """The settings whose flags were given."""
    return {name: value for name, value in settings.items() if value is not None}


def refuse_others(model: Any, settings: dict[str, Any], chosen: str) -> None:
    """Raise an error for a setting that the model does not have."""
    for name in settings.keys() - inspect.signature(model).parameters:
        raise InputError(f"{chosen} has no {in_flags(f'{name}=')}. Leave it out.")


def fit_screening(args: argparse.Namespace, session: Session) -> ScreeningResults:
    """Screen with the method that the flags choose."""
    threshold = session.threshold
    model: Any = {
        "auto": AutomaticScreening,
        "bifurcation": sb.SequentialBifurcation,
        "adaptive": sb.AdaptiveScreening,
        "expert": sb.ExpertScreening,
    }.get(args.method, sb.GroupScreening)
    own = given(**{name: getattr(args, name) for name in _METHOD_FLAGS})
    own |= given(above=thresholds("--above", args.above), below=thresholds("--below", args.below))
    refuse_others(model, own, f"--method {args.method}")
    if args.command == "validate" and own.keys() & {"above", "below"}:
        raise InputError("The checks test effects on a response. Leave out --above and --below.")
    if threshold is None and args.max_runs is None and args.method not in ("auto", "adaptive"):
        raise InputError(
            f"--method {args.method} needs --threshold, the change in the response above which a "
            "factor matters. Add it, or leave out --method."
        )
    if model is sb.GroupScreening:
        own["method"] = args.method
    if (upper := thresholds("--upper-threshold", args.upper_threshold)) is not None:
        if model is not sb.SequentialBifurcation or threshold is None:
            raise InputError("--upper-threshold needs --method bifurcation and --threshold.")
        own["test"], threshold = sb.Controlled(threshold, upper), None
    made = model(session.source, session.factors, threshold, **session.settings | own)
    if model is sb.SequentialBifurcation and made._stochastic and upper is None:
        raise InputError(
            "The output is random, so bifurcation needs --upper-threshold, the effect that must "
            "not be missed. Add it, or leave out --method."
        )
    return made.fit(**session.options)
