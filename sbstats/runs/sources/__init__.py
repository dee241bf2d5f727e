"""Sources of runs: what a model's first argument is, and what calling it gives."""
