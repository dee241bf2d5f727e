"""The tuning values of adaptive screening. ``benchmarks/tuning.py`` halves and doubles each one."""

# The verdicts

TARGET = 0.05
"""The expected number of clear mistakes at which a study stops."""

EVENT_ERROR = 0.08
"""The relative standard error of an event's probability at which a study may stop."""

NEARLY_LINEAR = 0.02
"""The most nonlinear variance, as a share of the linear, for which the narrow band applies."""

QUIET = 0.2
"""The most noise, as a share of the variance that just matters, for which it applies."""

TRUSTED = 0.15
"""The surrogate's error, as a share of the variance, up to which its finds need no direct test."""

MARGIN = 4.0
"""The ratio of variances by which the steps must contradict the surrogate to overrule it."""

MOST_WIDENING = 0.12
"""The most relative error that the surrogate's own error adds to a total effect."""

RUNS_IF_UNEXPLAINED = 220.0
"""The runs before a factor is dropped, times the fourth root of the share that the fit misses."""

# The design

OPENING = 40
"""The runs of the first round."""

WALK = 8
"""The runs of the first round that start from one fresh point."""

SEED_BLOCK = 4
"""The runs that share a seed."""

LEAST_GROWTH = 0.3
"""The least size of a round, as a share of the runs before it."""

MOST_GROWTH = 4.5
"""The size of a round while much is open, as a multiple of the root of the runs before it."""

FRESH = 0.2
"""The share of fresh points in a round, if all that is unknown is nonlinear."""

NEAR_LIMIT = 0.75
"""The share of fresh points that lie near a limit. The others may find another way past it."""

CHAINED = 0.25
"""The share of steps that start from the run before them, and not from a recorded one."""

SURPRISE = 3.0
"""How much more likely a step is to start from a run whose error is the mean one."""

RETRACED = 3.0
"""The share of steps that retrace another, as a multiple of the fit's error beyond `TRUSTED`."""

SHORTEST_MOVE = 0.25
"""The least change of a factor's quantile in a step."""

RISK_POWER = 0.5
"""A step is aimed at each factor by its risk to this power, since the risks are unsure."""

LOSS = 0.1
"""The share of its gain that a step gives up to move a larger group."""

FLOOR = 0.02
"""The least variance that a step is taken to have, as a share of what just matters."""

ONE_BATCH = 200
"""The runs to plan for, if max_rounds leaves too few waits to find out."""

# The checks

SEATS = 32
"""The most factors that group testing takes to be large at once."""

CHAINS, SWEEPS = 3, 12
"""The independent starts of its sampler, and the times that each draws every seat."""

FACTORS_PER_RUNG = 0.5
"""Its prior number of factors of each size."""

FALSE_ALARMS = 0.002
"""The chance that a random sample is taken to have a gap, a correlation or an uneven column."""

RUNS_APART = 20.0
"""The runs' worth of independent variation that tells a factor from those correlated with it."""

RARER_VALUES = 25
"""The runs that must differ from the usual value of a response before a factor is cleared."""

LIMIT_SEARCH = 75
"""The runs after which a limit that the fit finds out of reach is given up."""
