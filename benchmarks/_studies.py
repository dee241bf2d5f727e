"""One study of one model by one method, and its score against the truth."""

import time
import warnings
from dataclasses import dataclass, field
from functools import partial, wraps

import _cases as cases
import _functions
import _rivals
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import sbstats as sb

TRAJECTORIES = 4, 10

MODELS = {
    name: partial(cases.hidden, name)
    for name in _functions.TUNED | _functions.BY_SHARE | _functions.HELD_OUT
}
MODELS |= {name: partial(cases.published, name) for name in cases.PUBLISHED}
MODELS |= {
    "8 of 1024": cases.sparse,
    "8 of 1024 in noise": partial(cases.sparse, noise=0.3),
    "effects of 8 / k": cases.power_law,
    "no effect": partial(cases.sparse, important=0),
    "100 of 200": partial(cases.sparse, size=200, important=100),
}
NOISY = {
    f"{kind} in {noise} noise": partial(cases.interaction_in_noise, kind, noise)
    for kind in cases.INTERACTIONS
    for noise in cases.NOISES
}
NOISY |= {
    f"{name} in {noise} noise": partial(cases.hidden_in_noise, name, noise)
    for name in ("Ishigami", "Welch")
    for noise in cases.OWN_NOISES
}
NOISY |= {
    f"{kind} with {seeds} seeds": partial(cases.events, kind, seeds == "common")
    for kind in cases.EVENTS
    for seeds in ("common", "independent")
}
MODELS |= NOISY


@dataclass(frozen=True)
class Setup:
    """A model, with the settings of `screen`, or with a `table` of random runs and no simulator."""

    model: str
    settings: dict = field(default_factory=dict)
    table: int = 0


def random_runs(case, count, seed):
    """Uniform points and their responses. A random simulator has a new seed for each."""
    rng = np.random.default_rng([11, seed])
    points = rng.uniform(-1, 1, (count, len(case.total)))
    return points, _rivals.outputs(case, points, rng.integers(2**31, size=count))


def screen(case, setup, seed, table=None):
    """The score of `sbstats.screen`. Its seconds leave out those of the simulator."""
    simulating = 0.0

    @wraps(case.simulate)
    def timed(*args, **kwargs):
        nonlocal simulating
        start = time.process_time()
        try:
            return case.simulate(*args, **kwargs)
        finally:
            simulating += time.process_time() - start

    source = (
        pd.DataFrame(table[0], columns=case.factors.names).assign(y=table[1]) if table else timed
    )
    threshold, start = None if case.by_share else case.threshold, time.process_time()
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        res = sb.screen(
            source, case.factors, threshold, seed=seed, progress=False, **setup.settings
        )
    seconds = time.process_time() - start - simulating
    covered = covers(case, res)
    return {
        "method": "sbstats",
        "factors": len(case.total),
        "runs": res.nobs + len(res.failed_runs),
        "rounds": res.n_rounds,
        "right": not case.mistakes(res.important),
        "finished": bool(res.converged),
        "warned": bool(res.warnings),
        "risk": float(res.risk),
        "intervals": len(covered),
        "covered": int(covered.sum()),
        "seconds": seconds,
    }


def covers(case, res):
    """Whether the interval holds the total effect, for each factor that is or seems important.

    Each side of an interval is combined with the error of the truth, as errors add.
    """
    if case.at_most is not None:  # A bracket is too wide to test an interval.
        return np.zeros(0, bool)
    frame = res.summary_frame().loc[case.factors.names]
    low, middle, high = frame[["total [0.025", "total effect", "total 0.975]"]].to_numpy().T
    reach = np.hypot(np.where(case.total < middle, middle - low, high - middle), 1.96 * case.error)
    counted = frame.index.isin(res.important) | (case.total > case.threshold)
    return (np.abs(case.total - middle) <= reach)[counted]


def _score(case, method, runs, kept):
    right = not case.mistakes(np.array(case.factors.names)[kept])
    return {"method": method, "runs": runs, "rounds": 1, "right": right}


def screen_and_regress(setup, regressions, seed):
    """The scores of `screen`, and of regressions on one batch of as many runs as it took."""
    case = MODELS[setup.model](seed)
    table = random_runs(case, setup.table, seed) if setup.table else None
    scores = [screen(case, setup, seed, table)]
    if regressions:
        points, y = table or random_runs(case, scores[0]["runs"], seed)
        for name in regressions:
            with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
                effects = getattr(_rivals, name)(points[~np.isnan(y)], y[~np.isnan(y)])
            scores.append(_score(case, name, len(y), effects > _rivals.CUT * case.threshold))
    return scores


def morris(model, seed):
    """The scores of each reading of Morris's method. The small design is the start of the large."""
    case = MODELS[model](seed)
    with threadpool_limits(1):
        effects = _rivals.elementary_effects(case, max(TRAJECTORIES), seed)
    return [
        _score(case, f"Morris {r}", r * (len(case.total) + 1), kept) | {"reading": reading}
        for r in TRAJECTORIES
        for reading, kept in _rivals.morris_readings(effects[:r], case.threshold).items()
    ]
