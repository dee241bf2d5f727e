"""Screening with every sign given: bifurcation finds the factors, and total effects test it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sbstats.base import IMPORTANT, UNDECIDED, Findings
from sbstats.base.totals import NONLINEAR_SHARE, TotalFindings
from sbstats.bifurcation.search import Search, search, start_test
from sbstats.bifurcation.signcheck import SignCheck
from sbstats.exceptions import name_some
from sbstats.runs import Batch, Method, RunFailed, Study
from sbstats.runs.protocol import relay, with_run
from sbstats.screening.adaptive.search import adaptive_search
from sbstats.screening.adaptive.settings import SearchSettings
from sbstats.text import plural

CHOSEN = "Chosen: sequential bifurcation, because every sign is given and the output is not random."
_EXACTLY_LINEAR = 0.05  # The nonlinear share of an effect below which a corner measures it.
_REFUTED = 0.05  # The probability below which the check overrules bifurcation.


def first_point(study: Study) -> np.ndarray:
    """A random point that is run with bifurcation's first batch."""
    return study.space.draw(1, np.random.default_rng([study.seed, 11]))[0]


def bifurcate_and_check(study: Study, settings: SearchSettings) -> Method[Search | TotalFindings]:
    """Bifurcation's outcome if its answer stands, and else that of adaptive screening."""

    def serve(batch: Batch) -> Method[np.ndarray]:
        # The random point marks a table as one whose answer is still to be tested.
        marked = batch if study.used else with_run(batch, first_point(study), 0)
        y = yield marked if study.cost(marked) <= study.remaining else batch
        if np.isnan(y).any():  # Bifurcation needs every response of every run.
            raise RunFailed
        return y[: len(batch.points)]

    try:
        outcome = yield from relay(_bifurcate(study, settings, bool(settings.interactions)), serve)
    except RunFailed:
        outcome = None
    spent = len(study.used)
    found = yield from adaptive_search(study, settings)
    if outcome is None:
        why = "bifurcation cannot do without a run that failed"
    elif (corrected := _merge(study, outcome, found)) is not None:
        return _confirmed(study, outcome, found, len(study.used) - spent, corrected)
    else:
        why = f"the answer of bifurcation, from {plural(spent, 'run')}, failed its check"
    found.notes.append(
        f"Chosen: adaptive screening, because {why}. Its runs were reused.{on_signs(study, found)}"
    )
    return found


def _bifurcate(
    study: Study, settings: SearchSettings, mirror: bool, pairs: int = 0
) -> Method[Search]:
    test = start_test(study.space, study.responses, settings.threshold, None, mirror)
    return search(study, test, "power-of-two", pairs, stop_if_negative=True)


def began_by_bifurcation(study: Study, settings: SearchSettings) -> bool:
    """Whether the recorded runs, if there are more than a few, hold bifurcation's first batch."""
    first = next(_bifurcate(study, settings, mirror=False))
    return study.spare <= 2 or bool(study.on_record(first).any())


def _merge(study: Study, outcome: Search, found: TotalFindings) -> list[str] | None:
    """Take over what bifurcation measured exactly, and name the verdicts that the check changed.

    It gives None if the check showed a wrong sign, or a curved effect that bifurcation misjudged.
    """
    own, sizes = outcome.findings, found.totals.quantile(0.5)
    straight = found.totals.nonlinear <= _EXACTLY_LINEAR * sizes
    close = np.abs(own.effects - found.effects) <= 3 * found.standard_errors + 1e-9 * sizes
    # Bifurcation measures in a corner, so it cannot overrule what the check is sure of.
    chance = found.totals.probabilities
    refuted = np.where(own.status == IMPORTANT, chance, 1 - chance) < _REFUTED
    exact = straight & close & ~refuted & (found.status != UNDECIDED)
    found.effects[exact] = own.effects[exact]
    found.status[exact & (own.status != UNDECIDED)] = own.status[exact & (own.status != UNDECIDED)]
    # A large change in one run shows that a factor matters, also before the check is over.
    early = (own.status == IMPORTANT) & (found.status == UNDECIDED) & ~(sizes < found.thresholds)
    found.status[early] = IMPORTANT
    found.effects[early], found.standard_errors[early] = own.effects[early], np.nan
    found.totals.quantiles[:, early] = np.abs(own.effects[early])
    found.totals.nonlinear[early] = found.totals.index_quantiles[:, early] = np.nan
    changed = (own.status == IMPORTANT) != (found.status == IMPORTANT)
    changed &= found.status != UNDECIDED
    against = given_signs(study) * found.effects < -3 * np.nan_to_num(found.standard_errors)
    curved = changed & (found.totals.nonlinear > NONLINEAR_SHARE * sizes)
    unsettled = outcome.signs_failed and (found.status == UNDECIDED).any()
    if against.any() or curved.any() or unsettled or wrong_signs(study, found):
        return None
    return study.space.members(np.flatnonzero(changed.any(axis=1)))


def _confirmed(
    study: Study, outcome: Search, found: TotalFindings, runs: int, corrected: list[str]
) -> Search:
    found.method, check = outcome.findings.method, None
    if (found.status != UNDECIDED).all() and np.isfinite(found.totals.fixing_error).all():
        rest = np.where(found.status == IMPORTANT, 0, found.limits).max(axis=0, initial=0)
        check = SignCheck(True, runs, dict(zip(study.responses, rest.tolist(), strict=True)))
    found.facts.append(("Sign check", "not made yet" if check is None else "passed"))
    words = [CHOSEN]
    if check is not None:
        words.append(
            f"Its answer was tested in {plural(runs, 'more run')} that assume no sign or shape."
        )
    if corrected:
        words.append(f"They changed the verdict on {name_some(corrected, 3)}.")
    found.notes.append(" ".join(words))
    return replace(outcome, findings=found, sign_check=check)


def given_signs(study: Study) -> np.ndarray:
    """The sign of each unit for each response, or 0."""
    return np.column_stack([study.space.signs(response) for response in study.responses])


def _agreement(study: Study, found: Findings) -> np.ndarray:
    """+1 or -1 where an important factor's averaged effect is clearly with or against its sign."""
    clear = np.abs(found.effects) > 2 * np.nan_to_num(found.standard_errors)
    clear &= (found.status == IMPORTANT) & ~np.isin(study.responses, [*study.curve_index])
    return np.where(clear, given_signs(study) * np.sign(found.effects), 0)


def wrong_signs(study: Study, found: Findings) -> list[str]:
    """The important factors whose effects go against their given signs."""
    return study.space.members(np.flatnonzero((_agreement(study, found) < 0).any(axis=1)))


def on_signs(study: Study, found: Findings) -> str:
    """A sentence on how the given signs of the important factors compare with the measured ones."""
    if wrong := wrong_signs(study, found):
        return f" The given sign is wrong for {name_some(wrong, 3)}."
    right = (_agreement(study, found) > 0).any()
    return " No sign given for an important factor was seen to be wrong." if right else ""
