"""The one writer of tables: CSV that is safe in a spreadsheet and that the reader reads back unchanged."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO

from broker.errors import InputError
from broker.tables.formulas import guarded

Value = str | float | bool | None


def write_table(stream: IO[str], header: Sequence[str], rows: Iterable[Sequence[Value]]) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)


def save_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Value]]) -> None:
    """With a byte-order mark, without which Excel takes UTF-8 for a code page."""
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path}: tables are written as CSV; name a file that ends in .csv")
    table = io.StringIO()  # so that Ctrl-C amid the rows leaves no half of a table to pass for the whole
    write_table(table, header, rows)
    try:
        path.write_bytes(table.getvalue().encode("utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _cell(value: Value) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):
        # The csv module leaves a lone carriage return unquoted, where it would start a row.
        return guarded(value.replace("\r\n", "\n").replace("\r", "\n"))
    return str(value).removesuffix(".0")
