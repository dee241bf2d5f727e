"""Tests that assume no model of the response: steps between runs, and what the runs leave out."""
