"""PEST's instruction files, which say where the observations are in a model's output.

The instructions are those of the PEST manual. As in PEST++, a comma counts as white space.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice, takewhile
from pathlib import Path
from typing import NamedTuple

from sbstats.exceptions import InputError
from sbstats.runs.programs.printed_table import value

_KINDS = {
    "advance": r"l(?P<first>\d+)",
    "tab": r"t(?P<first>\d+)",
    "whitespace": r"w",
    "fixed": r"\[(?P<text>.+)\](?P<first>\d+):(?P<last>\d+)",
    "semi-fixed": r"\((?P<text>.+)\)(?P<first>\d+):(?P<last>\d+)",
    "non-fixed": r"!(?P<text>.+)!",
}
_GAP, _WORD = re.compile(r"[\s,]+"), re.compile(r"[^\s,]+")


class Instruction(NamedTuple):
    """One item of an instruction line. `text` is a marker or an observation's name."""

    kind: str
    text: str = ""
    first: int = 0
    last: int = 0


class Instructions:
    """The lines of an instruction file, by their numbers, and the observations that they read."""

    def __init__(self, path: Path, content: str) -> None:
        self._path, self._lines = path, dict[int, list[Instruction]]()
        header, *lines = content.splitlines()
        mark = re.escape(header.split()[1])
        items: list[Instruction] = []
        for number, line in enumerate(lines, start=2):
            words = re.findall(rf"{mark}[^{mark}]+{mark}|[^\s{mark}]+|{mark}", line)
            if words and words[0] != "&":
                items = self._lines[number] = []
            for word in words[words[:1] == ["&"] :]:
                is_marker = re.fullmatch(f"{mark}.+{mark}", word)
                item = Instruction("marker", word[1:-1]) if is_marker else _instruction(word)
                if item is None or not (items or item.kind in ("marker", "advance")):
                    raise InputError(
                        f"{path}, line {number}: {word!r} is no instruction, or cannot start a "
                        "line. Correct it; PEST's INSCHEK checks the whole file."
                    )
                items.append(item)
        read = (item for items in self._lines.values() for item in items if "fixed" in item.kind)
        self.names = [item.text for item in read if item.text != "dum"]

    def read(self, content: str) -> dict[str, float]:
        """The observations in the text of an output file."""
        lines, found = iter(content.removesuffix("\n").split("\n")), dict[str, float]()
        for number, items in self._lines.items():
            try:
                found |= _follow(items, lines)
            except (ValueError, StopIteration) as error:
                problem = str(error) or "the output ends before the line is found"
                raise ValueError(f"at line {number} of {self._path.name}, {problem}") from None
        return found


def _instruction(word: str) -> Instruction | None:
    for kind, form in _KINDS.items():
        if match := re.fullmatch(form, word.lower()):
            parts = match.groupdict()
            first, last = (int(parts.get(end, 0)) for end in ("first", "last"))
            return Instruction(kind, parts.get("text", ""), first, last)
    return None


def _follow(items: list[Instruction], lines: Iterator[str]) -> dict[str, float]:
    """Carry out one instruction line. The cursor is the number of characters that are read."""
    line, cursor, found = "", 0, {}
    if items[0].kind == "marker":
        # The search goes on until one line has all the markers that start the instruction line.
        markers = takewhile(lambda item: item.kind == "marker", items)
        wanted = re.compile(".*?".join(re.escape(marker.text) for marker in markers))
        line = next(filter(wanted.search, lines))
    for item, following in zip(items, [*items[1:], Instruction("")], strict=True):
        if item.kind == "advance":
            line, cursor = next(islice(lines, max(item.first - 1, 0), None)), 0
        elif item.kind == "tab":
            cursor = item.first
        elif item.kind == "marker":
            if (start := line.find(item.text, cursor)) < 0:
                raise ValueError(f"the marker {item.text!r} is not in {line[:200]!r}")
            cursor = start + len(item.text)
        elif item.kind == "whitespace":
            gap = _GAP.search(line, cursor)
            cursor = gap.end() if gap else len(line)
        else:
            start, cursor = _span(item, following, line, cursor)
            text = line[start:cursor].strip()
            number = value(text) if text else None
            if item.text != "dum":
                if number is None:
                    raise ValueError(f"{item.text!r} is {text!r}, not a number, in {line[:200]!r}")
                found[item.text] = number
    return found


def _span(item: Instruction, following: Instruction, line: str, cursor: int) -> tuple[int, int]:
    """Where an observation starts and ends in its line."""
    if item.kind == "fixed":
        return item.first - 1, item.last
    if item.kind == "semi-fixed":
        words = _WORD.finditer(line, cursor)
        spans = (w.span() for w in words if w.end() >= item.first and w.start() < item.last)
        return next(spans, (cursor, cursor))
    word = _WORD.search(line, cursor)
    start, end = word.span() if word else (cursor, cursor)
    marker = line.find(following.text, start + 1) if following.kind == "marker" else -1
    return start, marker if 0 <= marker < end else end
