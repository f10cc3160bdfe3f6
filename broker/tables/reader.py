"""The one reader of tables: streams checked rows, and gathers every problem with its row."""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO, Any, TypeVar, cast

from broker.errors import InputError
from broker.files import opened
from broker.tables.columns import Column
from broker.tables.formulas import unguarded
from broker.tables.header import find_header
from broker.tables.numbers import Marks, Number, marks_in
from broker.tables.sheets import Cells, sheets_of
from broker.tables.totals import is_total
from broker.tables.values import quoted
from broker.tables.watching import report_rows

T = TypeVar("T")

MAX_ROWS = 5_000_000
_ROWS_FOR_MARKS = 1000
_ROWS_A_REPORT = 1000


@dataclass(slots=True)
class Row:
    number: int  # as a spreadsheet shows it
    values: dict[Column[Any], Any]

    def __getitem__(self, column: Column[T]) -> T:
        """The value in a column that is never empty."""
        return cast(T, self.values[column])

    def get(self, column: Column[T]) -> T | None:
        """None for an empty cell, or a column that the table lacks."""
        return self.values.get(column)


class Table:
    """Iterate it once for the rows whose cells are all sound, and `refuse` those that fail other checks."""

    def __init__(
        self,
        stream: IO[bytes],
        name: str,
        columns: Sequence[Column[Any]],
        *,
        encoding: str | None = None,
        max_rows: int = MAX_ROWS,
        languages: Sequence[str] = (),  # that the text may be in, by which to guess a code page
    ) -> None:
        self.name = name
        self.notes: list[str] = []
        self._max_rows = max_rows
        self._problems: list[tuple[int, str]] = []
        self._may_be_too_long = stream.seek(0, io.SEEK_END) > max_rows
        stream.seek(0)
        sheets, guess = sheets_of(stream, name, encoding, languages)
        self._header = header = find_header(sheets, columns, name)
        self._places = {column: places[0] for column, places in header.places.items()}
        if guess:
            self.note(None, guess)
        others = [sheet for sheet in sheets if sheet.title and sheet is not header.sheet]
        if others := [sheet for sheet in others if next(sheet.rows(), None)]:
            titles = ", ".join(f'"{sheet.title}"' for sheet in others)
            self.note(None, f'only the sheet "{header.sheet.title}" was read, not {titles}')
        unused = (cell for place, cell in enumerate(header.cells) if place not in self._places.values())
        if ignored := [quoted(cell) for cell in unused if cell.strip()]:
            self.note(None, f"ignored the column{'s' * (len(ignored) > 1)} {', '.join(ignored)}")

    def has(self, column: Column[Any]) -> bool:
        return column in self._places

    def note(self, row: int | None, remark: str) -> None:
        self.notes.append(placed(self.name, row, remark))

    def refuse(self, row: int | None, problem: str) -> None:
        self._problems.append((row or 0, placed(self.name, row, problem)))

    def raise_problems(self) -> None:
        if self._problems:
            raise InputError(*self._problems_in_order())

    def __iter__(self) -> Iterator[Row]:
        if self._may_be_too_long:
            self._count_rows()
        marks = self._marks()
        parsers: list[tuple[Column[Any], int, Callable[[str], Any], bool]] = [
            (
                column,
                place,
                column.parse.using(marks) if isinstance(column.parse, Number) else column.parse,
                column.required and not column.may_be_empty,
            )
            for column, place in self._places.items()
        ]
        for number, cells in self._body_within_limits():
            values = {}
            faults = []
            for column, place, parse, needed in parsers:
                cell = cells[place].strip()
                if cell and cell[0] in "'=":
                    cell = unguarded(cell)
                if cell:
                    try:
                        values[column] = parse(cell)
                    except ValueError as error:
                        faults.append(f"{column.name} {error}")
                elif needed:
                    faults.append(f"{column.name} is empty")
            for fault in faults:
                self.refuse(number, fault)
            if not faults:
                yield Row(number, values)

    def _body(self) -> Iterator[Cells]:
        """The rows below the header, without empty ones or the header printed again."""
        header = self._header
        width = len(header.cells)
        for number, cells in header.sheet.rows():
            if number > header.number and any(map(str.strip, cells)) and cells != header.cells:
                if len(cells) < width:
                    cells += [""] * (width - len(cells))
                yield number, cells

    def _body_without_totals(self) -> Iterator[Cells]:
        for number, cells in self._body():
            if is_total(cells, self._places):
                self.note(number, "passed over as a row of totals")
            else:
                yield number, cells

    def _body_within_limits(self) -> Iterator[Cells]:
        width = len(self._header.cells)
        count = 0
        try:
            for count, (number, cells) in enumerate(self._body_without_totals(), 1):
                if not count % _ROWS_A_REPORT:
                    report_rows(count)
                if count > self._max_rows:
                    raise self._too_long(number)
                if len(cells) > width and any(map(str.strip, cells[width:])):
                    self.refuse(
                        number,
                        f"there are {len(cells)} cells under {width} headings; "
                        f"put quotes round a value that holds {self._header.sheet.delimiter!r}",
                    )
                else:
                    yield number, cells
        except InputError as error:
            raise InputError(*error.problems, *self._problems_in_order()) from None
        if not count:
            self.refuse(None, "there are no rows below the header")

    def _count_rows(self) -> None:
        """Counting takes seconds, where checking and keeping as many rows takes minutes and gigabytes."""
        beyond = None
        with suppress(InputError):  # It is met again when the rows are read.
            beyond = next(islice(self._body(), self._max_rows, None), None)
        if beyond:
            raise self._too_long(beyond[0])

    def _too_long(self, row: int) -> InputError:
        limit = f"a table may have at most {self._max_rows:,} rows (limits.table_rows)"
        return InputError(placed(self.name, row, limit))

    def _marks(self) -> Marks:
        places = [place for column, place in self._places.items() if isinstance(column.parse, Number)]
        sample: list[str] = []
        with suppress(InputError):  # It is met again when the rows are read.
            for _, cells in islice(self._body(), _ROWS_FOR_MARKS):
                sample.extend(cells[place].strip() for place in places)
        delimiter = self._header.sheet.delimiter
        marks = marks_in(sample, points=delimiter == ",")
        # A workbook's true numbers come here with points, whatever is typed in its cells of text.
        return Marks(marks.decimal + ".", marks.seen) if delimiter is None else marks

    def _problems_in_order(self) -> list[str]:
        return [problem for _, problem in sorted(self._problems, key=lambda found: found[0])]


def placed(name: str, row: int | None, sentence: str) -> str:
    return f"{name}: {sentence}" if row is None else f"{name} row {row}: {sentence}"


@contextmanager
def open_table(
    path: Path, columns: Sequence[Column[Any]], *, encoding: str | None = None, max_rows: int = MAX_ROWS
) -> Iterator[Table]:
    """Leaving the block raises InputError with every problem, so act on the rows only afterwards."""
    with opened(path) as stream:
        table = Table(stream, str(path), columns, encoding=encoding, max_rows=max_rows)
        yield table
    table.raise_problems()
