"""A whole bifurcation study: the tree, then the sign check, then the findings."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sbstats.base import IMPORTANT, UNDECIDED, Findings, settings
from sbstats.base.settings import PerResponse
from sbstats.bifurcation.beliefs import UNUSED_BELIEFS, Order, has_beliefs, search_order
from sbstats.bifurcation.cumulative import CumulativeDesign
from sbstats.bifurcation.findings import read_tree, reopen_dropped_groups
from sbstats.bifurcation.group import Split
from sbstats.bifurcation.mixtures import MixtureRange, screen_mixtures
from sbstats.bifurcation.rules import upper_limits
from sbstats.bifurcation.rules.base import Exact, GroupTest, TreeTest
from sbstats.bifurcation.rules.sum_of_squares import UnknownVariance
from sbstats.bifurcation.signcheck import SignCheck, check_signs
from sbstats.bifurcation.tree import Tree, bifurcate
from sbstats.exceptions import FactorError, name_some
from sbstats.factors import Space
from sbstats.runs import Method, RunsUnavailable, Study
from sbstats.text import plural, show_by_response


@dataclass
class Search:
    """What a bifurcation study found."""

    findings: Findings
    tree: Tree
    signs_failed: bool
    multiplicity: np.ndarray
    """For each unit, the factor by which intervals and p-values allow for selection."""
    sign_check: SignCheck | None = None
    sigma_intervals: np.ndarray | None = None
    """With an unknown variance, the lowest and highest sigma for each unit and response."""
    mixtures: Sequence[MixtureRange] = ()
    """The extreme blends of each mixture, once they are run."""


def start_test(
    space: Space,
    responses: tuple[str, ...],
    threshold: PerResponse | None,
    test: GroupTest | None,
    interactions: bool,
    order: Order = "given",
) -> TreeTest:
    """Set up the levels and their test. Raises if signs are missing or the settings do not fit."""
    mixed = space.mixture_of >= 0
    if mixed.any() and test is not None:
        raise FactorError(
            f"SequentialBifurcation can screen the mixture {name_some(space.mixture_names)} only "
            "for output that is not random. Use screen() or AdaptiveScreening."
        )
    signs = space.require_signs(responses, "SequentialBifurcation", exempt=mixed)
    units = search_order(space, order)
    design = CumulativeDesign(
        signs,
        interactions,
        test is None or test._common_seeds,
        units[~mixed[units]],
        space.nominal if mixed.any() else None,
    )
    design.is_sorted = not (isinstance(order, str) and order == "given")
    if not design.is_sorted and not mixed.any():
        design.keep_places(space)
    thresholds = settings.by_response("threshold", threshold or 0.0, responses)
    if test is None:
        return Exact(design, thresholds)
    started = test._start(design, responses)
    if not test._has_threshold():
        started.seeks_limits, started.thresholds = True, thresholds
    return started


def search(
    study: Study, test: TreeTest, split: Split, check_pairs: int = 0, stop_if_negative: bool = False
) -> Method[Search]:
    """Bifurcate and then, if `check_pairs` is not zero, check the signs."""
    tree = yield from bifurcate(study, test, split, stop_if_negative)
    found = Findings.blank("Sequential Bifurcation", study.space.size, len(study.responses))
    found.thresholds = test.thresholds if test.thresholds.any() else None
    outcome = Search(
        found, tree, read_tree(study, test, tree, found), _multiplicity(study, test, tree)
    )
    if isinstance(test, UnknownVariance):
        outcome.sigma_intervals = _sigma_intervals(test, tree, found)
    _describe(study, test, outcome)
    if tree.finished and (study.space.mixture_of >= 0).any():
        with suppress(RunsUnavailable):
            mirror = test.design.mirror
            outcome.mixtures = yield from screen_mixtures(study, test.thresholds, mirror, found)
    if check_pairs and outcome.signs_failed:
        outcome.sign_check = SignCheck(False, 0, dict.fromkeys(study.responses, np.nan))
    elif check_pairs and tree.finished:
        with suppress(RunsUnavailable):
            outcome.sign_check = yield from check_signs(study, test, tree, check_pairs)
            _apply_check(study, outcome, outcome.sign_check)
    if check_pairs:
        found.facts.append(("Sign check", _verdict(outcome)))
    return outcome


def _verdict(outcome: Search) -> str:
    if outcome.sign_check is None:
        return "not made yet"
    if not outcome.sign_check.passed:
        return "failed"
    return "passed, but coarse" if _is_coarse(outcome.sign_check, outcome.findings) else "passed"


def _is_coarse(check: SignCheck, found: Findings) -> bool:
    """Whether an important effect could have escaped the check."""
    thresholds = found.thresholds
    return thresholds is not None and bool((list(check.resolution.values()) > thresholds).any())


def _multiplicity(study: Study, test: TreeTest, tree: Tree) -> np.ndarray:
    multiplicity = np.ones((study.space.size, 1))
    singles = [leaf for leaf in tree.leaves() if leaf.size == 1]
    if test.noisy and singles:
        multiplicity[tree.order[[leaf.start for leaf in singles]], 0] = test.multiplicity(singles)
    return multiplicity


def _sigma_intervals(test: UnknownVariance, tree: Tree, found: Findings) -> np.ndarray:
    intervals = np.full((*found.status.shape, 2), np.nan)
    for leaf in tree.leaves():
        if leaf.size == 1:
            for response in np.flatnonzero(leaf.decisions == IMPORTANT).tolist():
                intervals[tree.units(leaf), response] = test.sigma_interval(leaf, response)
    return intervals


def _describe(study: Study, test: TreeTest, outcome: Search) -> None:
    found, design = outcome.findings, test.design
    if test.noisy:
        found.facts.append(("Test", test.name))
    found.facts += [*test.facts, ("Mirror runs", design.mirror)]
    if design.is_sorted:
        found.facts.append(("Order", "by belief"))
    if len(design.input_groups) > 1:
        found.facts.append(("Input groups", len(design.input_groups)))
    shape = (
        "effects of third and higher order are small" if design.mirror else "no factors interact"
    )
    basis = upper_limits.basis(test) if test.seeks_limits else test.basis()
    found.notes.append(f"Assumed: the signs are right, {shape}, and {basis}.")
    if not design.is_sorted and has_beliefs(study.space):
        found.notes.append(UNUSED_BELIEFS)
    if (outcome.multiplicity > 1).any():
        found.notes.append("Intervals and p-values allow for the search having picked the factors.")
    if test.noisy:
        if test.first_replications > 1 and design.z:
            remarks = design.jumps.never_varied(study.responses)
            found.notes += [remark for remark in remarks if remark not in found.warnings]
        is_open = (found.status.max(axis=1) == UNDECIDED).any()
        if is_open and outcome.tree.finished and not outcome.signs_failed:
            found.notes.append(
                "The noise leaves some factors undecided. test=Controlled(...) adds replications "
                "until each is decided."
            )
        return
    if study.stochastic:
        found.warnings.append(
            "The output is random, but it was screened as if it were not, so the answer holds "
            "for one seed only. Pass test=Controlled(...) in place of a threshold, or use screen()."
        )
    if ((test.thresholds > 0) & (test.thresholds < design.rounding)).any():
        found.warnings.append(
            "The threshold is below the rounding error of the responses, "
            f"{show_by_response(design.rounding, study.responses)}, so smaller effects than that "
            "go unseen. Raise the threshold, or have the simulator subtract a baseline."
        )


def _apply_check(study: Study, outcome: Search, check: SignCheck) -> None:
    found = outcome.findings
    if not check.passed:
        outcome.signs_failed = True
        reopen_dropped_groups(outcome.tree, found)
        found.warnings.append(
            "The sign check failed: the dropped factors move the response more than their groups' "
            "sums allow, so effects with wrong signs have cancelled. Those factors are undecided. "
            "Correct the signs or use screen(), which can do without them."
        )
    elif check.nobs:
        sizes = [float(f"{size:.2g}") for size in check.resolution.values()]
        size = show_by_response(sizes, study.responses)
        note = f"Sign check: {plural(check.nobs, 'extra run')} showed no effects that cancel"
        if _is_coarse(check, found):
            note += (
                f", but a wrong sign could still hide an effect of up to about {size}. If you "
                "doubt any sign, go on with AdaptiveScreening(...).fit(runs=results.runs)."
            )
        else:
            note += f", down to a size of about {size}."
        found.notes.append(note)
