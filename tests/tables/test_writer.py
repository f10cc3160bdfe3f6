import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker.errors import InputError
from broker.tables.columns import Column
from broker.tables.reader import Table
from broker.tables.writer import save_table, write_table


def written(header, rows):
    stream = io.StringIO()
    write_table(stream, header, rows)
    return stream.getvalue()


def test_text_is_guarded_and_numbers_are_not():
    row = ["=1+1", "+94771234567", "-x", "@x", "\t=x", -6.5, 3.0, True, None]
    assert written(["a"], [row]) == "a\n'=1+1,'+94771234567,'-x,'@x,'\t=x,-6.5,3,yes,\n"


@given(st.text("=+-@'\",;\t\n 07aක", min_size=1).filter(lambda cell: cell == cell.strip()))
def test_any_text_stays_text_and_reads_back_unchanged(cell):
    content = written(["key", "value"], [["k", cell]])
    assert list(csv.reader(io.StringIO(content)))[1][1][0] not in "=+-@"
    value = Column("value", str, required=True)
    assert [row[value] for row in Table(io.BytesIO(content.encode()), "t", [value])] == [cell]


def test_a_saved_file_tells_excel_that_it_is_unicode(tmp_path):
    save_table(tmp_path / "t.csv", ["name"], [["ගාල්ල"]])
    assert (tmp_path / "t.csv").read_bytes() == "\ufeffname\nගාල්ල\n".encode()


@pytest.mark.parametrize(("name", "said"), [("gone/t.csv", "cannot be written"), ("t.xlsx", "as CSV")])
def test_a_file_that_cannot_be_written_is_named(tmp_path, name, said):
    with pytest.raises(InputError, match=said):
        save_table(tmp_path / name, ["name"], [])
