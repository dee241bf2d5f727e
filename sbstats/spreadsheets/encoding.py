"""Turning a file's bytes into text."""

from __future__ import annotations

import codecs
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from sbstats.exceptions import EncodingGuessWarning, InputError

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp1254 cp1257 cp932 gbk cp949 cp950 cp850 mac-roman"
# Western text has an accent here and there. Other code pages, read as Western, give whole
# words of accents, or symbols inside words.
_NOT_WESTERN = re.compile(
    r"[\u00c0-\u00ff]{4}|\ufffd|[\u0192\u02c6\u02dc\u2020\u2021\u201a\u00a4\u00a6\u00a8\u00af]"
    r"|[\u00a1-\u00af\u00b1-\u00b4\u00b6-\u00bf\u00f7\u2030\u203a\u2039][^\W\d_]"
)


def decode(
    data: bytes, path: Path, encoding: str | None = None, expect: Sequence[str] = ()
) -> tuple[str, str]:
    """The text of a file, without its byte-order mark, and the codec that wrote it.

    A legacy code page is not marked in the file. It is recognised from the names in `expect`
    if it can be. Failing that, text that looks Western is read as Windows-1252 with a warning,
    and other text is refused.
    """
    for mark, codec in _MARKS:
        if data.startswith(mark):
            return _strictly(data[len(mark) :], codec, path), codec
    if encoding is None and data[:200].count(0) > len(data[:200]) / 8:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    if encoding is not None:
        return _strictly(data, encoding, path), encoding
    try:
        return data.decode("utf-8"), "utf-8"
    except UnicodeDecodeError as error:
        first_bad = error.start
    telling = [name for name in expect if not name.isascii()]
    for codec in _CODE_PAGES.split():
        with suppress(UnicodeError):
            if telling and all(name.encode(codec) in data for name in telling):
                return data.decode(codec), codec
    western = data.decode("cp1252", errors="replace")
    row = data.count(b"\n", 0, first_bad) + 1
    before = data[data.rfind(b"\n", 0, first_bad) + 1 : first_bad]
    column = max(before.count(mark) for mark in (b",", b";", b"\t")) + 1
    where = f"{path}, row {row}, column {column}"
    remedy = "Save the file as CSV UTF-8, or name its encoding, such as encoding='cp1250'."
    # Where the names to find are plain ASCII, the other text is only passed through.
    if expect and not telling:
        return data.decode("latin-1"), "latin-1"
    if _NOT_WESTERN.search(western):
        raise InputError(f"{where}: the text is not UTF-8 and its code page is unclear. {remedy}")
    sample = western[max(first_bad - 10, 0) : first_bad + 10]
    warnings.warn(
        f"{where}: the text is not UTF-8, so it was read as Windows-1252 ({sample!r}). "
        f"Does that look wrong? {remedy}",
        EncodingGuessWarning,
        stacklevel=4,
    )
    return western, "cp1252"


def _strictly(data: bytes, codec: str, path: Path) -> str:
    try:
        return data.decode(codec)
    except LookupError:
        raise InputError(f"Unknown encoding {codec!r}. Use a name such as 'cp1252'.") from None
    except UnicodeError as error:
        raise InputError(
            f"{path} is not {codec} text ({error}). Save it as CSV UTF-8 or as xlsx."
        ) from None
