"""Runs in files and frames: tables, logs and sheets that are filled in by hand."""
