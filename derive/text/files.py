"""The one place where a user's file becomes text, however it was saved."""

from __future__ import annotations

import codecs
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from derive.errors import InputError, TooLargeError

MOST_BYTES = 100_000_000

# The mark of UTF-32 begins with that of UTF-16, so it is tried first.
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FENCE = re.compile(r"^[ \t]*+(?:`{3,}+|~{3,}+)[ \t]*+[\w+-]*+[ \t]*+$", re.MULTILINE)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Conventions:
    """How a user's files are to be read.

    Attributes:
        encoding: The encoding of a file that does not mark its own.
        decimal: The decimal mark, "." or ",", if the user has named it.
        notify: Receives each note on an assumption that was made in reading.
    """

    encoding: str | None = None
    decimal: str | None = None
    notify: Callable[[str], None] = warnings.warn


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Digits and signs in UTF-16 have a zero in every other byte.
    even, odd = data[0:4000:2].count(0), data[1:4000:2].count(0)
    if max(even, odd) > min(len(data), 4000) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decoded(data: bytes, path: Path, conventions: Conventions) -> str:
    known = _marked_encoding(data) or conventions.encoding
    try:
        return data.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"{known!r} is not a text encoding: try cp1252, cp1250 or mac_roman") from None
    except UnicodeError as error:
        line = len(re.split(rb"\r\n?|\n", data[: getattr(error, "start", 0)]))
        if known or b"\0" in data:
            raise InputError(f"{path}, line {line}: this is not {known or 'UTF-8'} text") from None
    conventions.notify(f"{path}, line {line}, is not UTF-8: read as cp1252; --encoding names another")
    # What is valid UTF-8 stays so, for a file that was edited in both.
    return re.sub(
        "[\udc80-\udcff]+",
        lambda stray: stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"),
        data.decode("utf-8", "surrogateescape"),
    )


def _unfenced(text: str, path: Path, conventions: Conventions) -> str:
    """Return what is inside Markdown's code fence, if there is one. Lines keep their numbers."""
    fences = list(_FENCE.finditer(text))
    if not fences or (len(fences) == 1 and "~" in fences[0][0]):  # tildes may underline a title
        return text
    lines = [text.count("\n", 0, fence.start()) + 1 for fence in fences[:3]]
    if len(fences) > 2:
        raise InputError(f"{path} has fenced blocks from line {lines[0]} and from line {lines[2]}: keep one")
    if len(fences) == 1:
        return _FENCE.sub("", text)
    if (text[: fences[0].start()] + text[fences[1].end() :]).strip():
        conventions.notify(
            f"{path}: only the block between the fences on lines {lines[0]} and {lines[1]} is read"
        )
    return "\n" * (lines[0] - 1) + text[fences[0].end() : fences[1].start()]


def read_text(path: Path, conventions: Conventions) -> str:
    """Return the text of a file, with ``\\n`` as its line end."""
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > MOST_BYTES:
        raise TooLargeError(f"{path} is too large: the limit is {MOST_BYTES // 10**6} MB")
    if data.startswith(_WORKBOOKS):
        raise InputError(f"{path} is a workbook or an archive, not text: save it as CSV")
    text = _decoded(data, path, conventions).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} holds a null character, so it is not a text file")
    if not text.strip():
        raise InputError(f"{path} is empty")
    return _unfenced(re.sub("\r{0,2}\n|[\r\u2028\u2029]", "\n", text), path, conventions)
