"""Reads a roster that came as bytes or was typed into a form, with the checks that a file gets."""

import io
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from broker.errors import InputError
from broker.roster.export import HEADER
from broker.roster.model import Roster
from broker.roster.reading import read_roster
from broker.settings import Settings
from broker.tables.writer import write_table

_FORM = "form"
_PLACE = re.compile(rf"\A{_FORM}(?: row \d+)?: ")


def read_upload(data: bytes, name: str, settings: Settings, encoding: str | None = None) -> Roster:
    """`name` is only for messages. Raises InputError with every problem found."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "upload")
        path.write_bytes(data)
        try:
            roster = read_roster(path, settings, encoding=encoding)
        except InputError as error:
            raise InputError(*(problem.replace(str(path), name, 1) for problem in error.problems)) from None
    return replace(roster, source=name, notes=[note.replace(str(path), name, 1) for note in roster.notes])


def read_typed(cells: Mapping[str, str], settings: Settings) -> Roster:
    """One row, by its columns' names. Problems and notes name no file or row."""
    table = io.StringIO()
    write_table(table, HEADER, [[cells.get(name) for name in HEADER]])
    try:
        roster = read_upload(table.getvalue().encode("utf-8-sig"), _FORM, settings)
    except InputError as error:
        raise InputError(*unplaced(error.problems)) from None
    return replace(roster, notes=unplaced(roster.notes))


def unplaced(sentences: Iterable[str]) -> list[str]:
    return [_PLACE.sub("", sentence) for sentence in sentences]
