"""Opens a CSV file or a workbook as rows of text."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

from broker.errors import InputError
from broker.tables.encoding import encoding_of

Cells = tuple[int, list[str]]  # a row's number as a spreadsheet shows it, and its cells

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx and .ods are ZIP files; the other is .xls
_DELIMITERS = ",;\t|"
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)

# The module's own limit is 128 KB, less than a detailed footprint. It can be set only for the process.
csv.field_size_limit(2**31 - 1)


@dataclass(frozen=True)
class Sheet:
    """One way to read the file: a workbook's sheet, or the text split at one delimiter."""

    rows: Callable[[], Iterator[Cells]]  # from the top each time; one reading at a time
    title: str | None = None  # in a workbook
    delimiter: str | None = None


def sheets_of(
    stream: IO[bytes], name: str, encoding: str | None, languages: Sequence[str]
) -> tuple[list[Sheet], str | None]:
    """The ways to read the file, and a note if its encoding is a guess."""
    is_workbook = stream.read(4) in _WORKBOOK_MARKS
    stream.seek(0)
    if is_workbook:
        return _workbook_sheets(stream, name), None
    encoding, note = encoding_of(stream, name, encoding, languages)
    lines = io.TextIOWrapper(stream, encoding, newline="")
    lines.seek(0)
    declared = _SEP_LINE.fullmatch(lines.readline())
    return [
        Sheet(partial(_csv_rows, lines, name, delimiter, bool(declared)), delimiter=delimiter)
        for delimiter in (declared[1] if declared and declared[1] not in '"\r ' else _DELIMITERS)
    ], note


def _csv_rows(lines: IO[str], name: str, delimiter: str, has_sep_line: bool) -> Iterator[Cells]:
    lines.seek(0)
    if has_sep_line:
        lines.readline()
    number = 0
    try:
        # Strict, or a quote left open would swallow the rows below it without a word.
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        for number, cells in enumerate(rows, 1):
            yield number, cells
    except csv.Error:
        raise InputError(
            f'{name} row {number + 1}: a cell opens with a quote (") and does not end with one'
        ) from None


def _workbook_sheets(stream: IO[bytes], name: str) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        workbook = CalamineWorkbook.from_filelike(stream)
        return [
            Sheet(partial(_sheet_rows, workbook.get_sheet_by_name(about.name)), title=about.name)
            for about in workbook.sheets_metadata
            if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible
        ]
    except CalamineError as error:
        raise InputError(
            f"{name}: cannot be read as a spreadsheet ({error}); save it again, with no password"
        ) from None


def _sheet_rows(sheet: Any) -> Iterator[Cells]:
    if sheet.start is None:
        return
    # A merged cell's value stands only in its top row, though a reader sees it beside them all.
    merged = {top_left: bottom for top_left, (bottom, _) in sheet.merged_cell_ranges or ()}
    tops = {top for top, _ in merged}
    carried: dict[int, tuple[int, str]] = {}
    for index, values in enumerate(sheet.iter_rows()):
        cells = [_as_text(value) for value in values]
        for place, (bottom, cell) in carried.items():
            if index <= bottom:
                cells[place] = cell
        if index in tops:
            left = sheet.end[1] + 1 - len(cells)
            for place, cell in enumerate(cells):
                if (index, left + place) in merged:
                    carried[place] = (merged[index, left + place], cell)
        yield index + 1, cells


def _as_text(value: object) -> str:
    """A phone number or a code that the spreadsheet holds as a number keeps all its digits."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
