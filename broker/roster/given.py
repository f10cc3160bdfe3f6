"""Reads a roster that was typed into a form, with the checks that a file gets."""

import io
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

from broker.errors import InputError
from broker.roster.export import HEADER
from broker.roster.model import Roster
from broker.roster.reading import read_roster_stream
from broker.settings import Settings
from broker.tables.writer import write_table

_FORM = "form"
_PLACE = re.compile(rf"\A{_FORM}(?: row \d+)?: ")


def read_typed(cells: Mapping[str, str], settings: Settings) -> Roster:
    """One row, by its columns' names. Problems and notes name no file or row."""
    table = io.StringIO()
    write_table(table, HEADER, [[cells.get(name) for name in HEADER]])
    try:
        roster = read_roster_stream(io.BytesIO(table.getvalue().encode("utf-8-sig")), _FORM, settings)
    except InputError as error:
        raise InputError(*unplaced(error.problems)) from None
    return replace(roster, notes=unplaced(roster.notes))


def unplaced(sentences: Iterable[str]) -> list[str]:
    return [_PLACE.sub("", sentence) for sentence in sentences]
