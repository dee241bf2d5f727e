"""Rank correlations among factors, drawn through a Gaussian copula."""

from __future__ import annotations

from typing import NoReturn

import numpy as np
import pandas as pd
import scipy

from sbstats.exceptions import name_some
from sbstats.factors.coding import Coding
from sbstats.factors.columns import column_error

_EDGE = 1e-9  # Keeps the normal score of a bound finite.
_SINGULAR = 1e-10
_SWEEPS = 5


def connected_sets(linked: np.ndarray) -> list[np.ndarray]:
    """The sets of two or more rows that a symmetric matrix links, directly or through others."""
    labels = scipy.sparse.csgraph.connected_components(linked, directed=False)[1]
    return [np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) > 1)]


class Copula:
    """The dependence among units, on the scale of their probabilities.

    Attributes
    ----------
    partners : list of ndarray
        The sets of units that are correlated with each other.
    """

    def __init__(self, coding: Coding) -> None:
        self.partners: list[np.ndarray] = []
        self._matrices: list[np.ndarray] = []
        columns = coding.columns
        if columns.correlation is None:
            return
        rows = columns.names.get_indexer(columns.correlation.index)
        # Probabilities count from low, so a falling range turns the sign. A constant gets 0.
        direction = np.sign(columns.high - columns.low)[rows]
        ranks = columns.correlation.to_numpy() * np.outer(direction, direction)
        for at in connected_sets(ranks != 0):
            units, names = coding.unit_of[rows[at]], columns.names[rows[at]]
            if (many := coding.unordered[units] & (coding.n_values[units] > 2)).any():
                _refuse(names[many], "cannot be used, since levels have no order. Remove them")
            if (coding.counts[units] > 1).any() and pd.Index(
                np.concatenate([*self.partners, units])
            ).has_duplicates:
                _refuse(names, "name two members of a group, which moves as one. Name only one")
            self.partners.append(units)
            self._matrices.append(_normal_correlation(ranks[np.ix_(at, at)], names))

    def correlate(self, u: np.ndarray) -> np.ndarray:
        """Independent probabilities, with a column for each unit, made to follow the copula."""
        u = u.copy()
        for units, matrix in zip(self.partners, self._matrices, strict=True):
            scores = _scores(u[..., units]) @ np.linalg.cholesky(matrix).T
            u[..., units] = scipy.special.ndtr(scores)
        return u

    def given_others(
        self, bracket: np.ndarray, moving: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Probabilities for the `moving` units, given the `bracket` of every unit in each row."""
        u = np.zeros(bracket.shape[1:])
        for units, matrix in zip(self.partners, self._matrices, strict=True):
            if (new := np.isin(units, moving)).any():
                held = matrix[np.ix_(~new, ~new)]
                slopes = np.linalg.solve(held, matrix[np.ix_(~new, new)])
                spread = matrix[np.ix_(new, new)] - matrix[np.ix_(new, ~new)] @ slopes
                noise = rng.standard_normal((len(u), len(spread))) @ np.linalg.cholesky(spread).T
                means = _latent_scores(bracket[..., units[~new]], held, rng) @ slopes
                u[:, units[new]] = scipy.special.ndtr(means + noise)
        return u[:, moving]


def _scores(u: np.ndarray) -> np.ndarray:
    return np.asarray(scipy.special.ndtri(np.clip(u, _EDGE, 1 - _EDGE)))


def _latent_scores(bracket: np.ndarray, matrix: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Normal scores. That of a discrete value is drawn within its bracket, by Gibbs sampling."""
    z, ends, precision = _scores(bracket.mean(axis=0)), _scores(bracket), np.linalg.inv(matrix)
    for j in np.tile(np.flatnonzero((bracket[0] < bracket[1]).any(axis=0)), _SWEEPS):
        mean, sd = z[:, j] - z @ precision[j] / precision[j, j], precision[j, j] ** -0.5
        first, last = scipy.special.ndtr((ends[..., j] - mean) / sd)
        drawn = mean + sd * _scores(first + (last - first) * rng.random(len(z)))
        z[:, j] = np.clip(drawn, *ends[..., j])
    return z


def _normal_correlation(ranks: np.ndarray, names: pd.Index) -> np.ndarray:
    """The correlations of normal variables that have these rank correlations: 2 sin(pi r / 6)."""
    matrix = 2 * np.sin(np.pi * ranks / 6)
    sizes, axes = np.linalg.eigh(matrix)
    if sizes[0] > _SINGULAR:
        return np.asarray(matrix)
    if (least := np.linalg.eigvalsh(ranks)[0]) <= _SINGULAR:
        _refuse(
            names[np.argsort(-np.abs(axes[:, 0]))],
            "cannot all hold at once: their matrix is not positive definite. A pair that is left "
            "out counts as 0, so give every pair, with all its digits, or weaken the strongest. "
            "Factors with a correlation of 1 or -1 belong in one group",
        )
    # The formula moves no entry by more than 0.02, yet that can tip a matrix that is near singular.
    matrix = (axes * np.maximum(sizes, least)) @ axes.T
    return np.asarray(matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))))


def _refuse(names: pd.Index, problem: str) -> NoReturn:
    raise column_error("correlation", f"The correlations of {name_some(names)} {problem}.")
