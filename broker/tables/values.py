"""Parsers for cells of words. Each raises ValueError with a sentence for the user."""

import re
import unicodedata

_SHOWN = 60
_LONGEST_NAME = 200
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\ufeff]")
_LOST_LETTERS = re.compile(r"\ufffd|^[?\s]*\?\?[?\s\d]*$|\?{3}")
_FAILED_FORMULA = re.compile(r"#(N/A|NAME\?|(REF|VALUE|NUM|NULL|DIV/0|SPILL)!)|#{3,}")
_WITH_DECIMALS = re.compile(r"(\d{7,15})[.,]00?")
_ANSWERS = {"yes": True, "y": True, "true": True, "1": True}
_ANSWERS |= {"no": False, "n": False, "false": False, "0": False}


def quoted(cell: str) -> str:
    """A cell as a message shows it: on one line, and cut short if it is long."""
    line = " ".join(cell[: _SHOWN + 1].split())
    return f'"{line}..."' if len(cell) > _SHOWN else f'"{line}"'


def text(cell: str) -> str:
    """One line of words in Unicode's composed form."""
    if _LOST_LETTERS.search(cell):
        raise ValueError(
            f"{quoted(cell)} lost its letters when the file was saved; save the original as CSV UTF-8"
        )
    if _FAILED_FORMULA.fullmatch(cell):
        raise ValueError(f"{quoted(cell)} is a spreadsheet's error, not a value")
    words = " ".join(unicodedata.normalize("NFC", _CONTROL.sub("", cell)).split())
    if not words:
        raise ValueError("holds only invisible characters")
    return words


def short_text(cell: str) -> str:
    """A name, which must fit in a message and on a page."""
    words = text(cell)
    if len(words) > _LONGEST_NAME:
        raise ValueError(f"{quoted(words)} has {len(words):,} characters; shorten it to {_LONGEST_NAME}")
    return words


def without_decimals(cell: str) -> str:
    """A program may have written a phone number as a number with decimals, whose 0 is not to be dialled."""
    number = _WITH_DECIMALS.fullmatch(cell)
    return number[1] if number else cell


def yes_or_no(cell: str) -> bool:
    answer = _ANSWERS.get(cell.lower().removesuffix(".0"))
    if answer is None:
        raise ValueError(f"{quoted(cell)} is not yes or no")
    return answer
