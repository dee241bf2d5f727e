"""What a test must provide to the bifurcation tree, and the rule that needs no test."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from sbstats.base import IMPORTANT, UNIMPORTANT, settings
from sbstats.base.settings import PerResponse
from sbstats.bifurcation.cumulative import CumulativeDesign
from sbstats.bifurcation.group import Group
from sbstats.exceptions import name_some
from sbstats.stats.replications import t_quantile
from sbstats.text import show_by_response

NEGLIGIBLE_SHARE = 0.1
"""Curvature can push a sum a little below zero. Past this share of the threshold, it counts."""


class GroupTest(ABC):
    """The settings of a test for noisy output. It makes a `TreeTest` for each fit."""

    @property
    def _common_seeds(self) -> bool:
        return bool(getattr(self, "common_random_numbers", False))

    def _has_threshold(self) -> bool:
        """Whether the settings say how large an effect to look for."""
        return True

    def _check_by_response(self, *names: str, positive: bool = False) -> None:
        """Check settings that may be given by response, and keep them in their plain form."""
        for name in names:
            value = settings.per_response(name, getattr(self, name), positive=positive)
            object.__setattr__(self, name, value)

    def _responses(self) -> list[str] | None:
        """The responses that the settings name."""
        return settings.responses_in(*vars(self).values())

    @abstractmethod
    def _start(self, design: CumulativeDesign, responses: Sequence[str]) -> TreeTest:
        """The test, set up for one search. Raises if the settings do not suit it."""


class TreeTest(ABC):
    """A test at work on one search. Arrays have an entry per response.

    Attributes
    ----------
    thresholds : ndarray
        The effect that the test looks for.
    alpha : float
        The chance, for one response, that an upper limit fails.
    first_replications, new_replications : int
        The replications for the ends of a root, and for a new split point.
    depth_first : bool
        Whether to serve only the leftmost open group in each round.
    noise : str
        What the test assumes of the noise, in plain words.
    facts : list of (label, value)
        Settings for the head of the summary.
    seeks_limits : bool
        Whether `upper_limits` decides the groups, since the user named no effect to look for.
    """

    name: str
    noise: ClassVar[str] = "runs have independent normal noise with the given sigma"
    noisy: ClassVar[bool] = True
    first_replications = 1
    new_replications = 1
    depth_first = False
    seeks_limits = False

    def __init__(
        self, design: CumulativeDesign, thresholds: np.ndarray, alpha: float = 0.0
    ) -> None:
        self.design = design
        self.thresholds = thresholds
        self.alpha = alpha / design.n_responses
        self.sigma_z = np.zeros(design.n_responses)
        self.facts: list[tuple[str, Any]] = []

    def roots(self) -> list[Group]:
        """The groups to start from."""
        return [Group.root(*part, self.design.all_rows) for part in self.design.input_groups]

    def sums(self, group: Group) -> np.ndarray:
        """The group's estimated summed effect, positive if the signs are right."""
        upper, lower = self.design.z[group.stop], self.design.z[group.start]
        return group.direction * (upper.sum(axis=0) / len(upper) - lower.sum(axis=0) / len(lower))

    @abstractmethod
    def decisions(self, group: Group) -> np.ndarray:
        """`UNIMPORTANT` to drop, `IMPORTANT` to split or accept, `UNDECIDED` to replicate."""

    def for_split(self, group: Group, level: int) -> dict[int, int]:
        """The replications that it takes to split a group at a level."""
        return {level: self.new_replications}

    def more(self, group: Group) -> dict[int, int]:
        """The replications that an undecided group needs at each end; none to leave it so."""
        return {}

    def bound(self, group: Group) -> np.ndarray:
        """The figure by which open groups are ranked, and which `limit_history` follows."""
        if not self.seeks_limits:
            return group.sums
        (se,), (df,) = self.standard_errors([group])
        return self.limits(group, se, df)

    def standard_errors(self, leaves: Sequence[Group]) -> tuple[np.ndarray, np.ndarray]:
        """The standard error of each leaf's sums, and its degrees of freedom.

        By default a sum is the difference of two single Z, whose deviation is `sigma_z`.
        """
        standard_errors = np.tile(self.sigma_z * np.sqrt(2), (len(leaves), 1))
        return standard_errors, np.full(standard_errors.shape, np.inf)

    def limits(self, leaf: Group, standard_errors: np.ndarray, df: np.ndarray) -> np.ndarray:
        """The most that any one effect in a leaf can be.

        A factor's leaf is one of the groups on its path, so alpha is shared among those.
        """
        return leaf.sums + t_quantile(1 - self.alpha / (leaf.depth + 1), df) * standard_errors

    def multiplicity(self, leaves: Sequence[Group]) -> np.ndarray:
        """For each single factor, the number of tests from which its estimate was selected.

        Intervals divide their alpha by this, and p-values are multiplied by it. By default it is
        the number of factors per factor estimated singly, which bounds the false coverage rate
        (Benjamini and Yekutieli).
        """
        return np.full(len(leaves), self.design.size / len(leaves))

    def pair_noise(self, leaves: Sequence[Group]) -> tuple[np.ndarray, np.ndarray]:
        """The variance of the difference between two single runs, and its degrees of freedom."""
        standard_errors, df = self.standard_errors(leaves)
        return standard_errors[0] ** 2 * (1 + self.design.mirror), df[0]

    def scales(self) -> np.ndarray:
        """The unit in which responses are compared: the threshold, or else the total effect."""
        z = self.design.z
        if self.thresholds.all() or not z:
            return np.where(self.thresholds > 0, self.thresholds, 1.0)
        totals = np.ptp(np.concatenate(list(z.values())), axis=0)
        return np.where(self.thresholds > 0, self.thresholds, np.where(totals > 0, totals, 1.0))

    def negligible(self) -> np.ndarray:
        """The size below which a departure from the assumptions does not count."""
        return NEGLIGIBLE_SHARE * self.thresholds + self.design.rounding

    def warnings(self, leaves: Sequence[Group], responses: Sequence[str]) -> list[str]:
        """What the runs show against the test's assumptions."""
        return []

    @abstractmethod
    def basis(self) -> str:
        """What the test promises and assumes, in plain words."""

    def path_values(self, group: Group) -> tuple[np.ndarray, np.ndarray]:
        """Z along the group's path, made to rise, and whether each level is above the group."""
        z = np.concatenate([self.design.z[level][:1] for level in group.path])
        return z * group.direction, np.array(group.path) >= group.stop


