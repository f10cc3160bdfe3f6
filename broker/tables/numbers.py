"""Numbers as they are written around the world, with nothing guessed."""

import re
import sys
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

from broker.tables.values import quoted

_DECIMAL = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
# Groups of two are the South Asian way: 1,00,000.
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([.,' ])(?:\d{2,3}\2)*\d{3})(?:(?!\2)[.,](\d+))?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019\u066b\u066c", "--'. ")


@dataclass(frozen=True)
class Marks:
    """What one table shows of its decimal marks. It settles `1,234` and `1.234`."""

    decimal: str = "."  # those that are taken for decimal marks
    seen: bool = False  # in a cell that can be read only one way


def marks_in(cells: Iterable[str], *, points: bool) -> Marks:
    """With `points`, the file's own form says that a point is a decimal mark."""
    telling = [cell for cell in cells if _tells(cell)]
    seen = "".join(mark for mark in ".," if any(cell.rfind(mark) == _last_mark(cell) for cell in telling))
    return Marks(seen or ("." if points else ""), seen=bool(seen))


def _last_mark(cell: str) -> int:
    return max(cell.rfind("."), cell.rfind(","))


def _tells(cell: str) -> bool:
    if grouped := _GROUPED.fullmatch(cell):
        return grouped[3] is not None
    return _last_mark(cell) >= 0 and _DECIMAL.fullmatch(cell) is not None


@dataclass(frozen=True)
class Number:
    """A parser of finite numbers from `least` to `most`."""

    least: float = -sys.float_info.max
    most: float = sys.float_info.max
    whole: bool = False  # then the value is an int
    marks: Marks = Marks()

    def using(self, marks: Marks) -> Self:
        return replace(self, marks=marks)

    def __call__(self, cell: str) -> float:
        try:
            plain = "." in self.marks.decimal or "." not in cell
            value = float(cell) if plain and "_" not in cell else self._read(cell)
        except ValueError:
            value = self._read(cell)
        if not self.least <= value <= self.most:
            raise ValueError(self._out_of_range(cell, value))
        if not self.whole:
            return value
        if not value.is_integer():
            raise ValueError(f"{quoted(cell)} is not a whole number")
        return int(value)

    def _read(self, cell: str) -> float:
        written = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
        if either := _EITHER.fullmatch(written):
            return self._settle(written, either[1])
        if _DECIMAL.fullmatch(written):
            return float(written.replace(",", "."))
        if grouped := _GROUPED.fullmatch(written):
            return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
        raise ValueError(f"{quoted(cell)} is not a number")

    def _settle(self, written: str, mark: str) -> float:
        small, large = float(written.replace(mark, ".")), float(written.replace(mark, ""))
        if mark in self.marks.decimal or not self.least <= large <= self.most:
            return small
        if self.marks.seen or (self.whole and not small.is_integer()):
            return large
        # Only three digits after the mark are in doubt, so the fraction must have fewer or more.
        fraction = written.rstrip("0").removesuffix(mark) if written.endswith("0") else f"{written}0"
        raise ValueError(
            f"{quoted(written)} could be {small:g} or {large:.0f}; "
            f"write {fraction} for the first or {large:.0f} for the second"
        )

    def _out_of_range(self, cell: str, value: float) -> str:
        if not abs(value) <= sys.float_info.max:
            return f"{quoted(cell)} is not a number"
        if value < self.least:
            return f"{quoted(cell)} is less than {self.least:.15g}"
        return f"{quoted(cell)} is more than {self.most:.15g}"
