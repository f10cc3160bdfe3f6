"""Finds the encoding of a CSV file."""

import codecs
import re
from collections.abc import Sequence
from functools import partial
from typing import IO

from broker.errors import InputError
from broker.files import marked_encoding
from broker.tables.code_pages import is_damaged_utf8, ranked_pages
from broker.tables.values import quoted

_CHUNK = 1 << 20
_SAMPLED_LINES = 500
_FOREIGN_CELL = re.compile(r"[^,;\t\r\n\"]{0,40}[^\x00-\x7f][^,;\t\r\n\"]*")


def encoding_of(
    stream: IO[bytes], name: str, named: str | None, languages: Sequence[str]
) -> tuple[str, str | None]:
    """The encoding, and a note if it is a guess. A byte-order mark overrules the one that is `named`."""
    start = stream.read(_CHUNK)
    encoding = marked_encoding(start) or named
    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, ValueError):
        raise InputError(f'"{named}" is not an encoding; name one such as cp1252 or utf-8') from None
    line = _first_bad_line(stream, encoding or "utf-8")
    if line is None:
        return encoding or "utf-8", None
    if encoding is None and b"\0" in start:
        raise InputError(f"{name}: this is not a table; give a CSV, .xlsx or .ods file")
    if encoding is None and (guess := _code_page(stream, languages)):
        code_page, example = guess
        return code_page, (
            f"this is not UTF-8, so it was read as {code_page}, which gives {quoted(example)}; "
            "if that is wrong, name its code page with --encoding"
        )
    raise InputError(
        f"{name} line {line}: this is not {(encoding or 'utf-8').upper()} text; "
        "save the file as CSV UTF-8, or name its code page with --encoding"
    )


def _first_bad_line(stream: IO[bytes], encoding: str) -> int | None:
    stream.seek(0)
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        for chunk in iter(partial(stream.read, _CHUNK), b""):
            line += decoder.decode(chunk).count("\n")
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return line + error.object[: error.start].decode(encoding, "replace").count("\n")
    except UnicodeError:
        return line
    return None


def _code_page(stream: IO[bytes], languages: Sequence[str]) -> tuple[str, str] | None:
    """The likeliest Windows code page, and a cell by which a reader can judge it."""
    from babel import default_locale

    stream.seek(0)
    lines = (line for line in stream if not line.isascii())
    sample = b"".join(line for _, line in zip(range(_SAMPLED_LINES), lines, strict=False))
    expected = [*languages, default_locale() or ""]
    if is_damaged_utf8(sample, expected):
        return None
    for guess in ranked_pages(sample, expected):
        if _first_bad_line(stream, guess) is None and (cell := _FOREIGN_CELL.search(sample.decode(guess))):
            return guess, cell[0].strip()
    return None
