"""A node of the bifurcation tree."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

Split: TypeAlias = Literal["power-of-two", "half"]


def halvings(size: int) -> int:
    """The most splits that it takes to get from `size` factors to one: ceil(log2(size))."""
    return (size - 1).bit_length()


@dataclass(eq=False, slots=True)
class Group:
    """The factors between two levels, (start, stop]."""

    start: int
    stop: int
    direction: np.ndarray
    """For each response, the sign that makes Z rise across the group."""
    path: tuple[int, ...]
    """The ends of the group's root and every split point above the group, in rising order."""
    depth: int
    """The most splits on any path down from the group's root (the paper's m)."""
    rows: range
    """The rows of the factor table that the group covers; see `CumulativeDesign.rows`."""
    sums: np.ndarray
    """The summed absolute effect on each response."""
    decisions: np.ndarray
    wanted: dict[int, int] = field(default_factory=dict)
    """The replications that the group waits for, by level. It is empty once the group is closed."""
    cut: tuple[int, int] | None = None
    children: tuple[Group, ...] = ()

    @classmethod
    def root(cls, start: int, stop: int, direction: np.ndarray, rows: range | None = None) -> Group:
        """A group about which nothing is known."""
        rows = rows or range(start, stop)
        unknown = np.full(len(direction), np.nan), np.zeros(len(direction), dtype=np.int8)
        return cls(start, stop, direction, (start, stop), halvings(len(rows)), rows, *unknown)

    @property
    def size(self) -> int:
        """The number of factors."""
        return self.stop - self.start

    def plan_cut(self, split: Split, rows: np.ndarray) -> int:
        """Choose where to split, and return that level.

        The left part is a power of two, or the larger half. A part that holds only constants is
        shed at no cost.
        """
        while True:
            size = len(self.rows)
            left = (size + 1) // 2 if split == "half" else 1 << (halvings(size) - 1)
            level = self.start + int(rows[self.start : self.stop].searchsorted(self.rows[left]))
            if self.start < level < self.stop:
                self.cut = level, left
                return level
            self.rows = self.rows[left:] if level == self.start else self.rows[:left]

    def divide(self, level: int, left: int) -> tuple[Group, ...]:
        """Split the group. Each part starts from the decisions on the whole."""
        path = tuple(sorted((*self.path, level)))
        parts = (self.start, level, self.rows[:left]), (level, self.stop, self.rows[left:])
        self.children = tuple(
            Group(start, stop, self.direction, path, self.depth, rows, self.sums, self.decisions)
            for start, stop, rows in parts
        )
        return self.children

    def walk(self, level: int = 0) -> Iterator[tuple[int, Group]]:
        """The group and all below it, from left to right, each with its distance from here."""
        yield level, self
        for child in self.children:
            yield from child.walk(level + 1)
