"""Declared columns, and how the cells of a header are matched to them."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from broker.tables.values import short_text

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Column(Generic[T]):
    """`parse` gets a trimmed cell that is not empty. It raises ValueError with a sentence for the user."""

    name: str
    parse: Callable[[str], T]
    aliases: tuple[str, ...] = ()
    required: bool = False  # in the header, and filled in every row
    may_be_empty: bool = False  # lets the cells of a required column be empty


COMMUNITY = Column(
    "community", short_text, ("community name", "village", "village name", "town"), required=True
)


def fold_heading(heading: str) -> str:
    """`Signal Bars`, `signal_bars` and `signalBars` are one heading."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", heading).casefold()))


def match(header: Sequence[str], columns: Sequence[Column[Any]]) -> dict[Column[Any], list[int]]:
    """Where each column that the header has stands. A column's own name goes before its aliases."""
    headings = [fold_heading(cell) for cell in header]
    own = {fold_heading(column.name) for column in columns}
    found = {}
    for column in columns:
        for names in ({fold_heading(column.name)}, set(map(fold_heading, column.aliases)) - own):
            if places := [place for place, heading in enumerate(headings) if heading in names]:
                found[column] = places
                break
    return found
