"""Screen the 959 demands of the ky4 water network, beside Morris's method and brute force.

    python benchmarks/water_network.py [--plot docs/water.png]

It needs the `water` extra and SALib.
"""

import time
from dataclasses import replace

import numpy as np
from _report import print_table, print_target, run_studies
from _rivals import elementary_effects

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


def morris(data, simulate, r):
    mu_star = np.abs(elementary_effects(replace(data, simulate=simulate), r, 0)).mean(axis=0)
    return np.array(data.factors.names)[mu_star > data.threshold]


def study_demand(plot):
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
        "SALib Morris, r = 2": lambda f: morris(data, f, 2),
        "SALib Morris, r = 10": lambda f: morris(data, f, 10),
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
    run_studies(globals(), plot=(None, "save the plot of the effects to this file"))
