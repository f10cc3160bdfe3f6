"""Tells a row of totals from a place that happens to be called Total."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from broker.tables.columns import Column
from broker.tables.positions import LATITUDE, LONGITUDE

# "Galle Total" is how a spreadsheet labels a subtotal.
_LABEL = re.compile(
    r"\s*(?:(?:.{1,200}[ -]|sub)?total(?:s|e|es)?|total .{1,40}|sum|average"
    r"|summe|gesamt|totaal|jumlah|итого|всего|合计|合計|එකතුව|மொத்தம்)[\s:]*",
    re.IGNORECASE,
)


def is_total_label(cell: str) -> bool:
    return _LABEL.fullmatch(cell) is not None


def is_total(cells: Sequence[str], places: Mapping[Column[Any], int]) -> bool:
    """Such a label and then only figures, short of what a real row must have.

    Where a position is required, a row that has one is kept: a village must never go unwarned for its name.
    """
    if all(map(str.strip, cells)):
        return False
    label, *rest = filter(str.strip, cells)
    if not is_total_label(label) or any(character.isalpha() for cell in rest for character in cell):
        return False
    filled = {column for column, place in places.items() if cells[place].strip()}
    required = {column for column in places if column.required}
    lacking = len(required) == 1 or not required <= filled  # one, which the label fills, tells nothing
    return lacking and not {LATITUDE, LONGITUDE} <= filled
