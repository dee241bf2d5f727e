"""The cases on which peers.py compares the methods. Each maker takes a seed."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import _functions
import _published
import numpy as np
import pandas as pd
from scipy import stats

import sbstats as sb

NARROW, WIDE = (0.8, 1.25), (0.5, 1.5)
TRUTH = Path(__file__).parent / "truth"


@dataclass(frozen=True)
class Case:
    """A model with its truth.

    `total` and `mean` hold each factor's total effect and its averaged change from low to high. A
    total effect that is known only to lie in a range has its upper end in `at_most`. A case that
    goes `by_share` is screened without its threshold, which is what the default share comes to.
    `error` is the standard error of `total`.
    """

    simulate: Callable
    factors: sb.Factors
    threshold: float
    total: np.ndarray
    mean: np.ndarray | None = None
    band: tuple = WIDE
    by_share: bool = False
    at_most: np.ndarray | None = None
    error: np.ndarray | float = 0.0

    def mistakes(self, important, undecided=()):
        """The factors missed above the band or reported below it."""
        names = pd.Index(self.factors.names)
        low, high = np.multiply(self.band, self.threshold)
        too_small = (self.total if self.at_most is None else self.at_most) < low
        wrong = np.where(names.isin(important), too_small, self.total > high)
        return names[wrong & ~names.isin(undecided)].tolist()

    def with_signs(self, signs):
        frame = self.factors.to_frame()
        frame = frame.drop(columns=[name for name in frame if name.startswith("sign")])
        return replace(
            self, factors=sb.Factors(frame if signs is None else frame.assign(sign=signs))
        )

    def with_true_signs(self, but=()):
        flipped = np.isin(self.factors.names, but)
        return self.with_signs(np.where((self.mean < 0) != flipped, -1, 1))


def brute_force(function, size, points, seed=0):
    """Jansen's total effects, the averaged changes, and the threshold of a share of 1%.

    The function takes a matrix of points.
    """
    base, other = np.random.default_rng(seed).uniform(-1, 1, (2, points, size))
    y, rows = function(base), []
    for one in np.eye(size, dtype=bool):
        redrawn, low, high = (function(np.where(one, value, base)) for value in (other, -1, 1))
        change = (high - low).mean(axis=0)
        squares = 6 * (redrawn - y) ** 2
        total = np.sqrt(squares.mean())
        error = squares.std() / np.sqrt(points) / (2 * total or 1)
        rows.append({"total": total, "error": error, "mean": change})
    return pd.DataFrame(rows).assign(threshold=np.sqrt(12 * 0.01 * y.var(axis=0).mean()))


@cache
def _function(name):
    function, size, threshold = (_functions.TUNED | _functions.BY_SHARE | _functions.HELD_OUT)[name]
    return function, size, threshold, brute_force(function, size, 40_000)


def hiding_places(size, among, seed):
    return np.random.default_rng([7, seed]).choice(among, size, replace=False)


def hidden(name, seed, among=300):
    """A standard function, at random places among idle factors."""
    function, size, threshold, truth = _function(name)
    places = hiding_places(size, among, seed)
    total, mean, error = columns = np.zeros((3, among))
    columns[:, places] = truth[["total", "mean", "error"]].T
    return Case(
        lambda x: function(x.to_numpy()[None, places])[0],
        sb.Factors.coded(among),
        threshold or truth["threshold"][0],
        total,
        mean,
        by_share=threshold is None,
        error=error,
    )


def truth_file(name):
    return TRUTH / f"{name.lower().replace(' ', '-')}.csv"


PUBLISHED = _published.TUNED | _published.HELD_OUT
PUBLISHED["NF-kB series"] = _published.nfkb_series, None


def published(name, _seed=0):
    """A published model, with the truth that ``truth.py`` has kept."""
    make, threshold = PUBLISHED[name]
    function, size = make()
    truth = pd.read_csv(truth_file(name))
    if "seed" in inspect.signature(function).parameters:
        simulate = lambda x, seed: function(x.to_numpy(), seed)  # noqa: E731
    else:
        simulate = lambda x: function(x.to_numpy())  # noqa: E731
    return Case(
        simulate,
        sb.Factors.coded(size),
        threshold or truth["threshold"][0],
        truth["total"].to_numpy(),
        band=NARROW if name == "EPANET demand" else WIDE,
        by_share=threshold is None,
        at_most=truth["at most"].to_numpy() if "at most" in truth else None,
        error=np.asarray(truth.get("error", 0.0)),
    )


def nearly_linear(data):
    """A dataset whose changes from low to high are its total effects, without its signs."""
    effects = data.effects.to_numpy()
    case = Case(data.simulate, data.factors, data.threshold, np.abs(effects), effects, NARROW)
    return case.with_signs(None)


def linear(effects, noise=0.0):
    return nearly_linear(sb.datasets.make_polynomial(effects, threshold=1, noise=noise))


def sparse(seed, size=1024, important=8, noise=0.0):
    """Effects of 2 to 4 thresholds, with random places and signs; the others are zero."""
    rng = np.random.default_rng([1, seed])
    effects = np.zeros(size)
    places = rng.choice(size, important, replace=False)
    effects[places] = rng.uniform(2, 4, important) * rng.choice([-1, 1], important)
    return linear(effects, noise)


def power_law(seed, size=1024, noise=0.0):
    """The k-th largest effect is 8 / k, so several lie close to the threshold."""
    rng = np.random.default_rng([2, seed])
    sizes = rng.permutation(8 / np.arange(1, size + 1))
    return linear(sizes * rng.choice([-1, 1], size), noise)


def cancelling_pair(seed, size=1024):
    """All signs are given as +, but two neighbours cancel exactly, among many small effects."""
    rng = np.random.default_rng([6, seed])
    large = sparse(seed, size, 6).total
    effects = np.where(large > 0, large, 0.01 * rng.exponential(size=size))
    at = 2 * rng.choice(np.flatnonzero(large[::2] + large[1::2] == 0))
    effects[at : at + 2] = rng.uniform(2, 4) * np.array([1, -1])
    return linear(effects).with_signs("+")


def _generator(seed, x=()):
    """Random numbers that depend on the seed and, if it is given, on the point."""
    return np.random.default_rng([seed, *np.asarray(x, float).view(np.uint32)])


NOISES = {
    "independent": lambda y, x, seed: y + 0.3 * _generator(seed, x).normal(),
    "common": lambda y, x, seed: y + 2 * _generator(seed).normal(),
    "proportional": lambda y, x, seed: (10 + y) * (1 + 0.25 * _generator(seed).normal()),
    "partly common": lambda y, x, seed: (
        y + 2 * _generator(seed).normal() + 0.8 * _generator(seed, x).normal()
    ),
}
INTERACTIONS = {  # Each term has a variance of 1, and a mean of 0 along each of its inputs.
    "pair": (2, lambda x: 3 * x.prod()),
    "waves": (2, lambda x: 2 * np.cos(np.pi * x).prod()),
    "triple": (3, lambda x: 27**0.5 * x.prod()),
    "fast wave": (1, lambda x: 2**0.5 * np.cos(3 * np.pi * x[0])),
}


def interaction_in_noise(kind, noise, seed, size=100):
    """Linear effects of 6, 4 and 3 thresholds, and factors of 3 that act only together."""
    count, term = INTERACTIONS[kind]
    slopes, scale = np.array([6, -4, 3]), 3 / 12**0.5
    places = np.random.default_rng([9, seed]).choice(size, 3 + count, replace=False)
    total, mean = np.zeros((2, size))
    total[places], mean[places[:3]] = [*np.abs(slopes), *[3] * count], slopes

    def simulate(x, seed):
        active = x.to_numpy()[places]
        # As in a queue, the random numbers fall out of step only when a large factor moves.
        drivers = active[:3] if noise == "partly common" else x
        return NOISES[noise](active[:3] @ slopes / 2 + scale * term(active[3:]), drivers, seed)

    return Case(simulate, sb.Factors.coded(size), 1.0, total, mean)


OWN_NOISES = {  # In thresholds, given the value of the most important factor.
    "normal": lambda rng, _: rng.normal(),
    "heavy-tailed": lambda rng, _: 0.3 * rng.standard_t(3),
    "uneven": lambda rng, x: 0.3 * np.exp(1.5 * x) * rng.normal(),
    "spiky": lambda rng, _: 0.2 * rng.normal() + 3 * (rng.random() < 0.05),
}


def hidden_in_noise(name, noise, seed, among=100):
    """A standard function, with its threshold given, and noise that no two runs share."""
    case = hidden(name, seed, among)

    def simulate(x, seed):
        error = OWN_NOISES[noise](_generator(seed, x), x.iloc[case.total.argmax()])
        return case.simulate(x) + case.threshold * error

    return replace(case, simulate=simulate, by_share=False)


EVENTS = {  # The least mean, the threshold, the effects in thresholds, and the law of the output.
    "coin": (0.05, 0.2, (2.5, 1.75), stats.bernoulli),
    "rare event": (0.01, 0.1, (2.0,), stats.bernoulli),
    "count": (0.1, 0.3, (3.0, 2.0), stats.poisson),
    "coin without effects": (0.3, 0.2, (), stats.bernoulli),
}


def events(kind, common, seed, size=20):
    """A 0/1 output or a small count, whose mean is linear. Runs may share their random number."""
    least, threshold, effects, law = EVENTS[kind]
    mean = np.zeros(size)
    mean[np.random.default_rng([10, seed]).choice(size, len(effects), replace=False)] = effects
    mean *= threshold

    def simulate(x, seed):
        chance = _generator(seed, () if common else x).random()
        return float(law.ppf(chance, least + mean @ (x.to_numpy() + 1) / 2))

    return Case(simulate, sb.Factors.coded(size), threshold, mean, mean)
