"""Screen the 959 demands of the ky4 water network, beside Morris's method and brute force.

    python benchmarks/water_network.py [--plot docs/water.png]

It needs the `water` extra and SALib.
"""

import argparse
import time

import numpy as np
import pandas as pd
from _report import print_table, print_target
from SALib.analyze import morris as analyze
from SALib.sample import morris as sample

import sbstats as sb


class Timed:
    """A simulator that adds up the time spent in it."""

    def __init__(self, simulate):
        self.simulate, self.seconds, self.runs = simulate, 0.0, 0

    def __call__(self, x):
        start = time.perf_counter()
        y = self.simulate(x)
        self.seconds += time.perf_counter() - start
        self.runs += 1
        return y


def morris(simulate, factors, threshold, r):
    """The factors whose mu* exceeds the threshold. SALib scales it to the whole range, as we do."""
    frame = factors.to_frame().set_index("name")
    low, high = frame["low"].to_numpy(), frame["high"].to_numpy()
    # SALib refuses constants, so it samples the unit cube.
    problem = {"num_vars": len(frame), "names": factors.names, "bounds": [[0, 1]] * len(frame)}
    unit = sample.sample(problem, r, seed=0)
    y = np.array([simulate(pd.Series(low + u * (high - low), frame.index)) for u in unit])
    mu_star = analyze.analyze(problem, unit, y, seed=0)["mu_star"]
    return frame.index[np.asarray(mu_star) > threshold].tolist()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", metavar="FILE", help="save the plot of the effects")
    plot = parser.parse_args().plot
    data = sb.datasets.load_water_network("demand")
    factors, threshold, truth = data.factors, data.threshold, set(data.important)
    res = sb.SequentialBifurcation(data.simulate, factors, threshold).fit()
    print(res.summary())
    if plot:
        res.plot_effects().figure.savefig(plot, dpi=100)
    methods = {
        "SequentialBifurcation": lambda f: (
            sb.SequentialBifurcation(f, factors, threshold).fit(progress=False).important
        ),
        "screen": lambda f: sb.screen(f, factors, threshold, progress=False).important,
        "SALib Morris, r = 2": lambda f: morris(f, factors, threshold, 2),
        "SALib Morris, r = 10": lambda f: morris(f, factors, threshold, 10),
    }
    rows = []
    for name, method in methods.items():
        simulate, start = Timed(data.simulate), time.perf_counter()
        found = set(method(simulate))
        outside = time.perf_counter() - start - simulate.seconds
        rows.append(
            {
                "method": name,
                "runs": simulate.runs,
                "found": len(found & truth),
                "false": len(found - truth),
                "seconds outside the simulator": f"{outside:.3f}",
            }
        )
    print_table(f"Brute force finds {len(truth)}: {', '.join(data.important)}", rows)
    ours = rows[0]
    met = (ours["found"], ours["false"]) == (len(truth), 0) and ours["runs"] <= 90
    print_target("bifurcation finds exactly those in at most 90 runs", met)


if __name__ == "__main__":
    main()
