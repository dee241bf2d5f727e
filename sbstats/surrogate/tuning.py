"""The tuning values of the surrogate. ``benchmarks/tuning.py`` halves and doubles each one."""

FACTORS_PER_LEVEL = 0.15
"""The prior number of factors at each level of size, where the variance doubles per level."""

SMOOTHING = 0.4
"""How much neighbouring levels lend each other their learned numbers of factors."""

MOST_VARIANCE = 1.5
"""The most that the sizes are expected to add up to, in variances of the response."""

SHAPE_PRIOR = 3.0
"""The weight, in factors, of the prior on how a factor's size is divided among its parts."""

ROUGHNESS = 3.0
"""The variance of a factor's k-th term falls as k to this power."""

ORDER = 1.0
"""The prior median of the ratio that carries interactions from one order to the next."""

MISFIT = 0.1
"""The share of the left-out error that is added to each run as if it were noise."""

DECORRELATION = 4.0
"""The log of the correlation that the rough part loses when every curved factor moves."""

JITTER = 0.02
"""The most that deterministic output may jitter, as a share of the least variance that matters."""

TEMPERING = 2.0
"""The runs that count as one for a part's variance, since real effects are not normal."""

MOST_DF = 40.0
"""The most degrees of freedom that the estimate of a variance can have."""

ITERATIONS = 32
"""The updates in a fit."""

SWEEP_EVERY = 4
"""Every so many updates cover all factors."""

FOCUS = 48
"""The largest factors, which the other updates cover."""

KEPT = 300
"""The largest factors, whose nonlinear terms are kept for prediction."""

MOST_RUNS = 1200
"""The most runs in a fit, whose time grows with their cube."""

POINTS = 512
"""The points over which a total effect is averaged."""

DRAWS = 600
"""The posterior draws of each total effect."""
