"""The usual screening methods. Each yields its label, its runs and the factors it finds."""

import inspect

import numpy as np
import pandas as pd
from SALib.analyze import ff as ff_analysis
from SALib.analyze import morris as morris_analysis
from SALib.sample import ff, morris

TRAJECTORIES = (2, 4, 10)


def morris_method(data, seed):
    """SALib's Morris method, judged by mu*. The smaller designs are the start of the largest."""
    problem = _problem(data)
    points = morris.sample(problem, max(TRAJECTORIES), seed=seed)
    y = _run(data, points, seed)
    for r in TRAJECTORIES:
        runs = r * (problem["num_vars"] + 1)
        found = morris_analysis.analyze(problem, points[:runs], y[:runs], num_resamples=2)
        yield f"Morris, r = {r}", runs, _above(data, found["mu_star"])


def fractional_factorial(data, seed):
    """SALib's resolution IV design, which pads the factors to a power of two."""
    problem, size = _problem(data), data.factors.space.size
    points = ff.sample(problem)
    coefficients = ff_analysis.analyze(problem, points, _run(data, points[:, :size], seed))["ME"]
    yield "fractional factorial", len(points), _above(data, 2 * coefficients[:size])


def one_at_a_time(data, seed):
    """All factors low, then each one high in turn."""
    size = data.factors.space.size
    y = _run(data, 2 * np.eye(size + 1, size, k=-1) - 1, seed)
    yield "one at a time", size + 1, _above(data, y[1:] - y[0])


def _problem(data):
    names = list(data.factors.space.names)
    return {"num_vars": len(names), "names": names, "bounds": [[-1.0, 1.0] for _ in names]}


def _run(data, points, seed):
    space, names = data.factors.space, pd.Index(data.factors.names)
    inputs = (pd.Series(space.values(point), names) for point in points)
    if "seed" in inspect.signature(data.simulate).parameters:
        return np.array([data.simulate(x, seed) for x in inputs])
    return np.array([data.simulate(x) for x in inputs])


def _above(data, effects):
    return data.factors.space.members(np.flatnonzero(np.abs(effects) > data.threshold))
