"""Warnings that point at the user's line, however deep in the package they arise."""

from __future__ import annotations

import inspect
import warnings


def warn_caller(warning: Warning) -> None:
    """Issue a warning from the nearest frame outside the package.

    Python shows a warning once for each line, so one from our own line would be shown for the
    first study only.
    """
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "sbstats":
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
