"""Turning a file's bytes into text."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

from charset_normalizer import from_bytes

from sbstats.exceptions import EncodingGuessWarning, InputError

_CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp1254 cp1257 cp932 gbk cp949 cp950 cp850 mac_roman"
# The library also passes short Cyrillic or Japanese text as Western, which would garble names.
# Read in that way, it has whole words of accents, or symbols inside words.
_GARBLED = re.compile(
    r"[À-ÿ]{4}|[ƒ\u02c6\u02dc†‡\u201a¤¦¨¯]|[¡-¯±-\u00b4¶-¿÷‰\u2039\u203a][^\W\d_]"
)
_REMEDY = "Save the file as CSV UTF-8, or name its encoding, such as encoding='cp1250'."


def decode(
    data: bytes, path: Path, encoding: str | None = None, expect: Sequence[str] = ()
) -> tuple[str, str]:
    """The text of a file, without its byte-order mark, and the codec for text added to it."""
    # A table has too few letters to tell code pages apart: left to choose, the library reads
    # "niño" as Chinese, and some UTF-8 as a code page. So it is offered one, and UTF-8 goes first.
    wide = ["utf_16_le", "utf_16_be"] if 8 * data[:200].count(0) > len(data[:200]) else []
    offered = ["utf_16", "utf_32", *(wide or ["utf_8", _code_page(data, expect)])]
    matches = from_bytes(data, cp_isolation=offered, threshold=math.inf)
    match = min(matches, key=lambda each: (each.encoding != "utf_8", each), default=None)
    if encoding is not None and not (match and match.bom):
        try:
            return data.decode(encoding), encoding
        except (LookupError, UnicodeError) as error:
            raise InputError(f"{path} is not {encoding} text ({error}). {_REMEDY}") from None
    if match is None:
        raise InputError(f"{path} is not UTF-8, and its encoding is unclear. {_REMEDY}")
    text, codec = str(match), match.encoding
    if codec == "cp1252" and not (expect and all(name in text for name in expect)):
        _doubt(text, path)
    if codec in ("utf_16", "utf_32"):  # These would write another mark before each added row.
        codec += "_le" if data.startswith(b"\xff\xfe") else "_be"
    return text, codec


def _doubt(text: str, path: Path) -> None:
    """Say where a file was taken for Windows-1252, or refuse it if that is plainly wrong."""
    first = next(at for at, letter in enumerate(text) if not letter.isascii())
    *above, line = text[:first].split("\n")
    column = max(map(line.count, ",;\t")) + 1
    where = f"{path}, row {len(above) + 1}, column {column}"
    if _GARBLED.search(text):
        raise InputError(f"{where}: the text is not UTF-8 and its code page is unclear. {_REMEDY}")
    warnings.warn(
        f"{where}: the text is not UTF-8, so it was read as Windows-1252 "
        f"({text[max(first - 10, 0) : first + 10]!r}). Does that look wrong? {_REMEDY}",
        EncodingGuessWarning,
        stacklevel=5,
    )


def _code_page(data: bytes, expect: Sequence[str]) -> str:
    """The code page that spells the expected names, so that a table of runs needs no option."""
    telling = [name for name in expect if not name.isascii()]
    if expect and not telling:
        return "latin_1"  # Passes any other text through unharmed.
    pages = _CODE_PAGES.split()
    return next(
        (p for p in pages if all(n.encode(p, "replace") in data for n in telling)), pages[0]
    )
