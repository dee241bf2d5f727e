"""The models on which peers.py compares the methods. Each maker takes a seed."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

import sbstats as sb
from sbstats import datasets

# ky4's junctions J-100, J-300, J-625 and J-800 were used to choose the defaults. These were not.
HELD_OUT_JUNCTIONS = [
    ("ky4", "J-50"),
    ("ky4", "J-450"),
    ("ky4", "J-700"),
    ("ky10", "J-200"),
    ("ky10", "J-600"),
    ("Net3", "123"),
    ("Net3", "247"),
]


def with_signs(data, signs=None):
    """The same model with other signs, or with none."""
    frame = data.factors.to_frame()
    frame = frame.drop(columns=[name for name in frame if name.startswith("sign")])
    if signs is not None:
        frame["sign"] = signs
    return replace(data, factors=sb.Factors(frame), truth=data.effects.copy)


def sparse_effects(seed, size=1024, important=8):
    """Effects of 2 to 4, with random places and signs; the others are zero."""
    rng = np.random.default_rng([1, seed])
    effects = np.zeros(size)
    places = rng.choice(size, important, replace=False)
    effects[places] = rng.uniform(2, 4, important) * rng.choice([-1, 1], important)
    return effects


def polynomial(effects, **options):
    return with_signs(datasets.make_polynomial(effects, threshold=1, **options))


def sparse(seed, size=1024, important=8, noise=0.0):
    return polynomial(sparse_effects(seed, size, important), noise=noise)


def power_law(seed, size=1024, noise=0.0):
    """The k-th largest effect is 8 / k, so several lie close to the threshold."""
    rng = np.random.default_rng([2, seed])
    sizes = rng.permutation(8 / np.arange(1, size + 1))
    return polynomial(sizes * rng.choice([-1, 1], size), noise=noise)


def interacting(seed, size=512):
    """Eight important factors, with 12 interactions and 4 squares as large as their own terms."""
    rng = np.random.default_rng([3, seed])
    effects = sparse_effects(seed, size)
    names = np.array(sb.Factors.coded(size).names)
    large = names[effects != 0].tolist()
    pairs = [*zip(large, large[1:] + large[:1], strict=True)]
    pairs += [(name, str(rng.choice(names))) for name in large[:4]]
    pairs += [(name, name) for name in large[4:]]
    sizes = rng.uniform(1, 2, len(pairs)) * rng.choice([-1, 1], len(pairs))
    return polynomial(effects, second_order=dict(zip(pairs, sizes, strict=True)))


def third_order(seed, size=512):
    """Eight important factors, with four three-factor interactions that mirrors do not remove."""
    rng = np.random.default_rng([4, seed])
    data = sparse(seed, size)
    large = np.flatnonzero(data.effects)
    triples = np.array([rng.choice(large, 3, replace=False) for _ in range(4)])
    return replace(data, simulate=lambda x: data.simulate(x) + x.to_numpy()[triples].prod(1).sum())


def one_wrong_sign(seed):
    effects = sparse_effects(seed)
    signs = np.where(effects < 0, -1, 1)
    signs[np.random.default_rng([5, seed]).choice(np.flatnonzero(effects))] *= -1
    return with_signs(polynomial(effects), signs)


def cancelling_pair(seed, background=0.0):
    """Six effects with right signs, and two neighbours, both given as +, that cancel exactly."""
    rng = np.random.default_rng([6, seed])
    large = np.abs(sparse_effects(seed, important=6))
    effects = np.where(large > 0, large, background * rng.exponential(size=len(large)))
    at = 2 * rng.choice(np.flatnonzero(large[::2] + large[1::2] == 0))
    effects[at : at + 2] = rng.uniform(2, 4) * np.array([1, -1])
    return with_signs(polynomial(effects), "+")


def right_signs(effects_of):
    """A maker of the same models with their true signs."""
    return lambda seed: effects_of(seed).with_true_signs()


@cache
def water(case):
    return with_signs(datasets.load_water_network(case))


def held_out_networks():
    """A junction's threshold lies halfway between its sixth and seventh largest effects."""
    for network, junction in HELD_OUT_JUNCTIONS:
        for case in ("demand", "roughness"):
            data = with_signs(datasets.load_water_network(case, junction, network))
            threshold = data.effects.abs().nlargest(7).iloc[-2:].mean()
            yield f"{network} {junction} {case}", replace(data, threshold=threshold)


def held_out():
    """Real and published models that had no part in choosing the defaults, without their signs."""
    yield from held_out_networks()
    for load in (
        datasets.load_carbon_cycle,
        datasets.load_energy_model,
        datasets.load_supply_chain,
        datasets.load_cheng,
        datasets.load_shi_kleijnen,
        datasets.load_bettonvil_kleijnen,
        datasets.load_jacoby_harrison,
    ):
        data = with_signs(load())
        yield data.name.split(",")[0], data


def relative_sizes(data):
    """Each true absolute effect over its threshold, with a column per response."""
    limit = data.threshold
    sizes = pd.DataFrame(data.effects).abs()
    return sizes / (pd.Series(limit)[sizes.columns] if isinstance(limit, dict) else limit)


def clear_mistakes(data, important):
    """The effects missed above 1.25 times the threshold, or reported below 0.8 times it."""
    sizes = relative_sizes(data).max(axis=1)
    return int(np.where(sizes.index.isin(important), sizes < 0.8, sizes > 1.25).sum())
