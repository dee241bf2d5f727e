"""Screening with every sign given: bifurcation finds the factors, and total effects test it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from sbstats.base import IMPORTANT, UNDECIDED, Findings
from sbstats.base.totals import NONLINEAR_SHARE, TotalFindings
from sbstats.bifurcation.search import Search, search, start_test
from sbstats.bifurcation.signcheck import PAIRS, SignCheck
from sbstats.exceptions import name_some
from sbstats.runs import Batch, Method, RunFailed, Study
from sbstats.runs.protocol import relay, with_run
from sbstats.screening.adaptive import earlier
from sbstats.screening.adaptive.search import adaptive_search
from sbstats.screening.adaptive.settings import SearchSettings
from sbstats.text import plural

CHOSEN = "Chosen: sequential bifurcation, because every sign is given and the output is not random."
_FEWEST_TO_CHECK = 18  # Fewer runs cannot tell apart the factors that bifurcation moved together.
_EXACTLY_LINEAR = 0.05  # The nonlinear share of an effect below which a corner measures it.
_SAME = 1e-3  # Effects that agree to this share are the same in a summary's three digits.


def bifurcate_and_check(study: Study, settings: SearchSettings) -> Method[Search | TotalFindings]:
    """Bifurcation's outcome if its answer stands, and else that of adaptive screening."""

    def serve(batch: Batch) -> Method[np.ndarray]:
        # Noise may vanish at the bounds, so the run that is repeated to show it lies inside.
        longer = batch if study.used else with_run(batch, earlier.random_point(study), 0)
        y = yield longer if study.cost(longer) <= study.remaining else batch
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
    elif (runs := len(study.used) - spent) < _FEWEST_TO_CHECK and found.totals.runs_to_go:
        return _untested(outcome)
    elif _is_refuted(study, outcome, found):
        why = f"the answer of bifurcation, from {plural(spent, 'run')}, failed its check"
    else:
        return _confirmed(study, outcome, found, runs)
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


def finished_by_first_release(study: Study, settings: SearchSettings) -> Method[Search | None]:
    """The outcome, if the recorded runs are only a bifurcation that passed the plain sign check."""

    def serve(batch: Batch) -> Method[np.ndarray]:
        if not study.on_record(batch).all():
            raise RunFailed
        return (yield batch)

    if settings.confirm or not earlier.may_be_first_release(study):
        return None
    for pairs in (PAIRS - 1, PAIRS):  # That release left out a pair if it had repeated a run.
        with suppress(RunFailed):
            method = _bifurcate(study, settings, settings.interactions is not False, pairs)
            outcome = yield from relay(method, serve)
            if outcome.sign_check is not None and outcome.sign_check.passed:
                study.adopt()
                outcome.findings.notes.insert(0, CHOSEN)
                outcome.findings.warnings.append(earlier.UNTESTED)
                return outcome
    return None


def _untested(outcome: Search) -> Search:
    """Bifurcation's own outcome. It has found factors, and only the check can clear the rest."""
    found = outcome.findings
    is_open = found.status != IMPORTANT
    found.status[is_open], found.limits[is_open] = UNDECIDED, np.inf
    found.facts.append(("Sign check", "not made yet"))
    found.notes.append(CHOSEN)
    return outcome


def _changed(outcome: Search, found: TotalFindings) -> np.ndarray:
    """Where the check and bifurcation have both given a verdict, and not the same one."""
    own = outcome.findings.status
    return (own != found.status) & (own != UNDECIDED) & (found.status != UNDECIDED)


def _is_refuted(study: Study, outcome: Search, found: TotalFindings) -> bool:
    """Whether the runs show a wrong sign, or a curved effect that bifurcation misjudged."""
    curved = found.totals.nonlinear > NONLINEAR_SHARE * found.totals.quantile(0.5)
    unsettled = outcome.signs_failed and (found.status == UNDECIDED).any()
    return bool((_changed(outcome, found) & curved).any() or unsettled or wrong_signs(study, found))


def _confirmed(study: Study, outcome: Search, found: TotalFindings, runs: int) -> Search:
    """The check's verdicts, with bifurcation's exact effects where it bears them out."""
    own, sizes = outcome.findings, found.totals.quantile(0.5)
    exact = np.abs(own.effects - found.effects) <= 3 * found.standard_errors + _SAME * sizes
    exact &= found.totals.nonlinear <= _EXACTLY_LINEAR * sizes
    found.effects[exact] = own.effects[exact]
    found.method, check, words = own.method, None, CHOSEN
    if (found.status != UNDECIDED).all():
        rest = np.where(found.status == IMPORTANT, 0, found.limits).max(axis=0, initial=0)
        check = SignCheck(True, runs, dict(zip(study.responses, rest.tolist(), strict=True)))
        words += (
            f" Its answer was tested in {plural(runs, 'more run')} that assume no sign or shape."
        )
    if changed := study.space.members(np.flatnonzero(_changed(outcome, found).any(axis=1))):
        words += f" The test changed the verdict on {name_some(changed, 3)}."
    found.facts.append(("Sign check", "not made yet" if check is None else "passed"))
    found.notes.append(words)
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
