"""Constraints and mixtures: the points that they allow, and moves among those."""
