"""Experimental designs, as tables with a row per run and a column per factor.

Each function takes a number of factors or a list of names, and then gives coded values from -1 to
+1, or anything that `sbstats.Factors` accepts, and then gives natural units.
"""

from sbstats.designs.tables import (
    central_composite,
    fold_over,
    fractional_factorial,
    latin_hypercube,
    plackett_burman,
)

__all__ = [
    "central_composite",
    "fold_over",
    "fractional_factorial",
    "latin_hypercube",
    "plackett_burman",
]
