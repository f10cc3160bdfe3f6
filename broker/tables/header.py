"""Finds the header: on which sheet, with which delimiter, and below how many lines of title."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from broker.errors import InputError
from broker.tables.columns import Column, match
from broker.tables.sheets import Sheet
from broker.tables.values import quoted

_SEARCHED_ROWS = 50  # that are not empty


@dataclass(frozen=True)
class Header:
    sheet: Sheet
    number: int
    cells: list[str]
    places: dict[Column[Any], list[int]]

    def lacks(self, columns: Sequence[Column[Any]]) -> list[Column[Any]]:
        return [column for column in columns if column.required and column not in self.places]


def find_header(sheets: Sequence[Sheet], columns: Sequence[Column[Any]], name: str) -> Header:
    """The first row that names every required column. Raises InputError if there is none."""
    found = [header for sheet in sheets if (header := _likeliest(sheet, columns))]
    if not found:
        for sheet in sheets:
            next(sheet.rows(), None)  # A quote left open in the first row is the better thing to report.
        raise InputError(f"{name}: the file is empty")
    header = min(found, key=lambda header: (len(header.lacks(columns)), -len(header.places)))
    if not header.lacks(columns) and header.sheet.title is not None:
        header = next(header for header in found if not header.lacks(columns))
    place = f"{name} row {header.number}"
    if lacking := header.lacks(columns):
        has = ", ".join(quoted(cell) for cell in header.cells[:30] if cell.strip())
        raise InputError(
            f"{place}: the header has no column for {', '.join(column.name for column in lacking)}; "
            f"it has {has}"
        )
    doubled = [
        f"{place}: {' and '.join(quoted(header.cells[index]) for index in places)} "
        f"are each the column {column.name}; keep one"
        for column, places in header.places.items()
        if len(places) > 1
    ]
    if doubled:
        raise InputError(*doubled)
    return header


def _likeliest(sheet: Sheet, columns: Sequence[Column[Any]]) -> Header | None:
    best = None
    # Split at the wrong delimiter, sound quotes look broken. Truly broken ones are met again in reading.
    with suppress(InputError):
        filled = (row for row in sheet.rows() if any(map(str.strip, row[1])))
        for number, cells in islice(filled, _SEARCHED_ROWS):
            header = Header(sheet, number, cells, match(cells, columns))
            if header.places and not header.lacks(columns):
                return header
            if best is None or len(header.places) > len(best.places):
                best = header
    return best
