"""External programs as sources of runs."""
