"""The benchmarks' truth and peers, against closed forms and SALib."""

import _cases as cases
import _functions
import numpy as np
import pandas as pd
import pytest
import truth

pytest.importorskip("SALib")
import _rivals
from _morris import mu_star


def test_brute_force_finds_the_total_effects_of_ishigamis_function():
    together = 8 * 0.1**2 * np.pi**8 / 225
    variances = [(1 + 0.1 * np.pi**4 / 5) ** 2 / 2 + together, 7**2 / 8, together, 0]
    found = truth.total_effects(lambda x: _functions.ishigami(x[None, :3]), 4, None, 2000)
    assert (abs(found["total"] - np.sqrt(np.multiply(12, variances))) <= 4 * found["error"]).all()


def test_brute_force_leaves_out_failed_runs():
    def line(x):
        if x[2] > 0.5:
            raise RuntimeError
        return 2 * x[0] - x[1]

    assert truth.total_effects(line, 3, 1, 640)["total"].tolist() == pytest.approx([4, 2, 0])


def test_elementary_effects_give_the_mu_star_of_salib():
    case = cases.hidden("borehole", 0, among=12)
    [(_, _, expected)] = mu_star(lambda x: _rivals.outputs(case, x, 0), 12, [4], seed=1)
    assert np.abs(_rivals.elementary_effects(case, 4, 1)).mean(axis=0) == pytest.approx(expected)


def test_morris_readings_leave_out_failed_steps():
    effects = pd.DataFrame({"line": [2, 2, np.nan], "wave": [0.9, -0.9, 0.9], "idle": [0.1] * 3})
    kept = {name: flags.tolist() for name, flags in _rivals.morris_readings(effects, 1).items()}
    assert kept["mu*"] == [True, False, False]
    assert kept["distance"] == kept["tenth"] == [True, True, False]


def test_the_lasso_gives_changes_from_low_to_high():
    pytest.importorskip("sklearn")
    x = np.random.default_rng(0).uniform(-1, 1, (40, 4))
    assert _rivals.lasso(x, 5 + 2 * x[:, 0] - x[:, 2]) == pytest.approx([4, 0, 2, 0], abs=1e-9)


def test_the_chaos_gives_total_effects():
    pytest.importorskip("openturns")
    x = np.random.default_rng(0).uniform(-1, 1, (80, 5))
    found = _rivals.chaos(x, 5 + x[:, 0] + x[:, 1] ** 2 + x[:, 0] * x[:, 3])
    variances = np.array([1 / 3 + 1 / 9, 4 / 45, 0, 1 / 9, 0])
    assert found == pytest.approx(np.sqrt(12 * variances), abs=1e-6)
