"""Reads users' text files however they were saved. Errors in reading or writing name the file."""

import codecs
import io
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from broker.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_QUOTED_VALUE = re.compile(r"""[^#"']*=\s*"([^"]*)\"""")
_WINDOWS_PATH = re.compile(r"(?:\w+:///)?[A-Za-z]:\\.*|[\w.\\-]+\.(?:pem|key|crt|toml|db|txt|csv|json|wav)")
_BACKSLASHES = (
    "a backslash between double quotes is an escape; write the path with / or between single quotes"
)
_CURES = (
    (re.compile(r"[=\[,{]\s*[“”„‘’«]|[”’»][\s,\]}]*$"), 'replace the curly quotes with straight ones (")'),
    (
        re.compile(r"[\xa0\u200b\u202f\u3000\ufeff]"),
        "it has a special or invisible space; type the line again",
    ),
    (re.compile(r'"[^"]*\\'), _BACKSLASHES),
    (re.compile(r"=\s*[+-]?\d+,\d+\s*(#|$)"), "write the number with no comma, as 2.5 or 2500"),
    (re.compile(r"(?i)=\s*(true|false|yes|no|y|n)\s*(#|$)"), "write true or false, in small letters"),
)


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """A stream that can be read more than once, even if the file is a pipe."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    with file:
        yield file if file.seekable() else io.BytesIO(file.read())


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a failure to write into an error that names the file."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark names, or that the zero bytes of unmarked UTF-16 betray."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None


def read_text(path: Path) -> str:
    """Unicode text with plain line ends. A legacy code page is refused rather than guessed."""
    data = read_bytes(path)
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path} line {line}: this is not UTF-8 text; save the file as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    lines = text.split("\n")
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        number = int(place[1]) if place else len(text.rstrip().split("\n"))
        if cure := next((cure for slip, cure in _CURES if slip.search(lines[number - 1])), None):
            raise InputError(f"{path} line {number}: not valid TOML: {cure}") from None
        raise InputError(f"{path}: not valid TOML: {error}") from None
    # "C:\tocsin\new.db" is valid TOML, but holds a tab and a line break.
    for number, line in enumerate(lines, 1):
        value = _QUOTED_VALUE.match(line)
        if (
            value
            and _WINDOWS_PATH.fullmatch(value[1])
            and re.search(r"\\[btnfr]", value[1].replace("\\\\", ""))
        ):
            raise InputError(f"{path} line {number}: {_BACKSLASHES}")
    return table