class Exact(TreeTest):
    """The rule for deterministic output (Bettonvil and Kleijnen, sections 2 and 5.1)."""

    name = "Exact"
    noisy = False

    def decisions(self, group: Group) -> np.ndarray:
        """Keep a group if its sum exceeds the threshold by more than floating-point error."""
        return keep_if(group.sums > self.thresholds + self.design.rounding)

    def limits(self, leaf: Group, standard_errors: np.ndarray, df: np.ndarray) -> np.ndarray:
        """No effect exceeds the sum that it is part of."""
        return leaf.sums

    def basis(self) -> str:
        """What is assumed."""
        return "the output is not random"


class KnownSigmaTest(TreeTest):
    """A test of single runs, for effects of `delta` times their known deviation."""

    def __init__(
        self,
        design: CumulativeDesign,
        responses: Sequence[str],
        delta: PerResponse | None,
        sigma: PerResponse | None,
        alpha: float,
    ) -> None:
        deltas = settings.by_response("delta", delta or 0.0, responses)
        sigmas = settings.by_response("sigma", sigma or 0.0, responses)
        super().__init__(design, deltas * sigmas, alpha)
        self.sigma_z = sigmas / np.sqrt(1 + design.mirror)
        self.facts = [("Sigma (given)", show_by_response(sigmas, responses))]


def keep_if(kept: Any) -> np.ndarray:
    """Decisions for a test that never replicates."""
    return np.where(kept, np.int8(IMPORTANT), np.int8(UNIMPORTANT))


def tie_warnings(tied: np.ndarray, responses: Sequence[str]) -> list[str]:
    """A warning for a test that judges groups on single runs, if some response is `tied`."""
    if not tied.any():
        return []
    names = name_some(np.array(responses, dtype=object)[tied])
    return [
        f"Runs with different seeds gave the same value of {names}, "
        "as counts and 0/1 outputs do. This test judges groups on single runs with normal noise, "
        "so it can miss important factors. Use test=Controlled(...), which allows for ties."
    ]
