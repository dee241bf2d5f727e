"""What the tests of adaptive screening share."""

import functools
import inspect
import zlib

import numpy as np
import pandas as pd
import pytest

import sbstats as sb

any_warning = pytest.mark.filterwarnings("ignore::sbstats.AssumptionWarning")


def usually(test):
    """Try a test on one `seed` after another, until passes lead, or failures lead by two.

    This is Wald's sequential test. A claim that fails in a share q of studies is rejected with the
    probability q² / (1 - q + q²): 0.3% for q = 0.05, and 69% for q = 0.75.
    """

    @functools.wraps(test)
    def sequential(**arguments):
        lead = seed = 0
        while lead < 1:
            try:
                test(seed=seed, **arguments)
                lead += 1
            except AssertionError:
                if (lead := lead - 1) == -2:
                    raise
            seed += 1

    others = [p for name, p in inspect.signature(test).parameters.items() if name != "seed"]
    sequential.__signature__ = inspect.Signature(others)
    return sequential


def cube(size):
    return {f"p{i}": (0, 1) for i in range(size)}


def switches(size):
    return {f"s{i}": (False, True) for i in range(size)}


def levels(count):
    return {"levels": [f"l{i}" for i in range(count)]}


def integer(low, high):
    return {"low": low, "high": high, "type": "integer"}


def own_noise(x, seed):
    """A standard normal number that no other point shares, even under the same seed."""
    return np.random.default_rng([seed, zlib.crc32(str(x.tolist()).encode())]).normal()


def random_table(count, size, response, seed):
    values = np.random.default_rng(seed).random((count, size))
    return pd.DataFrame(values, columns=list(cube(size))).assign(y=response)


def fit(case, seed, max_runs=None, **settings):
    model = sb.AdaptiveScreening(case.simulate, case.factors, case.threshold, seed=seed, **settings)
    return model.fit(max_runs=max_runs)


def warned(res, text):
    return any(text in str(warning) for warning in res.warnings)


def assert_finds(res, names):
    assert res.converged and not res.undecided
    assert set(res.important) == set(names)


def assert_totals(res, truth):
    """The factors are found, and their 99% intervals hold their total effects."""
    assert_finds(res, truth)
    frame = res.summary_frame(alpha=0.01)
    for name, total in truth.items():
        lower, upper = frame.loc[name, ["total [0.005", "total 0.995]"]]
        # Variances come from a grid of 512 values, which is exact to a few parts in a thousand.
        assert 0.995 * lower <= total <= 1.005 * upper, name


def assert_changes(res, truth):
    """The changes from low to high are within three standard errors, which are not vast."""
    for name, change in truth.items():
        assert abs(res.params[name] - change) <= 3 * res.bse[name] + 1e-9, name
        assert res.bse[name] < res.total_effects[name] / 2, name
