"""Screening of correlated inputs, against formulas and against brute force.

    python benchmarks/dependent.py linear [--seeds 40]
    python benchmarks/dependent.py posterior [--posterior-seeds 10]

A list is right if it has every factor whose index is above the band and none that is below it. A
factor that is left undecided counts as kept.
"""

import warnings

import numpy as np
import pandas as pd
from _cases import WIDE
from _report import mean_se, print_table, print_target, run_studies
from scipy import optimize, stats

import sbstats as sb

SHARE, AMONG = 0.01, 20
NAMES = [f"x{at + 1}" for at in range(AMONG)]
# Pelts traded by the Hudson's Bay Company from 1900 to 1920, in thousands.
HARES = [30, 47.2, 70.2, 77.4, 36.3, 20.6, 18.1, 21.4, 22, 25.4, 27.1, 40.3, 57, 76.6, 52.3, 19.5]
HARES += [11.2, 7.6, 14.6, 16.2, 24.7]
LYNX = [4, 6.1, 9.8, 35.2, 59.4, 41.7, 19, 13, 8.3, 9.1, 7.4, 8, 12.3, 19.5, 45.7, 51.1, 29.7]
LYNX += [15.8, 9.7, 10.1, 8.6]


def screened(function, factors, seed):
    with warnings.catch_warnings(action="ignore"):
        return sb.screen(
            lambda x: function(x.to_numpy()), factors, vectorized=True, seed=seed, progress=False
        )


def is_right(res, indices):
    low, high = SHARE * np.square(WIDE)
    return not np.where(np.isin(NAMES, res.unimportant), indices > high, indices < low).any()


def linear(correlation, seed):
    """Two partners that both act, one that acts with an idle partner, and a small factor alone."""
    places = np.random.default_rng([7, seed]).choice(AMONG, 6, replace=False)
    b, covariance = np.zeros(AMONG), np.eye(AMONG)
    b[places] = 1, 1, 0.5, 0, 0.4, 0.02
    covariance[places[:4], places[[1, 0, 3, 2]]] = correlation
    ranks = pd.DataFrame(6 / np.pi * np.arcsin(covariance / 2), NAMES, NAMES).round(12)
    normal = {"distribution": stats.norm(), "low": -5, "high": 5}
    factors = sb.Factors(dict.fromkeys(NAMES, normal), correlation=ranks)
    total = b**2 / (b @ covariance @ b)
    truth = {"total": total, "unique": total / np.linalg.inv(covariance).diagonal()}
    res = screened(lambda x: x @ b, factors, seed)
    frame, row = res.indices_frame().loc[NAMES], {"right": is_right(res, total), "runs": res.nobs}
    for kind, indices in truth.items():
        own = frame.filter(like=kind if kind in frame else "total")[total > SHARE].to_numpy()
        (estimate, lower, upper), indices = own.T, indices[total > SHARE]
        row[f"{kind} covered"] = np.mean((lower <= indices) & (indices <= upper))
        row[f"{kind} relative error"] = np.mean(np.abs(estimate / indices - 1))
    return row


def study_linear(seeds):
    for correlation in (0, 0.5, 0.9, -0.99):
        rows = pd.DataFrame([linear(correlation, seed) for seed in range(seeds)])
        print_table(f"Correlation {correlation}", [{key: mean_se(rows[key], 2) for key in rows}])
        print_target("the list is right in 95%", rows["right"].mean() >= 0.95)
        covered = rows.filter(like="covered").mean().min()
        print_target("the 95% intervals of both indices cover in 88%", covered >= 0.88)


def lotka_volterra(logs, years):
    """Log hares and log lynx by year, from rows of four log rates and two log starting values."""
    birth, predation, death, conversion = np.exp(logs[:, :4].T)

    def slope(state):
        hares, lynx = np.exp(state)
        return np.array([birth - predation * lynx, conversion * hares - death])

    states, step = [logs[:, 4:6].T], 0.25
    for _ in range(4 * years):  # Runge and Kutta's method, for all rows at once
        a = slope(state := states[-1])
        b = slope(state + step / 2 * a)
        c = slope(state + step / 2 * b)
        states.append(state + step / 6 * (a + 2 * b + 2 * c + slope(state + step * c)))
    return np.array(states[::4])


def posterior_sample(rng, count=2000):
    """The ends of Metropolis chains, with lognormal errors and priors flat in the logarithms."""

    def errors(logs):
        return (lotka_volterra(logs, 20) - np.log([HARES, LYNX]).T[..., None]).reshape(42, -1)

    def log_density(logs):  # With the errors' variance integrated out
        return -21 * np.log(np.sum(errors(logs) ** 2, axis=0))

    start = np.log([0.55, 0.028, 0.8, 0.024, 30, 4])
    best = optimize.least_squares(lambda logs: errors(logs[None])[:, 0], start)
    root = np.linalg.cholesky(np.linalg.inv(best.jac.T @ best.jac) * 2 * best.cost / 36)
    logs = best.x + rng.standard_normal((count, 6)) @ root.T
    density = log_density(logs)
    for _ in range(150):
        proposed = logs + 0.8 * rng.standard_normal(logs.shape) @ root.T
        accept = np.log(rng.random(count)) < (new := log_density(proposed)) - density
        logs[accept], density[accept] = proposed[accept], new[accept]
    return np.exp(logs)


def study_posterior(posterior_seeds):
    """Lotka and Volterra's model forecasts the lynx of 1923. Idle factors keep their priors."""
    rng = np.random.default_rng(0)
    sample = posterior_sample(rng)
    sample = np.column_stack([sample, rng.random((len(sample), AMONG - 6))])

    def forecast(x):
        return np.exp(lotka_volterra(np.log(x[:, :6]), 23)[-1, 1])

    # The truth is that of the sample itself, and not of the copula that stands for it.
    base, other = sample[rng.integers(len(sample), size=(2, 10_000))]
    changes = [forecast(np.where(one, other, base)) - forecast(base) for one in np.eye(AMONG)[:6]]
    truth = np.pad(np.mean(np.square(changes), axis=1) / 2 / forecast(sample).var(), (0, AMONG - 6))
    table = pd.DataFrame(sample, columns=NAMES)
    joint = sb.Factors.from_sample(table)
    apart = sb.Factors.from_sample(table.apply(rng.permutation))
    print_table("Rank correlations", table.iloc[:, :6].corr("spearman").round(2))
    rows = []
    for seed in range(posterior_seeds):
        res, independent = (screened(forecast, factors, seed) for factors in (joint, apart))
        frame = res.indices_frame().loc[NAMES]
        covered = ((frame["total lower"] <= truth) & (truth <= frame["total upper"]))[:6].mean()
        rows.append([is_right(res, truth), covered, res.nobs, independent.nobs, *frame.total[:6]])
    columns = ["right", "covered", "runs", "runs if independent", *NAMES[:6]]
    rows = pd.DataFrame(rows, columns=columns)
    means = {key: mean_se(rows[key], 2) for key in rows}
    print_table("Screening, and truth", [means, dict(zip(NAMES[:6], truth.round(2), strict=False))])
    print_target("the list is right in 9 of 10", rows["right"].mean() >= 0.9)
    ratio = rows["runs"].mean() / rows["runs if independent"].mean()
    print_target(f"it takes {ratio:.2f} times the runs, of at most 1.5", ratio <= 1.5)


if __name__ == "__main__":
    run_studies(
        globals(),
        seeds=(40, "studies at each correlation"),
        posterior_seeds=(10, "studies under the posterior"),
    )
