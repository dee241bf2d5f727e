"""The methods that a user might choose instead: Morris's, the lasso and sparse polynomial chaos.

A run that fails is NaN, and each method leaves out what it cannot compute without that run.
"""

import inspect
from functools import cache
from itertools import combinations, product

import numpy as np
import pandas as pd
from _morris import coded_problem
from SALib.sample import morris as sampling

CUT = 0.9
"""A regression keeps a factor above this many thresholds, since it leaves some variance out."""

DEGREE, MOST_FOR_PAIRS = 4, 130


def outputs(data, points, seeds):
    """The response at coded points. A random simulator gets the seeds, or one seed for all."""
    space, names = data.factors.space, pd.Index(data.factors.names)
    random = "seed" in inspect.signature(data.simulate).parameters

    def run(point, seed):
        try:
            return data.simulate(pd.Series(space.values(point), names), *[int(seed)] * random)
        except RuntimeError:
            return np.nan

    return np.array([*map(run, points, np.broadcast_to(seeds, len(points)))], dtype=float)


def elementary_effects(data, trajectories, seed):
    """A row for each of SALib's trajectories, on the scale of a change from low to high."""
    size = data.factors.space.size
    points = sampling.sample(coded_problem(size), trajectories, seed=seed)
    changes = np.diff(outputs(data, points, seed).reshape(trajectories, -1, 1), axis=1)
    steps = np.diff(points.reshape(trajectories, -1, size), axis=1)
    moved = np.abs(steps).argmax(axis=1)
    return 2 * np.take_along_axis(changes[..., 0], moved, axis=1) / steps.sum(axis=1)


def morris_readings(effects, threshold):
    """Which factors are kept, by each usual way to read the plot of sigma against mu*."""
    effects = pd.DataFrame(effects)
    mu_star, sigma = effects.abs().mean().to_numpy(), effects.std().fillna(0).to_numpy()
    return {
        "mu*": mu_star > threshold,
        "distance": np.hypot(mu_star, sigma) > threshold,
        "tenth": mu_star > np.nanmax(mu_star) / 10,
    }


def lasso(points, y):
    """Each factor's change from low to high: LassoCV chooses the slopes, and least squares fits."""
    from sklearn.linear_model import LassoCV

    chosen, effects = np.flatnonzero(LassoCV().fit(points, y).coef_), np.zeros(points.shape[1])
    terms = np.column_stack([np.ones(len(y)), points[:, chosen]])
    effects[chosen] = 2 * np.abs(np.linalg.lstsq(terms, y, rcond=None)[0][1:])
    return effects


@cache
def _legendre_terms(size):
    """The terms of the chaos and the factors of each. Each term is given only its own factors.

    OpenTURNS' own basis evaluates a polynomial for every factor in every term, which takes minutes.
    """
    import openturns as ot

    plane = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * 2)
    terms = [((0, 0), (0, 0))]
    terms += [((at, at), (degree + 1, 0)) for degree, at in product(range(DEGREE), range(size))]
    terms += [(pair, (1, 1)) for pair in combinations(range(size * (size <= MOST_FOR_PAIRS)), 2)]
    functions, involved, rows = [], np.zeros((len(terms), size), bool), np.eye(size)
    for at, (factors, degrees) in enumerate(terms):
        pick = ot.LinearFunction([0.0] * size, [0.0] * 2, ot.Matrix(rows[[*factors]]))
        polynomial = plane.build(plane.getEnumerateFunction().inverse(degrees))
        functions.append(ot.ComposedFunction(polynomial, pick))
        involved[at, factors] = any(degrees)
    return functions, involved


def chaos(points, y):
    """Each factor's total effect in OpenTURNS' sparse polynomial chaos, chosen by LARS."""
    import openturns as ot

    basis, involved = _legendre_terms(points.shape[1])
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    fit = selection.build(points, y[:, None], [1 / len(y)] * len(y), basis, range(len(involved)))
    fit.run()
    return np.sqrt(12 * np.square(fit.getCoefficients()) @ involved)
