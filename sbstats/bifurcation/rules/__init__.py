"""The rules that drop, keep or replicate a group: a file for each test."""
